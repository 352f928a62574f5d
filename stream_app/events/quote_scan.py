"""A compiled shortcut from JSON quotes to columns.

It decides nothing: whatever is unusual, valid or not, is left to `coerce_json` and msgspec.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from stream_app.arrays import Bytes, Floats, Integers
from stream_app.compiled import compiled, inner
from stream_app.events import json_scan as json
from stream_app.events.batch import PRICE_FIELDS
from stream_app.events.fields import MAX_RECORD_BYTES
from stream_app.events.labels import Label
from stream_app.events.texts import WORD, Texts, append, are_equal, byte
from stream_app.events.time_scan import epoch_at, time_at
from stream_app.events.times import NOT_A_TIME

_FIELDS = (*PRICE_FIELDS, "time", *Label._fields)
_TIME = len(PRICE_FIELDS)
_NAMES = Texts.of([field.encode() for field in _FIELDS])
_FIELD_NUMBER = re.compile(b"[\0-\x1f]")  # No JSON value that we copy holds such a byte.

# What comes before a member's value, such as `,"entity":`, is nearly always what it was in the last record. So that is
# remembered for each of the first members, in a row with these columns.
_AT, _LENGTH, _FIELD = range(3)
_REMEMBERED = 64


class Scanned(NamedTuple):
    """A row for each record. That of an unusual record has the time NOT_A_TIME, and nothing else to rely on."""

    times: Integers
    prices: Floats  # A line for each of PRICE_FIELDS, with NaN where it is not given.
    labels: Texts  # Equal texts mean equal labels. `members_of` turns one into JSON.


def scan_quotes(records: Texts) -> Scanned:
    count = len(records.starts)
    times, prices = np.empty(count, np.int64), np.full((len(PRICE_FIELDS), count), np.nan)
    labels, edges = np.empty(len(records.data) + WORD, np.uint8), np.zeros(count + 1, np.int64)
    _scan(*records, *_NAMES, np.zeros((_REMEMBERED, 3), np.int64), times, prices, labels, edges)
    return Scanned(times, prices, Texts(labels, edges[:-1], edges[1:]))


def members_of(label: bytes) -> bytes:
    """The label's JSON members, each with a comma before it. A label has the number of each field for its key."""
    return _FIELD_NUMBER.sub(lambda number: b',"%b":' % _FIELDS[number[0][0]].encode(), label)


@compiled(each_us=250, of="times")
def _scan(
    text: Bytes,
    starts: Integers,
    ends: Integers,
    names: Bytes,
    name_starts: Integers,
    name_ends: Integers,
    keys: Integers,
    times: Integers,
    prices: Floats,
    labels: Bytes,
    edges: Integers,
) -> None:
    for row in range(len(times)):
        end, used, time, seen, member = ends[row], edges[row], NOT_A_TIME, 0, 0
        at = json.skip_spaces(text, starts[row], end)
        while at < end and byte(text, at) == (json.COMMA if member else json.OPEN):
            slot, member = min(member, _REMEMBERED - 1), member + 1
            length = keys[slot, _LENGTH]
            if not (length and at + length < end and are_equal(text, at, text, keys[slot, _AT], length)):
                length = _read_key(text, at, end, names, name_starts, name_ends, keys, slot)
            value, field = json.skip_spaces(text, at + length, end), keys[slot, _FIELD]
            at = end  # Until this member proves usual.
            if not length or value == end:
                break
            is_nested = field < 0 and json.is_nested(text, value)
            value_end = json.nested_end(text, value, end) if is_nested else json.scalar_end(text, value, end)
            if field >= 0:
                if value_end == end or seen >> field & 1:
                    break
                seen |= 1 << field
                quoted = int(byte(text, value) == json.QUOTE)
                first, last = value + quoted, value_end - quoted
                if field > _TIME:
                    labels[used] = field
                    used = append(labels, used + 1, text, value, value_end)
                elif field == _TIME:
                    time = time_at(text, first, last)
                    time = epoch_at(text, first, last) if time == NOT_A_TIME else time
                elif byte(text, value) != json.SMALL_N:
                    if byte(text, value) >= json.SMALL_A or (quoted and json.number_end(text, first, end) != last):
                        break
                    prices[field, row] = json.number(text, first, last)
                    if math.isnan(prices[field, row]):
                        break
            at = json.skip_spaces(text, value_end, end)
        is_whole = at < end and byte(text, at) == json.CLOSE and json.skip_spaces(text, at + 1, end) == end
        times[row] = time if is_whole and end - starts[row] <= MAX_RECORD_BYTES else NOT_A_TIME
        edges[row + 1] = edges[row] if times[row] == NOT_A_TIME else used


@inner
def _read_key(
    text: Bytes, at: int, end: int, names: Bytes, starts: Integers, ends: Integers, keys: Integers, slot: int
) -> int:
    """Remembers what lies between the delimiter at `at` and the value. Gives its length, or 0 if it is not valid."""
    key = json.skip_spaces(text, at + 1, end)
    key_end, value = json.key_end(text, key, end)
    keys[slot, _AT], keys[slot, _LENGTH], keys[slot, _FIELD] = at, 0 if value == end else value - at, -1
    for field in range(len(starts)):
        length = ends[field] - starts[field]
        if length == key_end - key - 2 and are_equal(text, key + 1, names, starts[field], length):
            keys[slot, _FIELD] = field
    return int(keys[slot, _LENGTH])
