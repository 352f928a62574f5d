"""Compiled shortcuts through plainly written times and JSON quotes.

They decide nothing: whatever is unusual, valid or not, is left to `parse_time`, `coerce_json` and msgspec.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from stream_app.compiled import compiled, inner
from stream_app.errors import InvalidEventError
from stream_app.events.times import CLOSE, DAY, FIRST_EPOCH_S, LAST_EPOCH_S, NOT_A_TIME, SECOND, parse_time

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]

_QUOTE, _BACKSLASH, _COMMA, _COLON, _OPEN, _CLOSE, _DASH, _PLUS, _DOT, _ZERO, _T, _Z, _NEWLINE = b'"\\,:{}-+.0TZ\n'
_OPEN_ARRAY, _SMALL_A, _SMALL_E, _SMALL_N, _SMALL_U = b"[aenu"
_TO_CLOSER = _CLOSE - _OPEN  # In ASCII, also from [ to ].
_SMALL = 32  # The bit that turns a capital into a small letter.
_ESCAPES = tuple(b'"\\/bfnrt')
_TRUE, _FALSE, _NULL = tuple(b"true"), tuple(b"false"), tuple(b"null")
_MOST_DEPTH = 60  # The open brackets are kept as the bits of one integer.
_MONTH_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_DAYS_BEFORE = (0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334)


@inner(inline=True)
def _byte(text: Bytes, at: int) -> int:
    return int(np.int64(text[np.uintp(at)]))  # An index that might be negative takes half as long again.


@inner(inline=True)
def _digits(text: Bytes, at: int, count: int, most: int) -> int:
    """Their value, or -1 if it is no number up to `most`."""
    value = 0
    for i in range(at, at + count):
        digit = _byte(text, i) - _ZERO
        if not 0 <= digit <= 9:
            return -1
        value = 10 * value + digit
    return value if value <= most else -1


@inner(inline=True)
def _time(text: Bytes, at: int, end: int) -> int:
    """2008-09-15, or 2008-09-15T14:00:00[.123456](Z|+01:00|+0100), from 1970 to 2099."""
    if end - at < 10 or _byte(text, at + 4) != _DASH or _byte(text, at + 7) != _DASH:
        return NOT_A_TIME
    year, month, day = _digits(text, at, 4, 2099), _digits(text, at + 5, 2, 12), _digits(text, at + 8, 2, 31)
    leap = year % 4 == 0
    if year < 1970 or month < 1 or not 1 <= day <= _MONTH_DAYS[month - 1] + (leap and month == 2):
        return NOT_A_TIME
    days = 365 * (year - 1970) + (year - 1969) // 4 + _DAYS_BEFORE[month - 1] + (leap and month > 2) + day - 1
    if end - at == 10:
        return days * DAY + CLOSE
    if end - at < 20 or _byte(text, at + 10) != _T or _byte(text, at + 13) != _COLON or _byte(text, at + 16) != _COLON:
        return NOT_A_TIME
    hour, minute, second = _digits(text, at + 11, 2, 23), _digits(text, at + 14, 2, 59), _digits(text, at + 17, 2, 59)
    if min(hour, minute, second) < 0:
        return NOT_A_TIME
    time = days * DAY + (3600 * hour + 60 * minute + second) * SECOND
    at += 19
    if _byte(text, at) == _DOT:
        at, first, unit = at + 1, at + 1, SECOND
        while at < end and _digits(text, at, 1, 9) >= 0:
            unit //= 10
            time += _digits(text, at, 1, 9) * unit
            at += 1
        if at == first:
            return NOT_A_TIME
    if end - at == 1 and _byte(text, at) == _Z:
        return time
    offset = end - at == 5 or (end - at == 6 and _byte(text, at + 3) == _COLON)
    if offset and (_byte(text, at) == _PLUS or _byte(text, at) == _DASH):
        hour, minute = _digits(text, at + 1, 2, 23), _digits(text, end - 2, 2, 59)
        if min(hour, minute) >= 0:
            return time + (3600 * hour + 60 * minute) * (SECOND if _byte(text, at) == _DASH else -SECOND)
    return NOT_A_TIME


@inner(inline=True)
def _epoch(text: Bytes, at: int, end: int) -> int:
    """Whole seconds, milliseconds, microseconds or nanoseconds since 1970, where the seconds have ten digits."""
    places = end - at - 10
    if not 0 <= places <= 9 or places % 3 or _byte(text, at) == _ZERO:
        return NOT_A_TIME
    seconds, fraction = _digits(text, at, 10, LAST_EPOCH_S - 1), _digits(text, at + 10, places, 10**9)
    if seconds < FIRST_EPOCH_S or fraction < 0:
        return NOT_A_TIME
    return seconds * SECOND + (fraction * 1_000 if places == 3 else fraction if places == 6 else fraction // 1_000)


@compiled(each_us=10, of="ends", allocates=True)
def _scan_times(text: Bytes, ends: Integers) -> Integers:
    """The times in a run of texts, each of which ends where the next begins."""
    times = np.empty(len(ends), np.int64)
    for i in range(len(ends)):
        times[i] = _time(text, ends[i - 1] if i else 0, ends[i])
    return times


def parse_times(texts: Sequence[str]) -> Integers:
    """`parse_time` of each text, with NOT_A_TIME where it fails."""
    ends = np.fromiter(map(len, texts), np.int64, len(texts)).cumsum()
    times = _scan_times(np.frombuffer("".join(texts).encode("ascii", "replace"), np.uint8), ends)
    for i in (times == NOT_A_TIME).nonzero()[0].tolist():
        with suppress(InvalidEventError):
            times[i] = parse_time(texts[i])
    return times


@inner(inline=True)
def _skip_spaces(text: Bytes, at: int, end: int) -> int:
    while at < end and (
        _byte(text, at) == 32 or _byte(text, at) == 10 or _byte(text, at) == 13 or _byte(text, at) == 9
    ):
        at += 1
    return at


# Each `_end` function gives the position after the JSON that begins at `at`, or `end` if that JSON is not valid.
# A valid value never reaches to `end`, because the record's closing brace must follow it.


@inner(inline=True)
def _code_unit(text: Bytes, at: int, end: int) -> int:
    """The number in an escape of `u` and four hexadecimal digits, or -1."""
    if at + 6 > end or _byte(text, at) != _BACKSLASH or _byte(text, at + 1) != _SMALL_U:
        return -1
    unit = 0
    for i in range(at + 2, at + 6):
        digit, letter = _byte(text, i) - _ZERO, (_byte(text, i) | _SMALL) - _SMALL_A
        if not (0 <= digit <= 9 or 0 <= letter <= 5):
            return -1
        unit = 16 * unit + (digit if 0 <= digit <= 9 else 10 + letter)
    return unit


@inner(inline=True)
def _escape_end(text: Bytes, at: int, end: int) -> int:
    """An escaped small letter or underscore counts as invalid, since it could spell a known field's name."""
    if at + 1 < end and _byte(text, at + 1) in _ESCAPES:
        return at + 2
    unit = _code_unit(text, at, end)
    if 0xD800 <= unit < 0xDC00 and 0xDC00 <= _code_unit(text, at + 6, end) < 0xE000:
        return at + 12
    return end if unit < 0 or 0x61 <= unit <= 0x7A or unit == 0x5F or 0xD800 <= unit < 0xE000 else at + 6


@inner(inline=True)
def _string_end(text: Bytes, at: int, end: int) -> int:
    at += 1
    while at < end and _byte(text, at) != _QUOTE:
        if _byte(text, at) < 32:
            return end
        if _byte(text, at) == _BACKSLASH:
            at = _escape_end(text, at, end)
        else:
            at += 1
    return min(at + 1, end)


@inner(inline=True)
def _digits_end(text: Bytes, at: int, end: int) -> int:
    first = at
    while at < end and _ZERO <= _byte(text, at) <= _ZERO + 9:
        at += 1
    return at if at > first else end


@inner(inline=True)
def _number_end(text: Bytes, at: int, end: int) -> int:
    at += int(_byte(text, at) == _DASH)
    at = at + 1 if at < end and _byte(text, at) == _ZERO else _digits_end(text, at, end)
    if at < end and _byte(text, at) == _DOT:
        at = _digits_end(text, at + 1, end)
    if at + 1 < end and _byte(text, at) | _SMALL == _SMALL_E:
        at = _digits_end(text, at + 1 + int(_byte(text, at + 1) == _PLUS or _byte(text, at + 1) == _DASH), end)
    return at


@inner(inline=True)
def _word_end(text: Bytes, at: int, end: int, word: tuple[int, ...]) -> int:
    for letter in word:
        if at == end or _byte(text, at) != letter:
            return end
        at += 1
    return at


@inner(inline=True)
def _scalar_end(text: Bytes, at: int, end: int) -> int:
    if _byte(text, at) == _QUOTE:
        return _string_end(text, at, end)
    if _byte(text, at) < _SMALL_A:
        return _number_end(text, at, end)
    return min(_word_end(text, at, end, _NULL), _word_end(text, at, end, _TRUE), _word_end(text, at, end, _FALSE))


@inner(inline=True)
def _key_end(text: Bytes, at: int, end: int) -> tuple[int, int]:
    """Where a member's key ends, and where its value begins."""
    if at >= end or _byte(text, at) != _QUOTE:
        return end, end
    key_end = _string_end(text, at, end)
    colon = _skip_spaces(text, key_end, end)
    return key_end, _skip_spaces(text, colon + 1, end) if colon < end and _byte(text, colon) == _COLON else end


@inner
def _value_end(text: Bytes, at: int, end: int) -> int:
    """Any value, with whatever is nested in it."""
    depth = in_object = 0  # `in_object` has a bit for each open bracket, the innermost last.
    while at < end:
        first = _byte(text, at)
        opened = first in (_OPEN, _OPEN_ARRAY)
        if opened:
            depth, in_object, at = depth + 1, 2 * in_object + int(first == _OPEN), at + 1
        else:
            at = _scalar_end(text, at, end)
        while depth:
            at = _skip_spaces(text, at, end)
            if at == end or _byte(text, at) != (_OPEN if in_object & 1 else _OPEN_ARRAY) + _TO_CLOSER:
                break
            depth, in_object, at, opened = depth - 1, in_object // 2, at + 1, False
        if not depth:
            return at
        if at == end or depth > _MOST_DEPTH or not (opened or _byte(text, at) == _COMMA):
            break
        at = _skip_spaces(text, at + int(not opened), end)
        if in_object & 1:
            _, at = _key_end(text, at, end)
    return end


@inner(inline=True)
def _field(text: Bytes, at: int, end: int, names: Bytes) -> int:
    """The row of `names` (a length, then the bytes) that equals the text, or -1."""
    for field in range(len(names)):
        if names[field, 0] == end - at:
            i = 0
            while i < end - at and _byte(text, at + i) == names[field, 1 + i]:
                i += 1
            if i == end - at:
                return field
    return -1


@inner(inline=True)
def _append(out: Bytes, used: int, text: Bytes, at: int, end: int) -> int:
    for i in range(end - at):
        out[np.uintp(used + i)] = _byte(text, at + i)
    out[used + end - at] = _COMMA
    return used + end - at + 1


@compiled(each_us=200, of="ends", allocates=True)
def scan_quotes(text: Bytes, ends: Integers, names: Bytes, prices: int) -> tuple[Integers, Bytes, Bytes, Integers]:
    """Sorts the known members of JSON objects into columns. `names` has the price fields, the time, then the labels.

    Gives each object's time, or NOT_A_TIME if it is unusual; a line per object with its label members; all prices,
    with a comma after each; and the slot of each price in a table of a row per object and a column per price field.
    """
    times = np.full(len(ends), NOT_A_TIME)
    labels, numbers = np.empty(len(text) + 2 * len(ends), np.uint8), np.empty(len(text), np.uint8)
    slots = np.empty(len(text) // 4, np.int64)
    label_bytes = number_bytes = count = 0
    for row in range(len(ends)):
        end = ends[row]
        at = _skip_spaces(text, ends[row - 1] if row else 0, end)
        before, time, seen, delimiter = (label_bytes, number_bytes, count), NOT_A_TIME, 0, _OPEN
        while at < end and _byte(text, at) == delimiter:
            delimiter = 0  # Until this member proves usual.
            key = _skip_spaces(text, at + 1, end)
            key_end, value = _key_end(text, key, end)
            if value == end:
                break
            field = _field(text, key + 1, key_end - 1, names)
            value_end = _scalar_end(text, value, end) if field >= 0 else _value_end(text, value, end)
            if value_end == end or (field >= 0 and seen >> field & 1):
                break
            seen |= 1 << field if field >= 0 else 0
            quoted = int(_byte(text, value) == _QUOTE)
            first, last = value + quoted, value_end - quoted
            if field == prices:
                time = _time(text, first, last)
                time = _epoch(text, first, last) if time == NOT_A_TIME else time
            elif field > prices:
                label_bytes = _append(labels, label_bytes, text, key, key_end) - 1
                labels[label_bytes] = _COLON
                label_bytes = _append(labels, label_bytes + 1, text, value, value_end)
            elif field >= 0 and _byte(text, value) != _SMALL_N:
                if _byte(text, value) >= _SMALL_A or (quoted and _number_end(text, first, end) != last):
                    break
                number_bytes = _append(numbers, number_bytes, text, first, last)
                slots[count] = row * prices + field
                count += 1
            at, delimiter = _skip_spaces(text, value_end, end), _COMMA
        whole = (
            delimiter == _COMMA and at < end and _byte(text, at) == _CLOSE and _skip_spaces(text, at + 1, end) == end
        )
        if whole and time != NOT_A_TIME:
            times[row] = time
        else:
            label_bytes, number_bytes, count = before
        labels[label_bytes] = _NEWLINE
        label_bytes += 1
    return times, labels[:label_bytes], numbers[:number_bytes], slots[:count]
