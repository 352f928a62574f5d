"""A compiled shortcut through plainly written times. It decides nothing: what is unusual is left to `parse_time`."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from stream_app.arrays import Bytes, Integers
from stream_app.compiled import compiled, inner
from stream_app.errors import InvalidEventError
from stream_app.events.texts import byte
from stream_app.events.times import CLOSE, DAY, FIRST_EPOCH_S, LAST_EPOCH_S, NOT_A_TIME, SECOND, parse_time

_COLON, _DASH, _PLUS, _DOT, _ZERO, _T, _Z = b":-+.0TZ"
_MONTH_DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_DAYS_BEFORE = (0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334)


@inner(inline=True)
def _digits(text: Bytes, at: int, count: int, most: int) -> int:
    """Their value, or -1 if it is no number up to `most`."""
    value = 0
    for i in range(at, at + count):
        digit = byte(text, i) - _ZERO
        if not 0 <= digit <= 9:
            return -1
        value = 10 * value + digit
    return value if value <= most else -1


@inner(inline=True)
def time_at(text: Bytes, at: int, end: int) -> int:
    """2008-09-15, or 2008-09-15T14:00:00[.123456](Z|+01:00|+0100), from 1970 to 2099."""
    if end - at < 10 or byte(text, at + 4) != _DASH or byte(text, at + 7) != _DASH:
        return NOT_A_TIME
    year, month, day = _digits(text, at, 4, 2099), _digits(text, at + 5, 2, 12), _digits(text, at + 8, 2, 31)
    leap = year % 4 == 0
    if year < 1970 or month < 1 or not 1 <= day <= _MONTH_DAYS[month - 1] + (leap and month == 2):
        return NOT_A_TIME
    days = 365 * (year - 1970) + (year - 1969) // 4 + _DAYS_BEFORE[month - 1] + (leap and month > 2) + day - 1
    if end - at == 10:
        return days * DAY + CLOSE
    if end - at < 20 or byte(text, at + 10) != _T or byte(text, at + 13) != _COLON or byte(text, at + 16) != _COLON:
        return NOT_A_TIME
    hour, minute, second = _digits(text, at + 11, 2, 23), _digits(text, at + 14, 2, 59), _digits(text, at + 17, 2, 59)
    if min(hour, minute, second) < 0:
        return NOT_A_TIME
    time = days * DAY + (3600 * hour + 60 * minute + second) * SECOND
    at += 19
    if byte(text, at) == _DOT:
        at, first, unit = at + 1, at + 1, SECOND
        while at < end and _digits(text, at, 1, 9) >= 0:
            unit //= 10
            time += _digits(text, at, 1, 9) * unit
            at += 1
        if at == first:
            return NOT_A_TIME
    if end - at == 1 and byte(text, at) == _Z:
        return time
    offset = end - at == 5 or (end - at == 6 and byte(text, at + 3) == _COLON)
    if offset and (byte(text, at) == _PLUS or byte(text, at) == _DASH):
        hour, minute = _digits(text, at + 1, 2, 23), _digits(text, end - 2, 2, 59)
        if min(hour, minute) >= 0:
            return time + (3600 * hour + 60 * minute) * (SECOND if byte(text, at) == _DASH else -SECOND)
    return NOT_A_TIME


@inner(inline=True)
def epoch_at(text: Bytes, at: int, end: int) -> int:
    """Whole seconds, milliseconds, microseconds or nanoseconds since 1970, where the seconds have ten digits."""
    places = end - at - 10
    if not 0 <= places <= 9 or places % 3 or byte(text, at) == _ZERO:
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
        times[i] = time_at(text, ends[i - 1] if i else 0, ends[i])
    return times


def parse_times(texts: Sequence[str]) -> Integers:
    """`parse_time` of each text, with NOT_A_TIME where it fails."""
    ends = np.fromiter(map(len, texts), np.int64, len(texts)).cumsum()
    times = _scan_times(np.frombuffer("".join(texts).encode("ascii", "replace"), np.uint8), ends)
    for i in (times == NOT_A_TIME).nonzero()[0].tolist():
        with suppress(InvalidEventError):
            times[i] = parse_time(texts[i])
    return times
