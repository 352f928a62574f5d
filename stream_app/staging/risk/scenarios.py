"""Forward-looking scenarios: what each makes of a PD curve, and the curve that they give when weighted."""

import math
from bisect import bisect_right
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_app.arrays import Floats
from stream_app.events.times import day_of_date
from stream_app.staging.risk.curves import PdCurve
from stream_app.staging.risk.estimates import Estimator, NotYetError, PdEstimate
from stream_app.staging.settings import BASE_SCENARIO, Scenario, StagingSettings
from stream_app.staging.timeline.history import History
from stream_app.staging.timeline.steps import NEVER, closing, last_close

_YEARS = np.arange(1.0, 51)  # A scenario's curve has a knot at each of these, and at those of the curve it comes from.
_KEPT_CURVES = 50_000  # About a kilobyte each.


class ScenarioStart(NamedTuple):
    """Which forecast is in force on a day, and the credit-cycle index from which its paths set out."""

    forecast: int = 0
    z: float = 0.0


_NO_FORECAST = ScenarioStart()


class ScenarioPath(NamedTuple):
    """A scenario with its factors as arrays by year. The last of each holds for all later years."""

    given: Scenario
    pd_factors: Floats
    lgd_factors: Floats
    ead_factors: Floats


class Scenarios:
    def __init__(self, history: History, estimator: Estimator, settings: StagingSettings) -> None:
        self._history, self._estimator = history, estimator
        self._decide, self._need_index = settings.stages_on_scenarios, settings.has_index_paths
        dates = sorted({each.since for each in settings.scenarios if each.since})
        self._starts = list(map(day_of_date, dates))
        self.forecasts = [
            [_path(each) for each in settings.scenarios if each.since == since] or [_path(BASE_SCENARIO)]
            for since in (None, *dates)
        ]
        self._is_plain = not any(each.moves_pds for each in settings.scenarios)
        self._curves = lru_cache(maxsize=_KEPT_CURVES // (1 + max(map(len, self.forecasts))))(self._condition)

    def outlook(self, group: str | None, day: int, known: int) -> ScenarioStart:
        """`known` is the last day whose closes may be used. Raises NotYetError if the index has not reached it."""
        if not self._starts and not self._need_index:
            return _NO_FORECAST
        if self._need_index and known > self._history.clock:
            raise NotYetError
        return ScenarioStart(
            bisect_right(self._starts, day), self._history.index(group, known) if self._need_index else 0.0
        )

    def first_outlook(self, group: str | None, recognised: int, step: int) -> ScenarioStart:
        """That of the day of recognition, as far as it is known at `step`."""
        if not self._starts and not self._need_index:
            return _NO_FORECAST
        return self.outlook(group, recognised, min(last_close(step), recognised))

    def next_forecast(self, day: int) -> int:
        """The step at which the next one comes into force, or NEVER."""
        index = bisect_right(self._starts, day)
        return closing(self._starts[index]) if index < len(self._starts) else NEVER

    def curves(self, estimate: PdEstimate, outlook: ScenarioStart) -> tuple[PdCurve, tuple[PdCurve, ...]] | None:
        """The curve that stages and published PDs rest on, and the curve of each scenario if they are not all that.

        None if the estimate has no curve.
        """
        if (curve := self._estimator.curve(estimate)) is None:
            return None
        return (curve, ()) if self._is_plain else self._curves(curve, outlook)

    def _condition(self, plain: PdCurve, outlook: ScenarioStart) -> tuple[PdCurve, tuple[PdCurve, ...]]:
        years, intensities = np.frombuffer(plain).reshape(-1, 2).T
        grid = np.union1d(years, _YEARS)
        grid = np.append(grid[grid > 0], grid[-1] + 1)
        on_grid = intensities[np.minimum(np.searchsorted(years, grid), len(years) - 1)]
        year, paths = np.ceil(grid).astype(int) - 1, self.forecasts[outlook.forecast]
        conditioned = []
        for path in paths:
            factors = path.pd_factors.take(year, mode="clip")
            if index := path.given.index:
                yearly = np.diff(_hazards_to(_YEARS[: len(index)], years, intensities), prepend=0)
                shifts = np.append(self._history.cycle.path_factors(yearly, outlook.z, index), 1.0)
                factors = factors * shifts.take(year, mode="clip")
            conditioned.append(on_grid * factors)
        curves = tuple(np.column_stack([grid, each]).tobytes() for each in conditioned)
        return _weighted(grid, conditioned, [path.given.weight for path in paths]) if self._decide else plain, curves


def _weighted(grid: Floats, intensities: list[Floats], weights: list[float]) -> PdCurve:
    """At each knot, its survival is the weighted mean of the scenarios'."""
    spans = np.diff(grid, prepend=0)
    logs = np.array([[math.log(weight)] for weight in weights]) - (np.array(intensities) * spans).cumsum(axis=1)
    hazards = math.log(sum(weights)) - np.logaddexp.reduce(logs, axis=0)
    return np.column_stack([grid, np.maximum(np.diff(hazards, prepend=0), 0) / spans]).tobytes()


def _hazards_to(ends: Floats, years: Floats, intensities: Floats) -> Floats:
    starts = np.append(0.0, years[:-1])
    before = np.append(0.0, (intensities * (years - starts))[:-1].cumsum())
    piece = np.minimum(np.searchsorted(years, ends), len(years) - 1)
    hazards: Floats = before[piece] + intensities[piece] * (ends - starts[piece])
    return hazards


def _path(scenario: Scenario) -> ScenarioPath:
    factors = scenario.pd_factor, scenario.lgd_factor, scenario.ead_factor
    return ScenarioPath(scenario, *(np.array(each, float, ndmin=1) for each in factors))
