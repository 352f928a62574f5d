"""The router: the staging inbox in, what each partition of the book needs out. It does no I/O and reads no clock."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

import msgspec

from stream_app.agents.staging.messages import (
    MESSAGE_BYTES,
    Clock,
    InboxPlace,
    ItemKind,
    Relayed,
    StagingMessage,
    pack_item,
    unpack_items,
)
from stream_app.agents.staging.routes import ROUTES_PREFIX, Routes, RoutingFields
from stream_app.staging.book import Book
from stream_app.staging.settings import StagingSettings
from stream_app.staging.timeline.closes import SeriesClose

_fields_of = msgspec.json.Decoder(RoutingFields).decode


class Relay:
    """Numbers the items that one inbox record leads to, and gathers each partition's into messages."""

    def __init__(self, cause: InboxPlace, send: Callable[[int, Relayed], None]) -> None:
        self._cause, self._send = cause, send
        self._open: dict[int, Relayed] = {}
        self._room: dict[int, int] = {}
        self._sent: Counter[int] = Counter()

    def add(self, partitions: Iterable[int], kind: ItemKind, item: bytes) -> None:
        for partition in partitions:
            message = self._open.get(partition)
            if message is None or message.kind != kind or len(item) > self._room[partition]:
                self._flush(partition)
                message = self._open[partition] = Relayed(self._cause, self._sent[partition], kind, [])
                self._room[partition] = MESSAGE_BYTES
            message.items.append(item)
            self._room[partition] -= len(item)

    def finish(self) -> None:
        for partition in list(self._open):
            self._flush(partition)

    def _flush(self, partition: int) -> None:
        if message := self._open.pop(partition, None):
            self._sent[partition] += len(message.items)
            self._send(partition, message)


class Router:
    """A partition that begins to follow a name is first sent that name's history, and from then on its news."""

    def __init__(self, settings: StagingSettings, partitions: int) -> None:
        self.routes = Routes(partitions)
        self.book = Book(settings)  # It has every name's closes and alarms, and no instruments.
        self.unsaved: dict[str, bytes] = {}  # What the split of a single book has left to store or delete.

    def route(self, message: StagingMessage, relay: Relay) -> None:
        if isinstance(message, Clock):
            if message.day >= 0:
                self.book.advance(message.day)
                relay.add(self.routes.everywhere, "clock", pack_item(message.day))
            return
        kind, items, routes = message.kind, message.items, self.routes
        if kind == "signals":
            signals = unpack_items(kind, items)
            kind, items = "closes", [pack_item(SeriesClose.of(signal)) for signal in signals if signal.closing]
        news = unpack_items(kind, items) if kind in ("closes", "alerts") else []
        targets: Sequence[Iterable[int]]
        match kind:
            case "closes":
                for close in news:  # All first, since a name's history is sent as it was before this message.
                    routes.note_group(close.entity, close.group)
                targets = [routes.of_name(close.entity) for close in news]
            case "alerts":
                targets = [routes.of_name(alert.formerly or alert.entity) for alert in news]
            case "instruments":
                targets = [routes.of_instrument(_fields_of(item)) for item in items]
            case "credit-events":
                targets = [routes.of_credit_event(_fields_of(item)) for item in items]
            case _:
                targets = [routes.everywhere] * len(items)
        self.send_histories(relay)
        self.book.apply(news)
        for partitions, item in zip(targets, items, strict=True):
            if partitions:
                relay.add(partitions, kind, item)

    def send_histories(self, relay: Relay) -> None:
        """To each partition, of the names that it has just begun to follow."""
        followed, self.routes.newly_followed = self.routes.newly_followed, []
        for partition, entity in followed:
            for record in self.book.history_of(entity).items():
                relay.add([partition], "stored", pack_item(record))

    def changed_state(self) -> dict[str, bytes]:
        unsaved, self.unsaved = self.unsaved, {}
        return unsaved | self.book.changed_state() | self.routes.changed_state()

    def restore(self, state: Mapping[str, bytes]) -> None:
        self.routes.restore(state)
        self.book.restore({key: value for key, value in state.items() if not key.startswith(ROUTES_PREFIX)})
