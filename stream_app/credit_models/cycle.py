"""From a through-the-cycle grade to point-in-time PDs (Chawla, Forest and Aguais, equation 1 and section 2.2).

The credit-cycle index Z is standard normal over the cycle, and negative in bad times. The PDs are real-world.

>>> cycle = CreditCycle(CycleSettings())
>>> pd = cycle.ttc_pd("Baa2")
>>> good, bad = (1 - math.exp(-cycle.intensities(pd, z)[0]) for z in (1, -2))
>>> [round(100 * p, 2) for p in (good, pd, bad)]
[0.27, 0.45, 0.93]

To back-cast to a recognition date, take the grade of that date and `cycle.index(group, that_day, history)`.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from msgspec import Struct
from scipy.special import log_ndtr, ndtr, ndtri

from stream_app.arrays import Floats
from stream_app.credit_models.settings import MAX_INDEX, CycleSettings
from stream_app.events.ratings import DEFAULTED, find_notch
from stream_app.events.times import day_of_date

YEARS = 30
PATHS = 1_024
MEMORY_DAYS = 1_826  # The half-life of the average that stands for a group's long run.
_GRID_STEP = 0.25


class CycleHistory(Struct):
    """A group's log intensity less its long-run average, day by day. The first day counts as average."""

    days: list[int] = []
    gaps: list[float] = []  # Of the first days. The rest are worked out when they are needed.
    moves: list[float] = []

    def __post_init__(self) -> None:
        if not self.moves:  # Format 1 of the book stored only the gaps.
            self.moves = [gap - self._carried_into(index) for index, gap in enumerate(self.gaps)]

    def add(self, day: int, move: float | None) -> bool:
        """Sets any day's move, that of the group's `MarketSignal`, or with None removes the day. False for a copy."""
        index = bisect_left(self.days, day)
        known = slice(index, bisect_right(self.days, day))
        days, moves = ([], []) if move is None else ([day], [move])
        if self.moves[known] == moves:
            return False
        self.days[known], self.moves[known] = days, moves
        del self.gaps[index:]
        return True

    def gap_on(self, day: int) -> float:
        """At the last close up to `day`. 0 before the first."""
        known = bisect_right(self.days, day)
        for index in range(len(self.gaps), known):
            self.gaps.append(self._carried_into(index) + self.moves[index])
        return self.gaps[known - 1] if known else 0.0

    def _carried_into(self, index: int) -> float:
        if not index:
            return 0.0
        return float(self.gaps[index - 1] * 0.5 ** ((self.days[index] - self.days[index - 1]) / MEMORY_DAYS))


class CreditCycle:
    """Its simulations are slow, so they are kept, and shared by all cycles with the same settings."""

    def __init__(self, settings: CycleSettings) -> None:
        self._settings = settings
        self._pds = {grade.strip().upper(): pd for grade, pd in settings.pds.items()}
        notches = {_notch(grade): math.log(pd) for grade, pd in self._pds.items()}
        self._by_notch = [] if None in notches else sorted(notches.items())
        self._row_pds = [settings.pds[grade] for grade in settings.transitions]
        self._rows = {grade.strip().upper(): row for row, grade in enumerate(settings.transitions)}
        self._supplied = {
            group: ([day_of_date(when) for when in sorted(values)], [values[when] for when in sorted(values)])
            for group, values in settings.index.items()
        }
        # Equation 1 leaves f open. This stretch of the probit makes every rate average back to its long-run value.
        seen = 1 - settings.through_the_cycle
        variance = 1 + seen**2 - 2 * seen * settings.persistence
        self._stretch = math.sqrt(1 - settings.correlation + settings.correlation * variance)
        self._simulated = _simulations(settings.model_dump_json())

    def ttc_pd(self, grade: str) -> float | None:
        """None for default, and for a grade that is not on the scale. A scale of agency ratings covers every notch."""
        if (pd := self._pds.get(grade.strip().upper())) is not None:
            return pd
        if not self._by_notch or (notch := _notch(grade)) is None:
            return None
        return math.exp(np.interp(notch, *np.array(self._by_notch).T))

    def supplies(self, group: str) -> bool:
        return group in self._supplied

    def index(self, group: str, day: int, history: CycleHistory | None = None) -> float:
        """Z at the close of `day`: as supplied for the group, else from its history. 0 before the first value."""
        if group in self._supplied:
            return _as_of(day, *self._supplied[group])
        gap = history.gap_on(day) if history else 0.0
        return _within_range(-gap / self._settings.log_intensity_sd)

    def intensities(self, ttc_pd: float, z: float, grade: str | None = None) -> Floats:
        """The default intensity in each of the next `YEARS` years: survival to year n is exp(-sum of the first n).

        The first is equation 1, averaged over that year's change of Z. The others are interpolated in logarithms,
        between the matrix's rows and between simulated values of Z. Where several rows have this `ttc_pd`, the
        `grade` tells them apart; without it, the worst is taken.
        """
        node, along = divmod(_within_range(z) / _GRID_STEP, 1)
        table = (1 - along) * self._log_intensities(int(node)) + along * self._log_intensities(int(node) + 1)
        row, share = divmod(self._place(ttc_pd, grade), 1)
        intensities: Floats = np.exp((1 - share) * table[int(row)] + share * table[int(row) + (share > 0)])
        intensities[0] = -log_ndtr(-self._given(self._stretch * ndtri([ttc_pd]), z)[0])
        return intensities

    def conditioned_matrix(self, z: float) -> Floats:
        """Next year's migration rates at index `z`: a row for each grade; a column for each grade, then default."""
        rates: Floats = -np.diff(ndtr(self._given(self._thresholds, z)), append=0)
        return rates

    def path_factors(self, intensities: Floats, z: float, path: Sequence[float]) -> Floats:
        """What each coming year's intensity is multiplied by, if the index takes `path` and not its expected course.

        Today's PDs already expect the index to drift back from `z`. Each year's PD moves by the difference, as in
        equation 1.
        """
        rho, phi = self._settings.correlation, self._settings.persistence
        surprise = np.array(path) - _within_range(z) * phi ** np.arange(1, len(path) + 1)
        bounded = np.clip(intensities, 1e-12, 20)
        probits = ndtri(-np.expm1(-bounded)) - math.sqrt(rho / (1 - rho)) * surprise
        factors: Floats = -log_ndtr(-probits) / bounded
        return factors

    def _place(self, ttc_pd: float, grade: str | None) -> float:
        """Where a grade lies among the matrix's rows: 1.5 is half-way from the second to the third."""
        if grade and (row := self._rows.get(grade.strip().upper())) is not None:
            return row
        pds, notches = self._row_pds, [_notch(each) for each in self._rows]
        first, end = bisect_left(pds, ttc_pd * (1 - 1e-9)), bisect_right(pds, ttc_pd * (1 + 1e-9))
        if first < end:
            tied, notch = [each for each in notches[first:end] if each is not None], _notch(grade or "")
            if notch is None or len(tied) < end - first:
                return end - 1
            return float(np.interp(notch, tied, range(first, end)))
        if 0 < end < len(pds):
            return end - 1 + math.log(ttc_pd / pds[end - 1]) / math.log(pds[end] / pds[end - 1])
        return max(end - 1, 0)

    def _given(self, probits: Floats, z: float) -> Floats:
        """Equation 1: long-run probits as next year's, given today's index."""
        rho, phi = self._settings.correlation, self._settings.persistence
        expected = (self._settings.through_the_cycle + phi - 1) * _within_range(z)  # Of bZ + ΔZ.
        return (probits - math.sqrt(rho) * expected) / math.sqrt(1 - rho * phi**2)

    def _log_intensities(self, node: int) -> Floats:
        if node not in self._simulated:
            self._simulated[node] = np.log(self._simulate(node * _GRID_STEP))
        return self._simulated[node]

    def _simulate(self, start: float) -> Floats:
        """Intensities by starting grade and year, from each path's product of conditioned matrices."""
        rho, phi, b = self._settings.correlation, self._settings.persistence, self._settings.through_the_cycle
        grades = len(self._row_pds)
        z = np.full(PATHS, start)
        alive = np.tile(np.eye(grades), (PATHS, 1, 1))  # By path, starting grade and present grade.
        intensities = np.empty((grades, YEARS))
        for year, shock in enumerate(self._shocks):
            change = (phi - 1) * z + math.sqrt(1 - phi**2) * shock
            common = math.sqrt(rho) * (b * z + change)
            or_worse = ndtr((self._thresholds - common[:, None, None]) / math.sqrt(1 - rho))
            defaulted = (alive * or_worse[:, None, :, -1]).sum(axis=(0, 2))
            alive = alive @ -np.diff(or_worse)
            intensities[:, year] = np.log1p(defaulted / alive.sum(axis=(0, 2)))
            z += change
        return intensities

    @cached_property
    def _thresholds(self) -> Floats:
        """Probits of ending in each grade or worse. The master scale sets default; the matrix moves survivors."""
        moves = np.array(list(self._settings.transitions.values()))[:, :-1]
        tails = moves[:, ::-1].cumsum(axis=1)[:, ::-1]
        pds = np.array(self._row_pds)[:, None]
        or_worse = 1 - (1 - pds) * (1 - tails / tails[:, :1])
        return self._stretch * ndtri(np.hstack([or_worse, pds]))

    @cached_property
    def _shocks(self) -> Floats:
        """A Latin hypercube, by year and path. RandomState's stream, unlike Generator's, is the same in every numpy."""
        quantiles = ndtri((np.arange(PATHS) + 0.5) / PATHS)
        random = np.random.RandomState(0)
        return np.array([random.permutation(quantiles / quantiles.std()) for _ in range(YEARS)])


@lru_cache(maxsize=16)
def _simulations(settings_json: str) -> dict[int, Floats]:
    return {}


def _notch(grade: str) -> int | None:
    notch = find_notch(grade)
    return None if notch == DEFAULTED else notch


def _as_of(day: int, days: list[int], values: list[float]) -> float:
    known = bisect_right(days, day)
    return values[known - 1] if known else 0.0


def _within_range(z: float) -> float:
    return min(max(z, -MAX_INDEX), MAX_INDEX)
