"""The outcomes of many names as a few figures, each with its interval. docs/backtest.md defines them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, gammaincinv

from stream_app.arrays import Floats
from stream_app.backtest.outcomes import Outcome

RESAMPLES = 2_000
FEWEST_NAMES = 10  # To resample.
_TAILS = (0.025, 0.975)


class ScoreColumn(NamedTuple):
    title: str
    short_title: str
    style: str  # A format specification.


# Those that tables show.
MEASURES = {
    "caught": ScoreColumn("Downgrades caught", "Caught", ".0%"),
    "by_chance": ScoreColumn("Caught by chance", "Chance", ".0%"),
    "median_lead_days": ScoreColumn("Median lead, days", "Lead, days", ",.0f"),
    "false_alarms_per_year": ScoreColumn("False alarms a year", "False/year", ".2f"),
    "quiet_share": ScoreColumn("Quiet time under alarm", "Quiet share", ".0%"),
    "precision": ScoreColumn("Precision", "Precision", ".0%"),
}

Interval = tuple[float, float]


class Estimate(NamedTuple):
    value: float | None  # None where there is nothing to divide by.
    interval: Interval | None = None  # 95%.

    def texts(self, style: str) -> tuple[str, str]:
        value = "–" if self.value is None else format(self.value, style)
        return value, "–".join(format(end, style) for end in self.interval or ())


@dataclass(frozen=True, slots=True)
class Score:
    downgrades: int
    downgrades_caught: int
    false_alarms: int
    quiet_years: float
    defaults: int
    defaults_warned: int
    estimates: dict[str, Estimate]  # The MEASURES, and `base_rate`.

    def as_fields(self) -> dict[str, Any]:
        counts = ("downgrades", "downgrades_caught", "false_alarms", "quiet_years", "defaults", "defaults_warned")
        fields = {name: getattr(self, name) for name in counts}
        for name, estimate in self.estimates.items():
            fields[name], fields[f"{name}_interval"] = estimate
        return fields


def _fractions(outcome: Outcome) -> dict[str, tuple[float, float]]:
    """What the name adds to the top and to the bottom of each figure that is a ratio."""
    return {
        "caught": (len(outcome.leads), len(outcome.downgrades)),
        "by_chance": (sum(outcome.chances), len(outcome.chances)),
        "false_alarms_per_year": (len(outcome.false_alarms), outcome.quiet_years),
        "quiet_share": (outcome.quiet_years_under_alarm, outcome.quiet_years),
        "precision": (outcome.months_under_alarm_before_a_cut, outcome.months_under_alarm),
        "base_rate": (outcome.months_before_a_cut, outcome.months),
    }


def score(outcomes: Sequence[Outcome]) -> Score:
    """The figures over all these names, each with its 95% interval.

    The intervals come from resampling the names, since one name's alarms are not independent. With too few names for
    that, or no variation among them, `caught` and `false_alarms_per_year` get exact intervals instead.
    """
    keys = [*_fractions(Outcome()), "median_lead_days"]
    tops, bottoms = np.array([list(_fractions(outcome).values()) for outcome in outcomes], float).T
    by_lead = sorted((lead, name) for name, outcome in enumerate(outcomes) for lead in outcome.leads)
    leads, owners = np.array(by_lead, np.int64).reshape(-1, 2).T

    def figures(times_drawn: NDArray[np.int64]) -> Floats:
        bottom, drawn = bottoms @ times_drawn, leads.repeat(times_drawn[owners])
        ratios = tops @ times_drawn / np.where(bottom > 0, bottom, np.nan)
        # `drawn` is sorted, so this is its median.
        median = (drawn[(len(drawn) - 1) // 2] + drawn[len(drawn) // 2]) / 2 if len(drawn) else np.nan
        return np.array([*ratios.tolist(), median])

    names = len(outcomes)
    intervals: dict[str, Interval | None] = dict.fromkeys(keys)
    if names >= FEWEST_NAMES:
        random = np.random.default_rng(0)
        draws = [figures(np.bincount(random.integers(names, size=names), minlength=names)) for _ in range(RESAMPLES)]
        intervals = dict(zip(keys, map(_middle_of, np.array(draws).T), strict=True))
    downgrades, false_alarms = sum(len(o.downgrades) for o in outcomes), sum(len(o.false_alarms) for o in outcomes)
    years = sum(outcome.quiet_years for outcome in outcomes)
    intervals["caught"] = intervals["caught"] or _binomial_interval(len(leads), downgrades)
    intervals["false_alarms_per_year"] = intervals["false_alarms_per_year"] or _poisson_interval(false_alarms, years)
    return Score(
        downgrades=downgrades,
        downgrades_caught=len(leads),
        false_alarms=false_alarms,
        quiet_years=years,
        defaults=sum(outcome.defaults for outcome in outcomes),
        defaults_warned=sum(outcome.defaults_warned for outcome in outcomes),
        estimates={
            key: Estimate(None if np.isnan(value) else value, intervals[key])
            for key, value in zip(keys, figures(np.ones(names, np.int64)).tolist(), strict=True)
        },
    )


def _middle_of(draws: Floats) -> Interval | None:
    if not len(draws := draws[~np.isnan(draws)]):
        return None
    low, high = np.quantile(draws, _TAILS).tolist()
    return (low, high) if high - low > 1e-9 else None


def _binomial_interval(hits: int, trials: int) -> Interval | None:
    if not trials:
        return None
    misses = trials - hits
    low = float(betaincinv(hits, misses + 1, _TAILS[0])) if hits else 0.0
    return low, float(betaincinv(hits + 1, misses, _TAILS[1])) if misses else 1.0


def _poisson_interval(count: int, years: float) -> Interval | None:
    if not years:
        return None
    low = float(gammaincinv(count, _TAILS[0])) if count else 0.0
    return low / years, float(gammaincinv(count + 1, _TAILS[1])) / years
