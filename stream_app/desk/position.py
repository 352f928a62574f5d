"""An instrument as the desk holds it: what the book is filtered, sorted and totalled by, and its event compressed."""

from collections.abc import Iterable, Iterator, Sequence
from sys import intern

from aiokafka.codec import zstd_decode, zstd_encode
from msgspec import Raw, Struct, msgpack

from stream_app.events.stage import Stage
from stream_app.staging.reporting.disclosure import has_reason
from stream_app.view.entity_view import TimedStage, key_of

EVENTS_PER_BLOCK = 64  # More compress better, but showing one event takes unpacking its whole block.


class BookPosition(Struct, gc=False):
    """It takes about a third of the memory of a Stage. Fields that a Stage also has mean the same here."""

    instrument: str
    key: str  # The first spelling of its name.
    entity: str
    kind: str
    currency: str
    stage: int | None
    poci: bool
    watch: bool
    overridden: bool
    ead: float
    ecl: float | None
    pd_12m: float | None
    gross: float | None
    annual_interest: float | None
    undrawn: float | None
    ecl_undrawn: float | None
    time: str
    sequence: int
    offset: int  # On `cds.stages`.
    block: bytes  # Its event, compressed together with those that were read beside it.
    place: int  # In the block.


def positions_of(events: Sequence[TimedStage]) -> Iterator[BookPosition]:
    for start in range(0, len(events), EVENTS_PER_BLOCK):
        some = events[start : start + EVENTS_PER_BLOCK]
        block = zstd_encode(msgpack.encode([timed.stage for timed in some]), 1)
        for place, timed in enumerate(some):
            each = timed.stage
            yield BookPosition(
                each.instrument,
                intern(key_of(each)),
                intern(each.entity),
                each.kind,
                intern(each.currency),
                each.stage,
                each.poci,
                each.watch,
                has_reason(each, "override"),
                each.ead,
                each.ecl,
                each.pd_12m,
                each.gross,
                each.annual_interest,
                each.undrawn,
                each.ecl_undrawn,
                intern(each.time),
                each.sequence,
                timed.offset,
                block,
                place,
            )


def events_of(positions: Iterable[BookPosition]) -> list[Stage]:
    """Their whole events, in the same order."""
    blocks: dict[bytes, list[Raw]] = {}
    events = []
    for each in positions:
        if each.block not in blocks:
            blocks[each.block] = msgpack.decode(zstd_decode(each.block), type=list[Raw])
        events.append(msgpack.decode(blocks[each.block][each.place], type=Stage))
    return events
