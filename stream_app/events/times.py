"""Market time: microseconds and days since 1970, in UTC. A bare date means that day's close, 23:59:59."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from stream_app.errors import InvalidEventError

SECOND = 1_000_000
DAY = 86_400 * SECOND
CLOSE = DAY - SECOND
NOT_A_TIME = np.iinfo(np.int64).min

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_ORDINAL = _EPOCH.toordinal()
_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d([Tt ]\d\d:\d\d:\d\d(\.\d+)?([Zz]|[+-]\d\d:\d\d))?", re.ASCII)


def parse_time(text: str, field: str = "time") -> int:
    """
    >>> format_time(parse_time("2008-09-15T10:00:00-04:00"))
    '2008-09-15T14:00:00Z'
    """
    if not _RFC_3339.fullmatch(text):
        raise InvalidEventError("time", f"{field} {text[:40]!r} is neither a date nor an RFC 3339 time with an offset")
    try:
        if len(text) == len("1970-01-01"):
            return close_of(day_of_date(date.fromisoformat(text)))
        return (datetime.fromisoformat(text.upper()).astimezone(UTC) - _EPOCH) // timedelta(microseconds=1)
    except (ValueError, OverflowError) as error:
        raise InvalidEventError("time", f"{field} {text[:40]!r}: {error}") from None


def parse_times(texts: Sequence[str]) -> NDArray[np.int64]:
    """`parse_time` of each text, with NOT_A_TIME where it fails."""
    from stream_app.events.scan import scan_times  # Most users of this module have no use for numba.

    ends = np.fromiter(map(len, texts), np.int64, len(texts)).cumsum()
    times = scan_times(np.frombuffer("".join(texts).encode("ascii", "replace"), np.uint8), ends)
    for i in (times == NOT_A_TIME).nonzero()[0].tolist():
        with suppress(InvalidEventError):
            times[i] = parse_time(texts[i])
    return times


def format_time(time: int) -> str:
    return (_EPOCH + timedelta(microseconds=int(time))).isoformat().replace("+00:00", "Z")


def day_of(time: int) -> int:
    return int(time) // DAY


def close_of(day: int) -> int:
    return int(day) * DAY + CLOSE


def day_of_date(when: date) -> int:
    return when.toordinal() - _EPOCH_ORDINAL


def date_of_day(day: int) -> date:
    return date.fromordinal(int(day) + _EPOCH_ORDINAL)
