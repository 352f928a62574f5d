"""Whether an increase in default risk is large enough to count, and whether the risk is low enough not to.

Measures and limits are in basis points here. `share` scales every threshold: it is `exit_share` for an instrument whose
increase has been confirmed, and else 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from stream_app.arrays import Floats, Rows
from stream_app.compiled import inner
from stream_app.events.ratings import LAST_INVESTMENT_GRADE, find_notch
from stream_app.staging.settings import StagingSettings, Threshold

HAIR = 1e-9  # Rounding must not put 77 bp above 70 bp plus 10%.

_RULE = np.dtype([(name, float) for name in ("from_bp", "below_bp", "relative", "absolute", "spread", "at_once")])


class RiskVerdict(Struct, frozen=True, gc=False):
    """All that the rules need to know of today's measure and of the reference."""

    has_reference: bool = False
    met: int = -1  # The place of the first threshold that is met, or -1.
    is_low: bool = False
    at_once: bool = False  # A threshold that needs no confirmation is met in full.
    is_gap: bool = False  # Only the chaining of sources keeps it from being a significant increase.


class ThresholdTable(NamedTuple):
    """The policy's thresholds, and its mapping of intensities, as arrays."""

    rules: Rows
    neutral_bp: Floats
    real_bp: Floats


def threshold_table(settings: StagingSettings) -> ThresholdTable:
    rules = [
        (
            rule.from_bp,
            rule.below_bp or math.inf,
            rule.relative_pct or 0,
            rule.absolute_bp or 0,
            rule.spread_pct or 0,
            rule.at_once,
        )
        for rule in settings.thresholds
    ]
    neutral, real = (100 * np.array(column, float) for column in zip(*settings.real_world_pct, strict=True))
    return ThresholdTable(np.array(rules, _RULE), neutral, real)


@inner
def _mapped(known: Floats, wanted: Floats, value: float) -> float:
    """Interpolates in logarithms, and keeps the ratio at either end beyond it."""
    place = 0
    while place < len(known) and known[place] < value:
        place += 1
    low, high = max(place - 1, 0), min(place, len(known) - 1)
    slope = math.log(wanted[high] / wanted[low]) / math.log(known[high] / known[low]) if high > low else 1.0
    return wanted[low] * math.pow(value / known[low], slope)  # type: ignore[no-any-return]


@inner
def _limit(table: ThresholdTable, rule: Any, reference: float, share: float) -> float:
    """The measure above which the threshold is met."""
    before = reference + HAIR
    if not rule.from_bp <= before < rule.below_bp:
        return math.inf
    limit: float = max(before * (1 + share * rule.relative / 100), before + share * rule.absolute)
    if rule.spread:
        wider = _mapped(table.real_bp, table.neutral_bp, before) * (1 + share * rule.spread / 100)
        limit = max(limit, _mapped(table.neutral_bp, table.real_bp, wider))
    return limit


@inner
def first_met(table: ThresholdTable, reference: float, measured: float, share: float, only_at_once: bool) -> int:
    """The place of the first threshold that is met, or -1."""
    for place in range(len(table.rules)):
        rule = table.rules[place]
        if (rule.at_once or not only_at_once) and measured > _limit(table, rule, reference, share):
            return place
    return -1


@inner
def lowest_limit(table: ThresholdTable, reference: float, share: float) -> float:
    """The measure above which some threshold is met. It rises with the reference, as long as that is `in_one_band`."""
    lowest = math.inf
    for place in range(len(table.rules)):
        lowest = min(lowest, _limit(table, table.rules[place], reference, share))
    return lowest


@inner
def in_one_band(table: ThresholdTable, low: float, high: float) -> bool:
    """Whether the same thresholds apply to every reference from `low` to `high`."""
    for place in range(len(table.rules)):
        rule = table.rules[place]
        if low <= rule.from_bp <= high + HAIR or low <= rule.below_bp <= high + HAIR:
            return False
    return True


def threshold_words(rule: Threshold, share: float) -> str:
    parts = (rule.relative_pct, "%"), (rule.absolute_bp, " bp"), (rule.spread_pct, "% in spread terms")
    return " and ".join(f"{share * size:g}{unit}" for size, unit in parts if size is not None)


def low_risk_limit(settings: StagingSettings, grade: str | None) -> tuple[float, str]:
    """The highest measure that is exempt as low credit risk, and the words that go before it in a reason."""
    if settings.low_risk_bp and settings.investment_grade_bp is not None and (notch := find_notch(grade)) is not None:
        if notch > LAST_INVESTMENT_GRADE:
            return -math.inf, ""
        return settings.investment_grade_bp, f"rated {grade} and at most"
    return settings.low_risk_bp, "at most"
