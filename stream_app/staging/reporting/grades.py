"""Exposure by credit risk grade and stage (IFRS 7, 35M)."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable

from stream_app.events.ratings import DEFAULTED, SP_SCALE, find_notch
from stream_app.events.stage import Stage
from stream_app.staging.reporting.disclosure import CLASSES, ByClass, by_class, cents, class_of, gross_cents

_BANDS_PCT = (0, 0.15, 0.25, 0.5, 0.75, 2.5, 10, 100)  # The PD scale of Basel's disclosure template CR6.


class GradeRow(ByClass):
    currency: str
    amount: str  # gross, undrawn or allowance
    grade: str


def by_grade(positions: Iterable[Stage]) -> list[GradeRow]:
    """Agency grades by their letters, then other grades, then the unrated in bands of their 12-month PD."""
    cells: Counter[tuple[str, str, str, str]] = Counter()
    places: dict[tuple[str, str], tuple[int, float]] = {}
    for each in (each for each in positions if each.kind != "derecognised"):
        column = class_of(each)
        grade, place = _grade_of(each)
        places[each.currency, grade] = min(place, places.get((each.currency, grade), place))
        places[each.currency, "total"] = (9, 0)
        for amount, size in (
            ("gross", gross_cents(each)),
            ("undrawn", cents(each.undrawn)),
            ("allowance", cents(each.ecl)),
        ):
            for row in (grade, "total"):
                cells[each.currency, amount, row, column] += size
    rows = []
    for currency in sorted({currency for currency, _ in places}):
        grades = sorted((place, grade) for (code, grade), place in places.items() if code == currency)
        for amount in ("gross", "undrawn", "allowance"):
            if amount != "undrawn" or any(cells[currency, amount, "total", column] for column in CLASSES):
                for _, grade in grades:
                    line = [cells[currency, amount, grade, column] for column in CLASSES]
                    rows.append(GradeRow(currency, amount, grade, **by_class(line)))
    return rows


def _grade_of(position: Stage) -> tuple[str, tuple[int, float]]:
    """Its row, and where that row goes."""
    if (notch := find_notch(position.grade)) is not None:
        return SP_SCALE[notch].rstrip("+-"), (4 if notch == DEFAULTED else 0, notch)
    if position.grade:
        return f"grade {position.grade}", (1, position.pd_12m or math.inf)
    if position.pd_12m is None:
        return "unrated, no PD", (3, 0)
    band = min(bisect_right(_BANDS_PCT, 100 * position.pd_12m), len(_BANDS_PCT) - 1)
    return f"unrated, PD {_BANDS_PCT[band - 1]:g}% to {_BANDS_PCT[band]:g}%", (2, band)
