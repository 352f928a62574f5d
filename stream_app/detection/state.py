"""A monitor's series as bytes.

An entity's value begins with a version byte. It is cut into pieces, under the keys `NAME`, ` 1 NAME`, ` 2 NAME` and so
on: no name begins with a space. The first piece has what changes with every quote, and the others the earlier days, so
that a checkpoint rewrites little. Rows, journal entries and places are stored as they lie in memory, with a note of
their layout, and are read by field name. Ratings and share prices have keys of their own, ` facts KIND PERIOD NAME`.
"""

import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import accumulate, chain, pairwise, repeat
from sys import intern
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from stream_app.arrays import Rows
from stream_app.detection import state_v1
from stream_app.detection.counters import COLUMNS
from stream_app.detection.episodes import Episodes
from stream_app.detection.journal import ENTRY, PLACE
from stream_app.detection.kernel import UNSAVED, UNSAVED_LIVE, count_earlier_entries
from stream_app.detection.layouts import Layout, bytes_of_field, converted, layout_of
from stream_app.detection.row import ROW
from stream_app.detection.table import NameStatus, SeriesTable
from stream_app.downgrade.facts import Piece
from stream_app.errors import CannotRunError
from stream_app.events.alert import AlertKind
from stream_app.events.labels import Series

VERSION = 2
SHARED_KEY = " monitor"
_FACTS_KEY = " facts "

_HEADER = bytes([VERSION])
_FIRST_OF_TWO = _HEADER + (2).to_bytes(2, "little")
_PIECE_BYTES = 900_000
_LEFT_OUT: Any = msgspec.Raw(b"")  # In place of the last member, which follows in the second piece.
_ANY_UNSAVED = UNSAVED | UNSAVED_LIVE
_LOADED_AT_A_TIME = 1_000
_SERIAL, _LENGTH = (bytes_of_field(PLACE, name) for name in ("serial", "length"))
_DTYPES = (ROW, ENTRY, PLACE)
_encode = msgspec.msgpack.Encoder().encode
_LAYOUTS = list(map(layout_of, _DTYPES))
_LAYOUTS_ID = zlib.crc32(_encode(_LAYOUTS))


if TYPE_CHECKING:
    _Bytes = bytes | memoryview
else:
    _Bytes = memoryview  # msgspec reads these without a copy, and writes either kind.


class Progress(Struct):
    reported_before: int = 0  # The market has been told of the days before this one.
    unreported_names: dict[int, dict[int, int]] = {}  # By source and day: the names quoted since the last report.


class _Shared(Struct):
    progress: Progress
    groups: list[str]
    sources: list[str]
    counters: list[list[int]]
    layouts: dict[int, list[Layout]]  # Of every release that has written a series which may still be stored.


class _Live(Struct, array_like=True, gc=False):
    terms: tuple[str, str, str, str]  # Tenor, seniority, currency and PD source.
    row: _Bytes
    place: _Bytes
    last_day: _Bytes  # Journal entries.
    history: _Bytes
    episodes: dict[AlertKind, Episodes]


class _Past(Struct, array_like=True, gc=False):
    settled: _Bytes
    earlier_days: _Bytes
    history: _Bytes


class _Entity(Struct, array_like=True):
    layouts: int
    status: NameStatus | None
    live: list[_Live]
    past: list[_Past]


class _Series(NamedTuple):
    """As bytes, under today's layouts."""

    series: Series
    row: _Bytes
    settled: _Bytes
    place: bytes
    entries: bytes
    histories: tuple[_Bytes, _Bytes]
    episodes: dict[AlertKind, Episodes]


_decode_entity = msgspec.msgpack.Decoder(_Entity).decode


def _piece_key(entity: str, number: int) -> str:
    return f" {number} {entity}" if number else entity


class StateStore:
    def __init__(self, table: SeriesTable) -> None:
        self._table = table
        self._layouts = {_LAYOUTS_ID: _LAYOUTS}
        # Of the values that must next be written whole: those not in two pieces, and those under an older layout.
        self._piece_counts: dict[str, int] = {}
        self._shared = b""  # As it was last handed out.
        self._prepared: dict[str, bytes] = {}
        self._next_to_prepare = 0

    def prepare(self, most: int) -> bool:
        start = self._next_to_prepare
        which = start + (self._table.marks[start:] & _ANY_UNSAVED).nonzero()[0][:most]
        if len(which):
            self._next_to_prepare = int(which[-1]) + 1
            self._prepare({self._table.series[i].entity: None for i in which.tolist()})
        return len(which) == most

    def save_changed(self, progress: Progress) -> dict[str, bytes]:
        table = self._table
        marked = (table.marks & _ANY_UNSAVED).nonzero()[0].tolist()
        self._prepare(dict.fromkeys([*(table.series[i].entity for i in marked), *sorted(table.unsaved_entities)]))
        shared = _encode(_Shared(progress, table.groups, table.sources, table.counters.tolist(), self._layouts))
        if shared != self._shared:
            self._shared = shared
            self._put(SHARED_KEY, _cut(shared))
        changed, self._prepared, self._next_to_prepare = self._prepared, {}, 0
        for (entity, kind, period), value in table.facts.save_changed().items():
            changed[f"{_FACTS_KEY}{kind} {period} {entity}"] = _HEADER + value
        return changed

    def _prepare(self, entities: Collection[str]) -> None:
        table, prepared = self._table, self._prepared
        siblings = [table.entities.get(entity, ()) for entity in entities]
        which = np.fromiter(chain.from_iterable(siblings), np.int64)
        live, past = self._parts(which)
        has_new_past = (table.marks[which] & UNSAVED).tolist()
        table.marks[which] &= 0xFF ^ _ANY_UNSAVED
        ends = accumulate(map(len, siblings), initial=0)
        for entity, (start, end) in zip(entities, pairwise(ends), strict=True):
            first = _encode(_Entity(_LAYOUTS_ID, table.statuses.get(entity), live[start:end], _LEFT_OUT))
            is_usual = len(first) <= _PIECE_BYTES and entity not in self._piece_counts
            if is_usual and not any(has_new_past[start:end]) and entity not in table.unsaved_entities:
                prepared[entity] = _FIRST_OF_TWO + first
            elif len(second := _encode(past[start:end])) <= _PIECE_BYTES and is_usual:
                prepared[entity], prepared[_piece_key(entity, 1)] = _FIRST_OF_TWO + first, second
            else:
                self._put(entity, _cut(first, second))
        table.unsaved_entities.difference_update(entities)

    def _parts(self, which: NDArray[np.int64]) -> tuple[list[_Live], list[_Past]]:
        """They refer to the table's memory, and hold only until it changes."""
        table, earlier = self._table, np.empty(len(which), np.int64)
        count_earlier_entries(which, table.places, table.entries, earlier)
        starts = table.places["start"][which]
        splits, ends = starts + earlier, starts + table.places["length"][which]
        histories, settled_histories = [b""] * len(which), [b""] * len(which)
        if table.histories.shape[1]:
            for n in ((table.settled["window"][which] > 0) & ~table.settled["ready"][which]).nonzero()[0].tolist():
                histories[n] = table.histories[which[n]].tobytes()
                settled_histories[n] = table.settled_histories[which[n]].tobytes()
        numbers = which.tolist()
        live = map(
            _Live,
            [table.series[i][1:] for i in numbers],
            *(_slices(table.rows, which, which + 1), _slices(table.places, which, which + 1)),
            *(_slices(table.entries, splits, ends), histories, map(table.episodes.get, numbers, repeat({}))),
        )
        settled, earlier_days = _slices(table.settled, which, which + 1), _slices(table.entries, starts, splits)
        return list(live), list(map(_Past, settled, earlier_days, settled_histories))

    def _put(self, entity: str, pieces: list[bytes]) -> None:
        spare = self._piece_counts.pop(entity, 0) - len(pieces)
        self._prepared.update((_piece_key(entity, n), piece) for n, piece in enumerate(pieces + [b""] * spare))
        if len(pieces) != 2:
            self._piece_counts[entity] = len(pieces)

    def load(self, stored: Mapping[str, bytes], open_day: int | None) -> Progress:
        table, progress = self._table, Progress(open_day or 0)
        if SHARED_KEY in stored and (packed := self._joined(stored, SHARED_KEY)):
            self._shared, shared = packed, msgspec.msgpack.decode(packed, type=_Shared)
            progress, self._layouts = shared.progress, shared.layouts | self._layouts
            list(map(table.group_id, shared.groups))
            list(map(table.source_id, shared.sources))
            table.counters[:] = np.array(shared.counters, np.int64).reshape(-1, COLUMNS)
        found: list[_Series] = []
        table.facts.load(_stored_facts(stored))
        for entity, value in stored.items():
            try:
                if entity.startswith(" ") or not value:
                    continue
                if value[0] == state_v1.VERSION:
                    state_v1.load(table, entity, value[1:], open_day)
                elif packed := self._joined(stored, entity):
                    found += self._series_of(entity, _decode_entity(packed))
            except (msgspec.DecodeError, ValueError, KeyError) as error:
                raise CannotRunError(f"the stored state of {entity} is damaged: {error}") from None
        found.sort(key=lambda one: one.place[_SERIAL][::-1])
        for start in range(0, len(found), _LOADED_AT_A_TIME):
            self._add(found[start : start + _LOADED_AT_A_TIME])
        return progress

    def _add(self, found: list[_Series]) -> None:
        table = self._table
        series, rows, settled, places, entries, *_ = zip(*found, strict=True)
        added = table.add(
            series, _records(rows, ROW), _records(settled, ROW), _records(places, PLACE), _records(entries, ENTRY)
        )
        for i, one in zip(added, found, strict=True):
            if one.episodes:
                table.episodes[i] = one.episodes
            if one.histories[0]:
                table.set_histories(i, *map(np.frombuffer, one.histories))
        table.apply_changed_settings(added)

    def _joined(self, stored: Mapping[str, bytes], entity: str) -> bytes | None:
        """None if a piece is missing, which happens only where the operator has accepted the loss of some state."""
        first = stored[entity]
        if first[0] != VERSION:
            raise CannotRunError(
                f"the stored state of {entity.strip()} has format {first[0]}; this release reads up to {VERSION}"
            )
        pieces = [stored.get(_piece_key(entity, n), b"") for n in range(int.from_bytes(first[1:3], "little"))]
        if len(pieces) != 2 or not all(pieces):
            self._piece_counts[entity] = len(pieces)
        return b"".join(pieces)[3:] if all(pieces) else None

    def _series_of(self, entity: str, stored: _Entity) -> Iterator[_Series]:
        if stored.status:
            self._table.statuses[entity] = stored.status
        for live, past in zip(stored.live, stored.past, strict=True):
            row, settled, place = live.row, past.settled, bytes(live.place)
            entries = b"".join((past.earlier_days, live.last_day))
            if stored.layouts != _LAYOUTS_ID:
                self._piece_counts.setdefault(entity, 2)
                rows_as, entries_as, places_as = self._layouts[stored.layouts]
                row, settled = (converted(raw, rows_as, ROW).tobytes() for raw in (row, settled))
                entries, place = (
                    converted(entries, entries_as, ENTRY).tobytes(),
                    converted(place, places_as, PLACE).tobytes(),
                )
            sizes = (
                ROW.itemsize,
                ROW.itemsize,
                PLACE.itemsize,
                ENTRY.itemsize * int.from_bytes(place[_LENGTH], "little"),
            )
            if sizes != (len(row), len(settled), len(place), len(entries)):
                raise ValueError("a record has the wrong size")
            series = Series(entity, *map(intern, live.terms))
            yield _Series(series, row, settled, place, entries, (live.history, past.history), live.episodes)


def _records(parts: Iterable[bytes], dtype: np.dtype[Any]) -> Rows:
    return np.frombuffer(b"".join(parts), dtype)


def _slices(records: Rows, starts: NDArray[np.int64], ends: NDArray[np.int64]) -> Iterator[memoryview]:
    edges = ((edge * records.itemsize).tolist() for edge in (starts, ends))
    return map(records.view(np.uint8).data.__getitem__, map(slice, *edges))


def _stored_facts(stored: Mapping[str, bytes]) -> Iterator[tuple[Piece, bytes]]:
    for key, value in stored.items():
        if key.startswith(_FACTS_KEY) and value:
            kind, period, entity = key.removeprefix(_FACTS_KEY).split(" ", 2)
            yield (entity, kind, int(period)), value[1:]


def _cut(*parts: bytes) -> list[bytes]:
    """Pieces that fit a Kafka record, cut after each part. The first begins with the version and their number."""
    pieces = [part[start : start + _PIECE_BYTES] for part in parts for start in range(0, len(part), _PIECE_BYTES)]
    pieces[0] = _HEADER + len(pieces).to_bytes(2, "little") + pieces[0]
    return pieces
