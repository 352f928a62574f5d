"""Basis points, percent or decimals."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_app.arrays import Floats
from stream_app.files.cells.number_text import NumberColumns
from stream_app.files.options import Unit
from stream_app.files.refusal import Remedy, WrongFileError

_POWERS: dict[Unit, int] = {"decimal": 0, "percent": 2, "bp": 4}
_UNIT_NAMES = {"decimal": "decimals", "percent": "percent", "bp": "basis points"}


class Quantity(NamedTuple):
    """A kind of number, and how to tell its unit where the file does not name one.

    The `quantile` of a column's absolute values falls in one of the `bands`, which gives the unit. None there means
    that the size leaves it open, and the user must give the `flag`.
    """

    noun: str
    unit: Unit
    flag: str
    quantile: float
    bands: dict[float, Unit | None]  # By upper bound.
    doubt: str = ""  # What else the numbers may be, if the sizes leave the unit open.
    remedies: tuple[Remedy, ...] = ()  # For that case.


SPREAD = Quantity("spreads", "bp", "--unit", 0.5, {0.05: "decimal", 10: None, math.inf: "bp"})
COUPON = Quantity("coupons", "bp", "", 0.5, {0.2: "decimal", 10: "percent", math.inf: "bp"})
FRACTION = Quantity("fractions", "decimal", "", 0.5, {5: "decimal", math.inf: "percent"})
AMOUNT = Quantity("amounts", "decimal", "", 0.5, {math.inf: "decimal"})
RATE = Quantity("rates", "percent", "--rate-unit", 0.9, {0.3: None, 30: "percent", math.inf: None})
PERCENTAGE = Quantity("percentages", "percent", "--rate-unit", 0.9, {2: None, 200: "percent", math.inf: None})


class Scale:
    """Brings `columns` to their quantity's unit, from the one that a cell, the title, a flag or the sizes show."""

    def __init__(
        self, numbers: NumberColumns, quantity: Quantity, columns: Sequence[int], usual: Unit | None = None
    ) -> None:
        self._numbers = numbers
        self._quantity = quantity
        self._columns = columns
        self._usual = usual  # The vendor's, for when the sizes leave it open.

    def read(self, texts: list[str], title: str, stated: Unit | None, strict: bool) -> tuple[Floats, dict[int, str]]:
        """The values, and what is wrong with the cells that have none but should."""
        values, units, invalid = self._numbers.parse(texts, strict)
        wrong = {i: f"{title} {texts[i].strip()[:40]!r} is not a number" for i in invalid}
        bare = values.copy()
        for unit, cells in units.items():
            bare[cells] = np.nan
            values[cells] = self._convert(values[cells], unit)
            if self._quantity is AMOUNT or (stated and unit != stated):
                expected = f"in {_UNIT_NAMES[stated]}" if stated else "an amount"
                wrong |= {i: f"{title} {texts[i].strip()!r} is not {expected}" for i in cells}
            elif unit != self._quantity.unit and self._quantity.flag:
                self._numbers.body.place.note(f"{self._quantity.noun} are marked as {_UNIT_NAMES[unit]}")
        if (unmarked := ~np.isnan(bare) & (bare != 0)).any():
            values[unmarked] = self._convert(bare[unmarked], stated or self._unit)
        return values, wrong

    def _convert(self, values: Floats, unit: Unit) -> Floats:
        power = _POWERS[self._quantity.unit] - _POWERS[unit]
        with np.errstate(over="ignore"):
            return np.round(values * 10.0**power, 14 - _POWERS[self._quantity.unit]) if power else values

    @cached_property
    def _unit(self) -> Unit:
        body, quantity = self._numbers.body, self._quantity
        if asked := {"--unit": body.options.unit, "--rate-unit": body.options.rate_unit}.get(quantity.flag):
            return asked
        # Where the bands leave no doubt, the first rows are enough.
        counts = self._count([body.head.column(column) for column in self._columns])
        if quantity.flag or np.count_nonzero(counts) != 1:
            counts = self._count(body.survey(self._columns))
        band = int(counts.cumsum().searchsorted(quantity.quantile * counts.sum()))
        unit = list(quantity.bands.values())[band] or self._usual
        if unit is None:
            problem = (
                f"the file does not name the unit of its {quantity.noun}, and their sizes fit more than one: "
                f"give {quantity.flag} bp, percent or decimal"
            )
            units = (Remedy(f"the {quantity.noun} are in {n}", (quantity.flag, u)) for u, n in _UNIT_NAMES.items())
            if quantity.doubt:
                raise WrongFileError(body.place.name, quantity.doubt, quantity.remedies)
            raise body.place.error(problem, *units)
        if quantity.flag or unit != quantity.unit:
            hint = f" (if not, give {quantity.flag})" if quantity.flag else ""
            body.place.note(f"{quantity.noun} name no unit: taken as {_UNIT_NAMES[unit]}{hint}")
        return unit

    def _count(self, columns: Iterable[list[str]]) -> NDArray[np.int64]:
        bounds = list(self._quantity.bands)
        counts = np.zeros(len(bounds), np.int64)
        for texts in columns:
            values, units, _ = self._numbers.parse(texts)
            sizes = np.abs(np.delete(values, [i for cells in units.values() for i in cells]))
            counts += np.bincount(np.searchsorted(bounds, sizes[sizes > 0], "right"), minlength=len(bounds))
        return counts
