"""The messages of the inboxes. They are stored: see runtime/stored.py before changing one.

Intakes write to an inbox and one processor reads it, so the inbox fixes one order for everything that it acts on.
An intake that restarts writes some records again; `Seen` drops them.
"""

from typing import NamedTuple

from msgspec import Raw, Struct

from stream_app.downgrade.facts import Fact
from stream_app.events.credit_event import CreditEvent
from stream_app.events.firm import Firm
from stream_app.events.review import Review
from stream_app.events.share_price import SharePrice
from stream_app.kafka.topics import partition_name


class SourcePartition(NamedTuple):
    """The public partition that a message comes from."""

    topic: str
    partition: int
    epoch: int


class Quotes(Struct, tag="quotes"):
    """Priced quotes of the names that an inbox partition owns. There may be none, if only `reached` is news."""

    source: SourcePartition
    sources: int  # The partitions of `cds.quotes`.
    reached: int  # The latest day that the source has come to, for any name.
    arrived: int  # The Kafka timestamp of the oldest of these quotes, in microseconds.
    labels: Raw  # A list of packed `Label`s: see monitor/directory.py.
    rows: bytes  # Of dtype `QUOTE`, whose `label` counts in `labels`.
    lone: list[int] = []  # The offsets of quotes that lie far ahead of `reached`.
    vendor: str = ""  # The topic, unless it is `cds.quotes`.
    vendors: dict[str, int] = {}  # The partitions of each vendor's topic that is read.


class Idle(Struct, tag="idle"):
    """These quote partitions are not to hold up the days before `day`."""

    partitions: list[int]
    day: int
    vendor: str = ""


class Tick(Struct, tag="tick"):
    """The wall clock, as a monitor partition is to see it. The partition then reports to the market, in this round."""

    time: int
    quiet_since: int  # A day that was over by then ends for each series that has had no quote since.
    round: int


class Adopt(Struct, tag="adopt"):
    """A round is over: the partition is to take in the context up to this offset, and judge again by it."""

    offset: int


class Retire(Struct, tag="retire"):
    """Whether a name is retired from here on."""

    entity: str
    retired: bool


class FactsMessage(Struct, tag="facts"):
    """Evidence about names beside their quotes. It does no harm to get it twice."""

    ratings: list[CreditEvent]
    shares: list[SharePrice]
    firms: list[Firm]

    @classmethod
    def of(cls, facts: list[Fact]) -> "FactsMessage":
        return cls(
            [fact for fact in facts if isinstance(fact, CreditEvent)],
            [fact for fact in facts if isinstance(fact, SharePrice)],
            [fact for fact in facts if isinstance(fact, Firm)],
        )


class Rebase(Struct, tag="rebase"):
    source: SourcePartition
    offset: int
    review: Review


MonitorMessage = Quotes | Idle | Rebase | Tick | Adopt | Retire | FactsMessage


class Seen(Struct):
    """The epoch and offset of the last record from each source."""

    last: dict[str, tuple[int, int]] = {}

    def first_new(self, source: SourcePartition, last_offset: int) -> int:
        """The least offset that is news in a message that ends at `last_offset`. Notes the message as seen."""
        key = partition_name(source)
        epoch, offset = seen = self.last.get(key, (0, -1))
        self.last[key] = max(seen, (source.epoch, last_offset))
        if source.epoch == epoch:
            return offset + 1
        return 0 if source.epoch > epoch else last_offset + 1
