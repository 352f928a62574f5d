"""Columns of dates and times. What one cell leaves open is settled from the whole file, or by a flag."""

import re
from calendar import monthrange
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from stream_app.errors import CannotRunError, InvalidEventError
from stream_app.events.time_scan import parse_times
from stream_app.events.times import CLOSE, DAY, NOT_A_TIME, close_of, date_of_day, day_of_date, format_time
from stream_app.files.cells.date_text import Written, read_date, read_month
from stream_app.files.formats.table import Body
from stream_app.files.options import DateOrder
from stream_app.files.refusal import Remedy

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_ISO_WITHOUT_OFFSET = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?")
_MICROSECOND = timedelta(microseconds=1)


def time_text(time: int) -> str:
    """As in an event: a day's close is its date."""
    return date_of_day(time // DAY).isoformat() if time % DAY == CLOSE else format_time(time)


class Dates:
    """Reads `columns`, which share their way of writing dates. `clock_apart` says that a column of times is added."""

    def __init__(self, body: Body, columns: Sequence[int], clock_apart: bool = False) -> None:
        self._body = body
        self._columns = columns
        self._clock_apart = clock_apart

    def times(self, texts: list[str]) -> NDArray[np.int64]:
        """NOT_A_TIME where `time` would raise."""
        in_utc = _ISO_WITHOUT_OFFSET.fullmatch(texts[0]) and self._has_clock_times and self._zone is UTC
        times = parse_times([text + "Z" for text in texts] if in_utc else texts)
        if others := [texts[i] for i in (times == NOT_A_TIME).nonzero()[0].tolist()]:
            parsed = {text: self._time_or_not(text) for text in dict.fromkeys(others)}
            times[times == NOT_A_TIME] = list(map(parsed.__getitem__, others))
        return times

    def time(self, text: str, field: str = "time") -> int:
        """Microseconds since 1970. A bare date means its close. Raises InvalidEventError for a bad cell."""
        written, day = self._read(text, field)
        offset = written.offset
        if written.clock is None or (offset is None and not written.clock and not self._has_clock_times):
            return close_of(day_of_date(day))
        if offset is None:
            local = datetime(day.year, day.month, day.day, tzinfo=self._zone) + written.clock
            if (offset := local.utcoffset() or timedelta()) != local.replace(fold=1).utcoffset():
                raise InvalidEventError("time", f"{field} {text!r} falls in a change of the clocks; add its offset")
        return day_of_date(day) * DAY + (written.clock - offset) // _MICROSECOND

    def day(self, text: str, field: str) -> date:
        """A month without a day means its first day, or for a maturity its last."""
        if month := read_month(text):
            last = field == "maturity"
            self._body.place.note(f"{field} names only a month: taken as its {'last' if last else 'first'} day")
            return month.replace(day=monthrange(month.year, month.month)[1]) if last else month
        return self._read(text, field)[1]

    def _time_or_not(self, text: str) -> int:
        try:
            return self.time(text)
        except InvalidEventError:
            return NOT_A_TIME

    def _read(self, text: str, field: str) -> tuple[Written, date]:
        written = read_date(text)
        if written is None or not all(1900 <= day.year < 9999 for day in written.dates.values()):
            problem = f"{text.strip()[:40]!r} is not a date" if text.strip() else "is empty"
            raise InvalidEventError("time", f"{field} {problem}")
        day = written.dates.get(None) or written.dates.get(self._order)
        if day is None:
            raise InvalidEventError("time", f"{field} {text!r} is not written {_ORDER_NAMES[self._order]} as the rest")
        return written, day

    @cached_property
    def _order(self) -> DateOrder:
        place, asked = self._body.place, self._body.options.dates
        fits: Counter[DateOrder] = Counter()
        total, examples = 0, dict[frozenset[DateOrder], str]()
        for texts in self._body.survey(self._columns):
            for text, count in Counter(texts).items():
                if (written := read_date(text)) and None not in written.dates:
                    # Years of two digits come first only with hyphens, unless the user says so.
                    dates = {
                        o: d for o, d in written.dates.items() if o and (o in (asked, "dmy", "mdy") or "-" in text)
                    }
                    total += count * bool(dates)
                    fits.update(dict.fromkeys(dates, count))
                    for one, other in ((a, b) for a in dates for b in dates if dates[a] != dates[b]):
                        examples.setdefault(frozenset((one, other)), text.strip())
        ranked = [order for order, _ in fits.most_common()] or [asked or "dmy"]
        # A few mistyped dates do not make a file ambiguous: they are rejected as rows.
        likely = [order for order in ranked if total - fits[order] <= 10 * (total - fits[ranked[0]])]
        if asked and (asked in likely or fits[asked] >= 0.9 * total):
            return asked
        if len(likely) > 1 and fits[likely[0]] < total:
            raise place.error("some dates have the day first and some the month: mend them, or give --dates dmy or mdy")
        if example := next((examples[pair] for o in likely if (pair := frozenset((likely[0], o))) in examples), None):
            flags = " or ".join(f"--dates {order}" for order in sorted(likely))
            raise place.error(
                f"no date in the file shows whether {example!r} has the day or month first: give {flags}",
                *(Remedy(f"dates are written {_ORDER_NAMES[order]}", ("--dates", order)) for order in sorted(likely)),
            )
        place.note(f"dates are written {_ORDER_NAMES[likely[0]]}")
        return likely[0]

    @cached_property
    def _has_clock_times(self) -> bool:
        """If not, midnight is how the file writes a bare date."""
        return self._clock_apart or any(
            (written := read_date(text)) and written.clock
            for texts in self._body.survey(self._columns)
            for text in dict.fromkeys(texts)
        )

    @cached_property
    def _zone(self) -> tzinfo:
        if (name := self._body.options.timezone) is None:
            self._body.place.note("times have no offset: taken as UTC (if not, give --timezone)")
            return UTC
        try:
            zone = ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise CannotRunError(f"--timezone {name} is not a known zone; one is America/New_York") from None
        self._body.place.note(f"times have no offset: taken as {name}")
        return zone
