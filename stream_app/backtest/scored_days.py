"""Which days of a name's history count, and as what. docs/backtest.md defines the terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stream_app.backtest.rating_record import Period, first_of_each_run
from stream_app.detection.weekdays import QUOTED_DAYS_A_YEAR

WARM_UP_DAYS = 365
SAME_DOWNGRADE_DAYS = 180
YEAR_DAYS = 365  # The horizon of a forecast, and the distance from a cut at which time is quiet.
QUOTE_AGE_DAYS = 45  # How long after a quote a name still counts as watched.
KNOWN_DAYS = 290  # Of the year ahead, at least this much must be covered to say that no cut came.

DayNumbers = NDArray[np.int64]
Flags = NDArray[np.bool_]


def month_ends(first: int, last: int) -> DayNumbers:
    """The last days of months, from `first` to `last`, both included.

    >>> month_ends(30, 88).astype("datetime64[D]").astype(str).tolist()
    ['1970-01-31', '1970-02-28']
    """
    months = np.array([first, last + 1], "datetime64[D]").astype("datetime64[M]")
    return (np.arange(*months) + 1).astype("datetime64[D]").astype(np.int64) - 1


@dataclass(frozen=True)
class ScoredDays:
    quoted: DayNumbers  # Rising, as are the cuts.
    cuts: Sequence[int]
    covered: Sequence[Period] | None = None  # When its ratings are complete, if that is known.
    since: int | None = None
    record_ends: int = 2**31  # Without `covered`: the last day of the whole history.

    def is_scored(self, when: DayNumbers) -> Flags:
        """For each day, whether it is past the name's first year and within its quotes and its ratings' coverage."""
        started: Flags = when >= max(self.quoted[0] + WARM_UP_DAYS, self.since or 0)
        if self.covered is None:
            return started & (when <= int(self.quoted[-1]))
        inside: Flags = np.zeros(len(when), np.bool_)
        for first, last in self.covered:
            inside |= (first <= when) & (when <= last)
        return started & inside & self.is_watched(when)

    def is_watched(self, when: DayNumbers) -> Flags:
        """For each day, whether the name had a quote in the QUOTE_AGE_DAYS up to it."""
        last_quote = self.quoted[np.searchsorted(self.quoted, when, "right") - 1]
        return (last_quote <= when) & (when - last_quote <= QUOTE_AGE_DAYS)

    def is_quiet(self, when: DayNumbers) -> Flags:
        """For each day, whether it is scored and more than a year from every cut."""
        usable = self.is_scored(when) if self.covered is None else self._outcome_is_known(when)
        return usable & (self._cuts_between(when - YEAR_DAYS, when + YEAR_DAYS) < 1)

    def cut_follows(self, when: DayNumbers) -> Flags:
        """For each day, whether a cut comes within the next year."""
        return self._cuts_between(when + 1, when + YEAR_DAYS) > 0

    @cached_property
    def downgrades(self) -> DayNumbers:
        days = np.array(first_of_each_run(list(self.cuts), SAME_DOWNGRADE_DAYS), np.int64)
        return days[self.is_scored(days)]

    @cached_property
    def forecast_days(self) -> DayNumbers:
        """The month ends of which it is known whether a cut followed."""
        return self._month_ends[self._outcome_is_known(self._month_ends)]

    @cached_property
    def quiet_sample(self) -> tuple[DayNumbers, int]:
        """The days by which quiet time is measured, and how many of them make a year."""
        if self.covered is None and len(self.quoted) > 1 and np.median(np.diff(self.quoted)) == 1:
            return self.quoted[self.is_quiet(self.quoted)], QUOTED_DAYS_A_YEAR
        ends = self._month_ends
        return ends[self.is_quiet(ends) & self.is_watched(ends)], 12

    @cached_property
    def _month_ends(self) -> DayNumbers:
        return month_ends(self.quoted[0], self.quoted[-1] + QUOTE_AGE_DAYS)

    def _outcome_is_known(self, when: DayNumbers) -> Flags:
        ahead = np.zeros(len(when), np.int64)
        for first, last in [(0, self.record_ends)] if self.covered is None else self.covered:
            ahead += (np.minimum(last, when + YEAR_DAYS) - np.maximum(first, when)).clip(min=0)
        return self.is_scored(when) & self.is_watched(when) & (ahead >= KNOWN_DAYS)

    def _cuts_between(self, first: DayNumbers, last: DayNumbers) -> DayNumbers:
        return np.searchsorted(self.cuts, last, "right") - np.searchsorted(self.cuts, first, "left")
