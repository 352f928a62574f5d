"""How far each receiver has got."""

from typing import Literal

import msgspec

from stream_app.errors import CannotRunError
from stream_app.notify.news import News

POSITIONS = "positions"
MESSAGES = "messages.{}"  # The tables that each receiver has to itself.
POSTINGS = "postings.{}"


class Backlog(msgspec.Struct):
    """Which of the news from before a receiver's first delivery it is to get.

    A new receiver has a backlog, and so has every receiver after the topics were read again from their start.
    """

    since: float  # Nothing that was written earlier.
    offsets: dict[str, int] = {}  # Per partition, nothing before this offset: the receiver has had that.
    refused: set[str] = set()  # These events in any case. The receiver had yet to accept them.
    end: int | None = None  # The number of the first news after the backlog. None while it is being read.


class ReceiverPosition(msgspec.Struct, kw_only=True):
    added: float  # When the receiver was first configured.
    configured: float = 0  # When it last was.
    next: int = 0  # The number of the first news that it has not taken.
    offsets: dict[str, int] = {}  # Per partition, the offset after the last news that it has taken.
    backlog: Backlog | None = None
    following: set[str] = set()  # Names with an open episode whose start passed the filter on exposure.
    not_before: float = 0  # The end of a pause that the receiver asked for.
    messages: int = 0  # How many have been queued for it.
    digest_time: float = 0  # When the last digest was due.
    digest_next: int = 0  # The number of the first news after that digest.
    digest_open: str = ""  # A hash of the open episodes that it listed.

    def is_owed(self, news: News) -> bool:
        """False for news in the backlog that the receiver has already had, or that is from before its time."""
        backlog = self.backlog
        if backlog is None or (backlog.end is not None and news.number >= backlog.end):
            return True
        is_ahead = news.offset >= backlog.offsets.get(news.partition, 0)
        return (is_ahead and news.written >= backlog.since) or news.event.id in backlog.refused


class _Format1(msgspec.Struct, kw_only=True):
    version: Literal[1] = 1
    added: float
    offsets: dict[str, int] = {}
    refused: set[str] = set()


def migrate_position(receiver: str, stored: bytes) -> ReceiverPosition:
    """Format 1 held only offsets. The rest of the state comes from reading the topics once from their start."""
    try:
        old = msgspec.json.decode(stored, type=_Format1)
    except msgspec.DecodeError as error:
        raise CannotRunError(
            f"the stored position of {receiver} is not in format 1 ({error}). Run the release that wrote it"
        ) from None
    return ReceiverPosition(added=old.added, offsets=old.offsets, backlog=Backlog(old.added, refused=old.refused))
