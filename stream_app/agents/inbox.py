"""The messages of the inboxes. They are stored: see runtime/stored.py before changing one.

Intakes write to an inbox and one processor reads it, so the inbox fixes one order for everything that it acts on.
An intake that restarts writes some records again; `Seen` drops them.
"""

from typing import NamedTuple

from msgspec import Raw, Struct, msgpack

from stream_app.agents.runtime.stored import unpack
from stream_app.downgrade.facts import Fact
from stream_app.events.batch import QUOTE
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


class QuoteRun(Struct, array_like=True):
    """The rows of a message that come from one source partition. There may be none, if only `reached` is news."""

    source: SourcePartition
    reached: int  # The latest day that the source has come to, for any name.
    count: int
    lone: list[int] = []  # The offsets of quotes that lie far ahead of `reached`.


class Quotes(Struct, tag="runs"):
    """Priced quotes of the names that an inbox partition owns, from some partitions of one topic."""

    runs: list[QuoteRun]  # In the order of the rows.
    sources: int  # The partitions of `cds.quotes`.
    arrived: int  # The Kafka timestamp of the oldest of these quotes, in microseconds.
    labels: Raw  # A list of packed `Label`s: see monitor/directory.py.
    rows: bytes  # Of dtype `QUOTE`, whose `label` counts in `labels`.
    vendor: str = ""  # The topic, unless it is `cds.quotes`.
    vendors: dict[str, int] = {}  # The partitions of each vendor's topic that is read.


class QuotesV1(Struct, tag="quotes"):
    """`Quotes` in format 1, which had one run."""

    source: SourcePartition
    sources: int
    reached: int
    arrived: int
    labels: Raw
    rows: bytes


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

_DECODER = msgpack.Decoder(MonitorMessage | QuotesV1)


def read_monitor_message(value: bytes | None, place: str) -> MonitorMessage:
    """In today's form, whichever release wrote it. `place` says where it is from, for an error."""
    message: MonitorMessage | QuotesV1 = unpack(value, _DECODER, place)
    if not isinstance(message, QuotesV1):
        return message
    run = QuoteRun(message.source, message.reached, len(message.rows) // QUOTE.itemsize)
    return Quotes([run], message.sources, message.arrived, message.labels, message.rows)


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
