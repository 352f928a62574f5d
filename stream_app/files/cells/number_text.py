"""Columns of numbers: empty cells, decimal marks and thousands."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stream_app.arrays import Floats
from stream_app.files.options import DecimalMark, Unit
from stream_app.files.refusal import Remedy

if TYPE_CHECKING:  # A body asks this module what its columns look like.
    from stream_app.files.formats.table import Body

_MISSING = re.compile(r"|[-–—.]+|n\.?[/.]?[adc]\.?|<na>|null|none|#(?:n/?[adv]|error).*|\$\$er.*", re.IGNORECASE)
_AS_NAN = dict.fromkeys(("", "#N/A N/A", "#N/A", "NA", "ND", "."), "nan")
_NUMBER = re.compile(r"([-+]?)[$€£¥]? ?([-+]?)([\d.,' ]*\d\.?)(e[-+]?\d+)? ?(%|bps?|[$€£¥])?", re.ASCII | re.IGNORECASE)
_PLAIN = re.compile(r"\d+(?:\.\d*)?")
_FORMS: dict[DecimalMark, re.Pattern[str]] = {
    "point": re.compile(r"(?:\d*|[1-9]\d{0,2}([,' ])\d{3}(?:\1\d{3})*)(?:\.\d*)?"),
    "comma": re.compile(r"(?:\d*|[1-9]\d{0,2}([.' ])\d{3}(?:\1\d{3})*)(?:,\d*)?"),
}


class _Written(NamedTuple):
    values: dict[DecimalMark, float]
    unit: Unit | None


def is_missing(text: str) -> bool:
    """Whether the cell is one of the vendors' ways to say that there is no value."""
    return bool(_MISSING.fullmatch(text.strip()))


def is_number(text: str) -> bool:
    return _read_number(text) is not None


def rough_number(text: str) -> float | None:
    """For judging sizes before the decimal mark is known: 1,234 is taken as the smaller of its readings."""
    return min(written.values.values(), key=abs) if (written := _read_number(text)) else None


@lru_cache(maxsize=1 << 16)
def _read_number(text: str) -> _Written | None:
    text = unicodedata.normalize("NFKC", text).strip().replace("−", "-").replace("’", "'")
    if len(text) > 60 or not (found := _NUMBER.fullmatch(text)) or (found[1] and found[2]):
        return None
    sign, digits, exponent, suffix = found[1] + found[2], found[3], found[4] or "", (found[5] or "").lower()
    values = {}
    for mark, form in _FORMS.items():
        if parts := form.fullmatch(digits):
            bare = digits.replace(parts[1], "") if parts[1] else digits
            values[mark] = float(sign + bare.replace(",", ".") + exponent)
    unit: Unit | None = "percent" if suffix == "%" else "bp" if suffix.startswith("b") else None
    return _Written(values, unit) if values and all(map(math.isfinite, values.values())) else None


class NumberColumns:
    """Reads the numbers in `columns`, which share a decimal mark."""

    def __init__(self, body: "Body", columns: Sequence[int]) -> None:
        self.body = body
        self._columns = columns
        head = "".join("".join(body.head.column(column)) for column in columns)
        plain = body.table.writes_decimal_points and "," not in head and body.options.decimal != "comma"
        self._points_are_decimal = plain or (self._evidence.keys() <= {"point"} and self._mark() == "point")

    def parse(self, texts: list[str], strict: bool = False) -> tuple[Floats, dict[Unit, list[int]], list[int]]:
        """Gives the values (NaN for none), the positions of the cells that name a unit, and those that are no number.

        The text NaN counts as no number if `strict`. Otherwise it is an empty cell, as pandas and MATLAB write one.
        """
        values = self._all_at_once(texts)
        units: dict[Unit, list[int]] = {}
        invalid = []
        seen: dict[str, tuple[float, Unit | None] | None] = {}
        doubtful = (~np.isfinite(values)).nonzero()[0].tolist()
        for i in doubtful:
            if (text := texts[i]) in _AS_NAN:
                continue
            if text not in seen:
                seen[text] = self._one(text, strict)
            if (number := seen[text]) is None:
                values[i] = np.nan
                invalid.append(i)
            else:
                values[i], unit = number
                if unit:
                    units.setdefault(unit, []).append(i)
        return values, units, invalid

    def _all_at_once(self, texts: list[str]) -> Floats:
        """NaN for the cells, or all of them, that need a closer look."""
        joined = "\n".join(texts)
        usable = "_" not in joined and (self._points_are_decimal or "." not in joined)  # float() takes 1_000.
        if usable and "," in joined and not self._points_are_decimal and self._mark() == "comma":
            texts = joined.replace(",", ".").split("\n") if joined.count("\n") < len(texts) else texts
        attempts = texts, map(_AS_NAN.get, texts, texts), (text if _PLAIN.fullmatch(text) else "nan" for text in texts)
        for attempt in attempts if usable else ():
            with suppress(ValueError):
                return np.fromiter(map(float, attempt), np.float64, len(texts))
        return np.full(len(texts), np.nan)

    def _one(self, text: str, strict: bool) -> tuple[float, Unit | None] | None:
        if (written := _read_number(text)) is None:
            return (np.nan, None) if is_missing(text) or (not strict and text.strip().lower() == "nan") else None
        readings = set(written.values.values())
        if len(readings) == 1:
            return readings.pop(), written.unit
        return written.values["point" if self._points_are_decimal and "." in text else self._mark()], written.unit

    def _mark(self) -> DecimalMark:
        """For a number like 1,234, which reads both ways."""
        shown = [mark for mark in _FORMS if mark in self._evidence]
        if len(shown) == 1:
            if shown[0] == "comma":
                self.body.place.note("numbers have decimal commas")
            return shown[0]
        if self.body.options.decimal or "both" not in self._evidence:
            return self.body.options.decimal or "point"
        raise self.body.place.error(
            f"the file does not show whether the mark in {self._evidence['both']!r} is decimal or for thousands: "
            "give --decimal point or --decimal comma",
            *(Remedy(f"the decimal mark is the {mark}", ("--decimal", mark)) for mark in _FORMS),
        )

    @cached_property
    def _evidence(self) -> dict[str, str]:
        """An example of a number that needs a decimal point, one that needs a comma, and one that reads both ways."""
        examples: dict[str, str] = {}
        for texts in self.body.survey(self._columns):
            joined = "".join(texts)
            marks = {mark for mark, sign in (("point", "."), ("comma", ",")) if sign in joined}
            for text in dict.fromkeys(texts) if marks - examples.keys() else ():
                if (written := _read_number(text)) and len(written.values) == 1:
                    examples.setdefault(next(iter(written.values)), text)
                elif written and len(set(written.values.values())) > 1:
                    examples.setdefault("both", text.strip())
        return examples
