"""The ways in which one date or time is written."""

import re
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from stream_app.files.options import DateOrder
from stream_app.files.vocabulary import plain

_MONTH_NAMES = (
    "january janvier januar janner enero gennaio janeiro januari ocak",
    "february fevrier februar febrero febbraio fevereiro februari subat",
    "march mars marz mrz marzo marco maart mrt mart",
    "april avril abril aprile nisan",
    "may mai mayo maggio maio mei mayis",
    "june juin juni junio giugno junho haziran",
    "july juillet juli julio luglio julho temmuz",
    "august aout agosto augustus agustos",
    "september septembre septiembre settembre setembro eylul",
    "october octobre oktober octubre ottobre outubro ekim",
    "november novembre noviembre novembro kasim",
    "december decembre dezember diciembre dicembre dezembro aralik",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"  # June or July.
}
_FILLER = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(?:st|nd|rd|th)\b|\b(?:de|of)\b")
_CLOCK = re.compile(
    r"(?:^|t|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? *([ap]m)? *(z|utc|gmt|([+-])(\d\d)(?::?(\d\d))?)?$"
)
_NUMERIC = re.compile(r"(\d{1,4}) ?([-/.年]) ?(\d\d?) ?(?:\2|月) ?(\d{1,4})[.日]?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:\.0)?")
_SERIAL = re.compile(r"[2-7]\d{4}(?:[.,]\d+)?")
_EXCEL_EPOCH = date(1899, 12, 30)
_FIRST_YEAR_OF_TWO_DIGITS = 1960


class Written(NamedTuple):
    """`dates` has one reading under the key None, or, for a form like 01/02/03, one for each order that is valid."""

    dates: dict[DateOrder | None, date]
    clock: timedelta | None = None
    offset: timedelta | None = None


def read_date(text: str) -> Written | None:
    """
    >>> read_date("Dec 13, 2020").dates
    {None: datetime.date(2020, 12, 13)}
    >>> read_date("45306 16:00") == read_date("2024-01-15 16:00")
    True
    """
    if len(text := plain(text).strip()) > 60:
        return None
    if _SERIAL.fullmatch(text):
        days, fraction = divmod(float(text.replace(",", ".")), 1)
        since_midnight = timedelta(milliseconds=round(fraction * 86_400_000, -1))
        return Written({None: _EXCEL_EPOCH + timedelta(days)}, since_midnight)
    if not (found := _CLOCK.search(text)):
        dates = _dates(text)
        return Written(dates) if dates else None
    dates, clock = _dates(text[: found.start()]), _clock(found)
    if not dates or clock is None:
        return None
    sign, hours, minutes = found.group(7, 8, 9)
    offset = timedelta(hours=int(hours or 0), minutes=int(minutes or 0)) * (-1 if sign == "-" else 1)
    return Written(dates, clock, offset if found[6] else None)


def is_date(text: str) -> bool:
    """Plain numbers do not count: only a title or a position can make them dates."""
    text = text.strip()
    return len(text) >= 6 and not re.fullmatch(r"[-+]?\d*[.,]?\d*%?", text) and read_date(text) is not None


def read_month(text: str) -> date | None:
    """The first day of a month that is written without a day, and with a year of four digits.

    >>> read_month("FEB2027"), read_month("2027-02"), read_month("Feb-27")
    (datetime.date(2027, 2, 1), datetime.date(2027, 2, 1), None)
    """
    text = plain(text).strip()
    found = re.fullmatch(r"(?P<year>(?:19|20)\d\d)[-/](?P<month>\d\d?)", text)
    found = found or re.fullmatch(r"(?P<month>[^\W\d]+|\d\d?(?=[-/]))[-/. ]*(?P<year>(?:19|20)\d\d)", text)
    return found and _date(found["year"], _MONTHS.get(found["month"], found["month"]), "1")


def is_clock(text: str) -> bool:
    return bool(_CLOCK.fullmatch(text.strip().lower()))


def _clock(found: re.Match[str]) -> timedelta | None:
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    if hour > (12 if found[5] else 23) or minute > 59 or second > 59 or int(found[8] or 0) > 23:
        return None
    if found[5]:
        hour = hour % 12 + 12 * (found[5] == "pm")
    return timedelta(0, 3600 * hour + 60 * minute + second, int((found[4] or "")[:6].ljust(6, "0")))


@lru_cache(maxsize=1 << 16)
def _dates(text: str) -> dict[DateOrder | None, date]:
    readings: dict[DateOrder | None, tuple[str, str | int, str]] = {}
    if _SERIAL.fullmatch(text) and text.isdecimal():  # A serial day, with its time of day after it.
        return {None: _EXCEL_EPOCH + timedelta(int(text))}
    if compact := _COMPACT.fullmatch(text):
        readings[None] = compact[1], compact[2], compact[3]
    elif numeric := _NUMERIC.fullmatch(text):
        first, separator, second, third = numeric.groups()
        if len(first) == 4:
            readings[None] = first, second, third
        else:
            readings = {"dmy": (third, second, first), "mdy": (third, first, second)}
            if len(first) == 2 and separator != ".":
                readings["ymd"] = first, second, third
    else:
        parts = re.findall(r"\d+|[^\W\d]+", _FILLER.sub("", text))
        numbers = [part for part in parts if part.isdecimal()]
        months = [_MONTHS[part] for part in parts if part in _MONTHS]
        if len(parts) == 3 and len(numbers) == 2 and months:
            day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
            readings[None] = year, months[0], day
    return {order: when for order, parts_ in readings.items() if (when := _date(*parts_))}


def _date(year: str, month: str | int, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    first = _FIRST_YEAR_OF_TWO_DIGITS
    try:
        return date(int(year) if len(year) == 4 else first + (int(year) - first) % 100, int(month), int(day))
    except ValueError:
        return None
