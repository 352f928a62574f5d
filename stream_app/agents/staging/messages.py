"""The messages of staging's inboxes. They are stored: see runtime/stored.py before changing one."""

from collections.abc import Callable, Iterable
from typing import Any, Literal

import msgspec
from msgspec import Struct

from stream_app.agents.inbox import SourcePartition
from stream_app.events.codec import decoder_for
from stream_app.kafka.outbox import MAX_VALUE_BYTES
from stream_app.kafka.topics import EVENT_OF, Topic
from stream_app.staging.timeline.closes import SeriesClose

STAGING_INPUTS = (Topic.ALERTS, Topic.SIGNALS, Topic.MARKET, Topic.INSTRUMENTS, Topic.CREDIT_EVENTS)
MESSAGE_BYTES = MAX_VALUE_BYTES // 3  # Of items. Their offsets and one more item still fit in a record.

ItemKind = Literal["alerts", "signals", "market", "instruments", "credit-events", "closes", "stored", "clock"]
"""A topic without its prefix, whose events are JSON. Or, in MessagePack: a `SeriesClose`, the key and value of a book's
stored record, or a day. Only format 1 has whole `signals`."""

pack_item = msgspec.msgpack.Encoder().encode

_DECODE: dict[str, Callable[[bytes], Any]] = {
    **{topic.value: decoder_for(EVENT_OF[topic]).decode for topic in STAGING_INPUTS},
    "closes": msgspec.msgpack.Decoder(SeriesClose).decode,
    "stored": msgspec.msgpack.Decoder(tuple[str, bytes]).decode,
    "clock": msgspec.msgpack.Decoder(int).decode,
}


def unpack_items(kind: ItemKind, items: Iterable[bytes]) -> list[Any]:
    return list(map(_DECODE[kind], items))


class Forwarded(Struct, tag="forwarded"):
    """Checked events from an intake, each with its offset in the source."""

    source: SourcePartition
    kind: ItemKind
    events: list[tuple[int, bytes]]

    @property
    def items(self) -> list[bytes]:
        return [item for _, item in self.events]


class Clock(Struct, tag="clock"):
    """Everything up to the close of `day` is ahead of this in the staging inbox. Before any close, it is -1."""

    day: int


StagingMessage = Forwarded | Clock

InboxPlace = tuple[int, int]
"""An epoch and an offset of the staging inbox. A new epoch begins if its offsets start again."""


class Relayed(Struct, tag="relayed"):
    """From the router to a partition of the book. After a recovery, some items come again."""

    cause: InboxPlace
    first: int  # The number of the first item, among all that the cause gives this partition.
    kind: ItemKind
    items: list[bytes]
