"""One partition of the book. It does no I/O and reads no clock."""

from msgspec import Struct

from stream_app.agents.staging.messages import InboxPlace, Relayed, unpack_items
from stream_app.staging.book import Book
from stream_app.staging.timeline.runs import Publish


class Received(Struct):
    """How far a partition has come in what the router sends it."""

    cause: InboxPlace = (0, -1)
    items: int = 0

    def drop_repeats(self, message: Relayed) -> None:
        """Takes the items that have come before out of the message, and notes the others."""
        end = message.first + len(message.items)
        if (message.cause, end) <= (self.cause, self.items):
            message.items = []
            return
        if message.cause == self.cause:
            del message.items[: max(0, self.items - message.first)]
        self.cause, self.items = message.cause, end


def apply_relayed(book: Book, message: Relayed, publish: Publish) -> None:
    items = unpack_items(message.kind, message.items)
    match message.kind:
        case "stored":
            book.adopt(dict(items))
        case "clock":
            for day in items:
                book.advance(day, publish)
        case _:
            book.apply(items, publish)
