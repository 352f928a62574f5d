"""Alarms against downgrades. docs/backtest.md defines the terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, gammaincinv

from stream_app.arrays import Floats
from stream_app.backtest.alarms import Alarm
from stream_app.detection.weekdays import QUOTED_DAYS_A_YEAR

WARM_UP_DAYS = 365
SAME_DOWNGRADE_DAYS = 180
QUIET_DAYS = 365
RESAMPLES = 2_000
FEWEST_NAMES = 10  # To resample.
_TAILS = (0.025, 0.975)


class Measure(NamedTuple):
    title: str
    short_title: str
    style: str  # A format specification.


MEASURES = {
    "caught": Measure("Downgrades caught", "Caught", ".0%"),
    "median_lead_days": Measure("Median lead, days", "Lead, days", ",.0f"),
    "false_alarms_per_year": Measure("False alarms a year", "False/year", ".2f"),
    "quiet_share": Measure("Quiet time under alarm", "Quiet share", ".0%"),
}

Interval = tuple[float, float]


class Downgrade(NamedTuple):
    day: int
    lead_days: int | None  # None if it was missed.


@dataclass(frozen=True, slots=True)
class Outcome:
    """How one rule did on one name."""

    alarms: Sequence[Alarm]
    downgrades: Sequence[Downgrade]
    false_alarms: Sequence[Alarm]
    quiet_days: int
    quiet_days_under_alarm: int

    @property
    def leads(self) -> list[int]:
        return [lead for _, lead in self.downgrades if lead is not None]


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
    caught: Estimate
    median_lead_days: Estimate
    false_alarms_per_year: Estimate
    quiet_share: Estimate

    @property
    def estimates(self) -> dict[str, Estimate]:
        return {name: getattr(self, name) for name in MEASURES}

    def as_fields(self) -> dict[str, Any]:
        fields: dict[str, Any] = {
            "downgrades": self.downgrades,
            "downgrades_caught": self.downgrades_caught,
            "false_alarms": self.false_alarms,
            "quiet_years": self.quiet_years,
        }
        for name, estimate in self.estimates.items():
            fields[name], fields[f"{name}_interval"] = estimate
        return fields


def judge(days: NDArray[np.int64], cuts: Sequence[int], alarms: Sequence[Alarm]) -> Outcome:
    """`days` are those on which the name was quoted. All three are in time order."""
    start = days[0] + WARM_UP_DAYS

    def is_quiet(when: NDArray[np.int64]) -> NDArray[np.bool_]:
        nearby = np.searchsorted(cuts, when + QUIET_DAYS, "right") - np.searchsorted(cuts, when - QUIET_DAYS, "left")
        quiet: NDArray[np.bool_] = (when >= start) & (nearby == 0)
        return quiet

    def lead(cut: int) -> int | None:
        return next((cut - alarm.raised for alarm in alarms if alarm.raised < cut <= alarm.cleared), None)

    raised, cleared = np.array(alarms, np.int64).reshape(-1, 2).T
    quiet = days[is_quiet(days)]
    return Outcome(
        alarms=alarms,
        downgrades=[
            Downgrade(cut, lead(cut))
            for i, cut in enumerate(cuts)
            if start <= cut <= days[-1] and (i == 0 or cut - cuts[i - 1] > SAME_DOWNGRADE_DAYS)
        ],
        false_alarms=list(compress(alarms, is_quiet(raised))),
        quiet_days=len(quiet),
        quiet_days_under_alarm=int((np.searchsorted(quiet, cleared) - np.searchsorted(quiet, raised)).sum()),
    )


def score(outcomes: Sequence[Outcome]) -> Score:
    """Over names. The intervals come from resampling them, since one name's alarms are not independent.

    With too few names for that, or no variation among them, the two counts get exact intervals instead.
    """
    counts = np.array(
        [
            (len(o.downgrades), len(o.leads), len(o.false_alarms), o.quiet_days, o.quiet_days_under_alarm)
            for o in outcomes
        ]
    )
    by_lead = sorted((lead, name) for name, outcome in enumerate(outcomes) for lead in outcome.leads)
    leads, owners = np.array(by_lead, np.int64).reshape(-1, 2).T

    def figures(times_drawn: NDArray[np.int64]) -> list[float]:
        downgrades, caught, false_alarms, quiet, under_alarm = (times_drawn @ counts).tolist()
        return [
            caught / downgrades if downgrades else np.nan,
            float(np.median(leads.repeat(times_drawn[owners]))) if caught else np.nan,
            false_alarms * QUOTED_DAYS_A_YEAR / quiet if quiet else np.nan,
            under_alarm / quiet if quiet else np.nan,
        ]

    names = len(outcomes)
    values = [None if np.isnan(value) else value for value in figures(np.ones(names, np.int64))]
    intervals: list[Interval | None] = [None] * len(values)
    if names >= FEWEST_NAMES:
        random = np.random.default_rng(0)
        draws = [figures(np.bincount(random.integers(names, size=names), minlength=names)) for _ in range(RESAMPLES)]
        intervals = [_middle_of(column) for column in np.array(draws).T]
    downgrades, caught, false_alarms, quiet, _ = counts.sum(axis=0).tolist()
    years = quiet / QUOTED_DAYS_A_YEAR
    return Score(
        downgrades=downgrades,
        downgrades_caught=caught,
        false_alarms=false_alarms,
        quiet_years=years,
        caught=Estimate(values[0], intervals[0] or _binomial_interval(caught, downgrades)),
        median_lead_days=Estimate(values[1], intervals[1]),
        false_alarms_per_year=Estimate(values[2], intervals[2] or _poisson_interval(false_alarms, years)),
        quiet_share=Estimate(values[3], intervals[3]),
    )


def _middle_of(draws: Floats) -> Interval | None:
    if not len(draws := draws[~np.isnan(draws)]):
        return None
    low, high = np.quantile(draws, _TAILS).tolist()
    return (low, high) if low < high else None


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
