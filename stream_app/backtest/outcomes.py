"""How one rule did on each name."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from stream_app.backtest.alarms import Alarm, is_under_alarm
from stream_app.backtest.scored_days import YEAR_DAYS, DayNumbers, Flags, ScoredDays


class Downgrade(NamedTuple):
    day: int
    lead_days: int | None  # None if it was missed.
    chance: float | None = None  # The share of the name's peers that were under alarm. None if it had no peers.


@dataclass(frozen=True, slots=True, kw_only=True)
class Outcome:
    alarms: Sequence[Alarm] = ()
    downgrades: Sequence[Downgrade] = ()
    false_alarms: Sequence[Alarm] = ()
    quiet_years: float = 0
    quiet_years_under_alarm: float = 0
    months: int = 0  # Month ends of which it is known whether a cut followed.
    months_before_a_cut: int = 0
    months_under_alarm: int = 0
    months_under_alarm_before_a_cut: int = 0
    defaults: int = 0
    defaults_warned: int = 0

    @property
    def leads(self) -> list[int]:
        return [downgrade.lead_days for downgrade in self.downgrades if downgrade.lead_days is not None]

    @property
    def chances(self) -> list[float]:
        return [downgrade.chance for downgrade in self.downgrades if downgrade.chance is not None]


def judge(
    days: ScoredDays,
    alarms: Sequence[Alarm],
    chances: Mapping[int, float] | None = None,
    defaults: Sequence[int] = (),
    worsened: Sequence[int] = (),
) -> Outcome:
    """One name's outcome under one rule.

    `chances` are by the day of the downgrade. `defaults` and `worsened` are the days of its defaults and of those
    alerts.
    """

    def lead(cut: int) -> int | None:
        return next((cut - alarm.raised for alarm in alarms if alarm.raised < cut <= alarm.cleared), None)

    raised = np.array([alarm.raised for alarm in alarms], np.int64)
    quiet, a_year = days.quiet_sample
    under_alarm, cut_follows = is_under_alarm(alarms, days.forecast_days), days.cut_follows(days.forecast_days)
    # A name's quotes often end some months before it defaults.
    watched = [day for day in defaults if day >= (days.since or 0) and any(_in_year_before(day, days.quoted))]
    messages = np.array([*raised, *worsened], np.int64)
    return Outcome(
        alarms=alarms,
        downgrades=[Downgrade(cut, lead(cut), (chances or {}).get(cut)) for cut in days.downgrades.tolist()],
        false_alarms=list(compress(alarms, days.is_quiet(raised))),
        quiet_years=len(quiet) / a_year,
        quiet_years_under_alarm=int(is_under_alarm(alarms, quiet).sum()) / a_year,
        months=len(cut_follows),
        months_before_a_cut=int(cut_follows.sum()),
        months_under_alarm=int(under_alarm.sum()),
        months_under_alarm_before_a_cut=int((under_alarm & cut_follows).sum()),
        defaults=len(watched),
        defaults_warned=sum(any(_in_year_before(day, messages)) for day in watched),
    )


def _in_year_before(day: int, when: DayNumbers) -> Flags:
    return (day - YEAR_DAYS <= when) & (when < day)


def chances_of_a_catch(
    names: Mapping[str, ScoredDays], groups: Mapping[str, str], alarms: Mapping[str, Sequence[Alarm]]
) -> dict[str, dict[int, float]]:
    """For each name and downgrade, the share of the group's other scored names whose alarms would have caught it.

    Alarms and downgrades both bunch in bad times, so this is well above the share of quiet time under alarm.
    """
    members = defaultdict(list)
    for entity in names:
        members[groups.get(entity, "")].append(entity)
    chances = {}
    for entities in members.values():
        cuts = np.unique(np.concatenate([names[entity].downgrades for entity in entities]))
        scored, standing = np.zeros((2, len(cuts)), np.int64)
        for entity in entities:
            counts = names[entity].is_scored(cuts)
            scored += counts
            standing += counts & is_under_alarm(alarms.get(entity, ()), cuts - 1)
        for entity in entities:
            own = names[entity].downgrades
            others = scored[cuts.searchsorted(own)] - 1
            caught = standing[cuts.searchsorted(own)] - is_under_alarm(alarms.get(entity, ()), own - 1)
            chances[entity] = {int(cut): float(k / n) for cut, k, n in zip(own, caught, others, strict=True) if n}
    return chances
