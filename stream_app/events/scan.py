"""Compiled shortcuts through plainly written times and JSON quotes.

They decide nothing: whatever is unusual, valid or not, is left to `parse_time` and msgspec.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from stream_app.events.times import CLOSE, DAY, NOT_A_TIME, SECOND

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]

_QUOTE, _BACKSLASH, _COMMA, _COLON, _OPEN, _CLOSE, _DASH, _PLUS, _DOT, _ZERO, _T, _Z, _NEWLINE = b'"\\,:{}-+.0TZ\n'
_MONTH_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_DAYS_BEFORE = (0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334)

F = TypeVar("F", bound=Callable[..., Any])


def _step(function: F) -> F:
    """Compiled into its callers, without the reference counting that would cost more than the work."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(F, njit(**options)(function))


@_step
def _byte(text: Bytes, at: int) -> int:
    return int(np.int64(text[np.uintp(at)]))  # An index that might be negative takes half as long again.


@_step
def _digits(text: Bytes, at: int, count: int, most: int) -> int:
    """Their value, or -1 if it is no number up to `most`."""
    value = 0
    for i in range(at, at + count):
        digit = _byte(text, i) - _ZERO
        if not 0 <= digit <= 9:
            return -1
        value = 10 * value + digit
    return value if value <= most else -1


@_step
def _time(text: Bytes, at: int, end: int) -> int:
    """2008-09-15, or 2008-09-15T14:00:00[.123456](Z|+01:00), from 1970 to 2099."""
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
    if end - at == 6 and (_byte(text, at) == _PLUS or _byte(text, at) == _DASH) and _byte(text, at + 3) == _COLON:
        hour, minute = _digits(text, at + 1, 2, 23), _digits(text, at + 4, 2, 59)
        if min(hour, minute) >= 0:
            return time + (3600 * hour + 60 * minute) * (SECOND if _byte(text, at) == _DASH else -SECOND)
    return NOT_A_TIME


@njit(cache=True)
def scan_times(text: Bytes, ends: Integers) -> Integers:
    """The times in a run of texts, each of which ends where the next begins."""
    times = np.empty(len(ends), np.int64)
    for i in range(len(ends)):
        times[i] = _time(text, ends[i - 1] if i else 0, ends[i])
    return times


@_step
def _skip_spaces(text: Bytes, at: int, end: int) -> int:
    while at < end and (
        _byte(text, at) == 32 or _byte(text, at) == 10 or _byte(text, at) == 13 or _byte(text, at) == 9
    ):
        at += 1
    return at


@_step
def _token_end(text: Bytes, at: int, end: int) -> tuple[int, bool]:
    """Where a string, or a run of what numbers and null are made of, ends (`end` if nowhere), and if it is plain."""
    plain = True
    if _byte(text, at) == _QUOTE:
        at += 1
        while at < end and _byte(text, at) != _QUOTE:
            if _byte(text, at) < 32:
                return end, False
            if _byte(text, at) == _BACKSLASH or _byte(text, at) > 126:
                plain = False
                at += int(_byte(text, at) == _BACKSLASH)
            at += 1
        return min(at + 1, end), plain
    while at < end and (
        _DASH <= _byte(text, at) <= 57 or _byte(text, at) == _PLUS or 97 <= (_byte(text, at) | 32) <= 122
    ):
        at += 1
    return at, plain


@_step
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


@_step
def _append(out: Bytes, used: int, text: Bytes, at: int, end: int) -> int:
    for i in range(end - at):
        out[np.uintp(used + i)] = _byte(text, at + i)
    out[used + end - at] = _COMMA
    return used + end - at + 1


@njit(cache=True)
def scan_quotes(text: Bytes, ends: Integers, names: Bytes, prices: int) -> tuple[Integers, Bytes, Bytes, Integers]:
    """Sorts the members of flat JSON objects into columns. `names` has the price fields, the time, then the labels.

    Gives each object's time, or NOT_A_TIME if it is unusual; a line per object with its label members; all numbers,
    with a comma after each; and the slot of each number in a table of a row per object and `prices` + 1 columns.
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
            if key == end or _byte(text, key) != _QUOTE:
                break
            key_end, plain = _token_end(text, key, end)
            colon = _skip_spaces(text, key_end, end)
            value = _skip_spaces(text, colon + 1, end)
            if not plain or value >= end or _byte(text, colon) != _COLON:
                break
            value_end, plain = _token_end(text, value, end)
            field = _field(text, key + 1, key_end - 1, names)
            if value_end in (value, end) or (field >= 0 and seen >> field & 1):
                break
            seen |= 1 << field if field >= 0 else 0
            if field == prices:
                time = _time(text, value + 1, value_end - 1) if _byte(text, value) == _QUOTE else NOT_A_TIME
            elif field > prices:
                label_bytes = _append(labels, label_bytes, text, key, key_end) - 1
                labels[label_bytes] = _COLON
                label_bytes = _append(labels, label_bytes + 1, text, value, value_end)
            elif _byte(text, value) != _QUOTE:
                number_bytes = _append(numbers, number_bytes, text, value, value_end)
                slots[count] = row * (prices + 1) + (field if field >= 0 else prices)
                count += 1
            elif field >= 0 or not plain:
                break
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
