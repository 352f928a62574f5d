"""A monitor's series as bytes, one value per entity."""

from collections.abc import Mapping
from sys import intern

import msgspec
import numpy as np

from stream_app.detection.kernel import UNSAVED
from stream_app.detection.paper import SPARE_SLOTS
from stream_app.detection.row import ROW, Row
from stream_app.detection.table import SeriesTable
from stream_app.errors import CannotRunError
from stream_app.events.labels import Series

# The fields of ROW that each format added. A row of an earlier one gets zeros for them.
_ADDED: dict[int, tuple[str, ...]] = {
    1: (),
}
VERSION = max(_ADDED)  # The first byte. MessagePack follows.
_HEADER = bytes([VERSION])

# Per series: tenor, seniority, currency, PD source, group, the row, and the calibration window while it is filling.
_decode = msgspec.msgpack.Decoder(list[tuple[str, str, str, str, str, bytes, bytes]]).decode
_encode = msgspec.msgpack.Encoder().encode


def save_changed(table: SeriesTable) -> dict[str, bytes]:
    changed = (table.marks & UNSAVED).nonzero()[0].tolist()
    np.bitwise_and(table.marks, 0xFF ^ UNSAVED, out=table.marks)
    raw, size = table.rows.view(np.uint8).data, ROW.itemsize
    groups = table.rows["group"].tolist()
    filling = (table.rows["window"] > 0) & ~table.rows["ready"]
    slots = np.where(filling, np.minimum(table.rows["observations"], table.rows["window"] + SPARE_SLOTS), 0).tolist()
    return {
        entity: _HEADER
        + _encode(
            [
                (
                    *table.series[i][1:],
                    table.groups[groups[i]],
                    raw[i * size : (i + 1) * size],
                    table.histories[i, : slots[i]].astype("<f8").tobytes() if slots[i] else b"",
                )
                for i in table.entities[entity]
            ]
        )
        for entity in dict.fromkeys(table.series[i].entity for i in changed)
    }


def load(table: SeriesTable, state: Mapping[str, bytes]) -> None:
    for entity, value in state.items():
        if (version := value[0] if value else 0) not in _ADDED:
            raise CannotRunError(
                f"the stored state of {entity} has format {version}; this release reads up to {VERSION}"
            )
        try:
            stored = [
                (
                    Series(entity, *map(intern, names)),
                    group,
                    _read_row(row, version),
                    np.frombuffer(history, "<f8"),
                )
                for *names, group, row, history in _decode(value[1:])
            ]
        except (msgspec.DecodeError, ValueError) as error:
            raise CannotRunError(f"the stored state of {entity} is damaged: {error}") from None
        for series, group, row, history in stored:
            i = table.add(series, group, row)
            if len(history) and table.rows[i]["observations"]:  # Unless new settings have restarted it.
                table.histories[i, : len(history)] = history


def _read_row(raw: bytes, version: int) -> Row:
    if version == VERSION:
        return np.frombuffer(raw, ROW).reshape(1)[0]
    later = {name for added_in, names in _ADDED.items() if added_in > version for name in names}
    kept = [name for name in ROW.names or () if name not in later]
    row = np.zeros(1, ROW)
    row[kept] = np.frombuffer(raw, [(name, ROW[name]) for name in kept]).reshape(1)
    return row[0]
