"""The book's stored form: one small record for each thing that can change by itself."""

from collections.abc import Iterator, Mapping

import msgspec
from msgspec import Struct

from stream_app.credit_models.cycle import CycleHistory
from stream_app.errors import CannotRunError
from stream_app.events.codec import encode
from stream_app.events.fields import event_id
from stream_app.staging.timeline.alarms import AlarmSpan
from stream_app.staging.timeline.closes import BLOCK_DAYS, Block, CurveSource, key_of
from stream_app.staging.timeline.credit_status import FiledEvent
from stream_app.staging.timeline.history import History, NameHistory
from stream_app.staging.timeline.holding import Holding
from stream_app.staging.timeline.position import InstrumentState

VERSION = 2  # Format 2 only adds fields at the ends of records, so format 1 is read with their defaults.


class _Clock(Struct, tag="clock", array_like=True):
    day: int
    late: dict[str, int]


class _Name(Struct, tag="name", array_like=True):
    entity: str
    group: str | None
    closed: int
    loading: bool
    kept_from: int
    episodes: list[AlarmSpan]
    generation: int = 0
    renamed: str | None = None


class _Closes(Struct, tag="closes", array_like=True):
    block: Block


class _Market(Struct, tag="market", array_like=True):
    market: str
    history: CycleHistory


class _Fact(Struct, tag="fact", array_like=True):
    fact: FiledEvent


class _Position(Struct, tag="position", array_like=True):
    position: InstrumentState


_Stored = _Clock | _Name | _Closes | _Market | _Fact | _Position
_VERSION_BYTE = bytes([VERSION])
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Stored).decode


class UnsavedChanges:
    """What has changed since it was last stored."""

    def __init__(self) -> None:
        self.adopted: dict[str, bytes] = {}  # Records that came from another book. Later changes replace them.
        self.clock = False
        self.names: set[str] = set()
        self.blocks: set[tuple[CurveSource, int]] = set()
        self.markets: set[str] = set()
        self.facts: list[FiledEvent] = []
        self.holdings: set[Holding] = set()

    def take(self, history: History, late: dict[str, int]) -> dict[str, bytes]:
        """The records of all that has changed. From then on, nothing counts as changed."""
        records, self.adopted = self.adopted, {}
        for key, record in self._changed(history, late):
            records[key] = b"" if record is None else _VERSION_BYTE + _encode(record)
        self.clock = False
        for changed in (self.names, self.blocks, self.markets, self.facts, self.holdings):
            changed.clear()
        return records

    def _changed(self, history: History, late: dict[str, int]) -> Iterator[tuple[str, _Stored | None]]:
        if self.clock:
            yield "clock", _Clock(history.clock, late)
        for entity in self.names:
            name = history.names[entity]
            episodes = list(name.alarms.episodes.values())
            progress = name.closed, name.loading, name.kept_from
            yield f"name/{entity}", _Name(entity, name.group, *progress, episodes, name.generation, name.renamed)
        for source, number in self.blocks:
            closes = history.names[source.entity].closes.get(source)
            block = closes.block(number) if closes else None
            yield f"{closes.key if closes else key_of(source)}{number}", _Closes(block) if block else None
        for market in self.markets:
            yield f"market/{market}", _Market(market, history.markets[market])
        for fact in self.facts:
            yield f"fact/{event_id(encode(fact.event).decode())}", _Fact(fact)
        for holding in self.holdings:
            yield f"position/{holding.instrument}", _Position(holding.position)


def records_of(history: History, entity: str) -> dict[str, bytes]:
    """All that is stored of a name: its own record, and then its closes, oldest first."""
    if (name := history.names.get(entity)) is None:
        return {}
    whole = UnsavedChanges()
    whole.names = {entity}
    whole.blocks = {(source, day // BLOCK_DAYS) for source, closes in name.closes.items() for day in closes.days}
    records = whole.take(history, {})
    return {key: records[key] for key in sorted(records, key=lambda key: (_block_number(key), key))}


def load(state: Mapping[str, bytes], history: History, late: dict[str, int]) -> list[InstrumentState]:
    """Fills `history` and `late`."""
    positions = []
    for key in sorted(state, key=_block_number):
        match _read(key, state[key]):
            case _Clock(day, stored):
                history.clock = day
                late.update(stored)
            case _Name(entity, group, closed, loading, kept_from, episodes, generation, renamed):
                name = history.names[entity] = NameHistory(episodes, generation)
                name.closed, name.loading, name.kept_from, name.renamed = closed, loading, kept_from, renamed
                history.join(entity, group)
            case _Closes(block):
                name = history.name(block.source.entity)
                (name.closes.get(block.source) or name.add_source(block.source)).extend(block)
            case _Market(market, cycle):
                history.markets[market] = cycle
            case _Fact(fact):
                history.file(fact)
            case _Position(position):
                position.share_copies()
                positions.append(position)
    return positions


def _block_number(key: str) -> int:
    """Blocks are read last, and oldest first."""
    return int(key.rpartition("/")[2]) if key.startswith("closes/") else -1


def _read(key: str, value: bytes) -> _Stored | None:
    if not value:
        return None
    if not 1 <= value[0] <= VERSION:
        raise CannotRunError(f"the staging state {key!r} has format {value[0]}; this release reads 1 to {VERSION}")
    try:
        record: _Stored = _decode(value[1:])
    except msgspec.DecodeError as error:
        raise CannotRunError(f"the staging state {key!r} is damaged: {error}") from None
    return record
