"""One pass over the quotes, through the monitor at each sensitivity, and the outcome of every rule."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from stream_app.arrays import Floats
from stream_app.backtest.alarms import Alarm, alarms_of_alerts, alarms_of_rule
from stream_app.backtest.benchmarks import BENCHMARKS
from stream_app.backtest.closes import CloseCollector, Closes
from stream_app.backtest.forecasts import ForecastCollector, Forecasts
from stream_app.backtest.outcomes import Outcome, chances_of_a_catch, judge
from stream_app.backtest.rating_record import RatingRecord
from stream_app.backtest.scored_days import WARM_UP_DAYS, YEAR_DAYS, ScoredDays, month_ends
from stream_app.backtest.scoring import Score, score
from stream_app.backtest.watchlist import with_stops
from stream_app.detection.replay import Replay
from stream_app.detection.settings import DetectionSettings
from stream_app.downgrade.facts import Fact
from stream_app.downgrade.ratings import RatingAction
from stream_app.downgrade.settings import DowngradeSettings
from stream_app.errors import CannotRunError
from stream_app.events.alert import Alert
from stream_app.events.batch import QuoteBatch
from stream_app.events.labels import Series
from stream_app.events.signal import Signal
from stream_app.events.times import date_of_day, day_of, parse_time
from stream_app.files.report import listed
from stream_app.pricing.pricer import Pricer

SENSITIVITIES = (0.5, 0.7, 1.0, 1.4, 2.0)
_LAST_DAY = 2**16  # In 2149.

_parse_time = lru_cache(maxsize=1_024)(parse_time)


@dataclass(frozen=True)
class ScoredName:
    closes: dict[Series, Closes]
    days: ScoredDays
    actions: Sequence[RatingAction]
    relative_statistic: Floats  # Rows of a day and a series' statistic / threshold. Only for a report.


@dataclass(frozen=True)
class Trial:
    """How one rule did."""

    rule: str
    outcomes: dict[str, Outcome]

    @cached_property
    def overall(self) -> Score:
        return score(list(self.outcomes.values()))


@dataclass(frozen=True)
class Backtest:
    settings: DetectionSettings
    names: dict[str, ScoredName]
    record: RatingRecord
    detector: Trial
    alerts: Counter[str]  # The detector's, by kind.
    forecasts: Forecasts
    benchmarks: list[Trial]
    sensitivities: dict[float, Trial]  # Only for a report on a detector that has a sensitivity.

    def cautions(self) -> list[str]:
        """What the reader of the figures should know about the ratings behind them."""
        record, quoted = self.record, self.names.keys()
        uncovered = set() if record.coverage is None else quoted - record.coverage.keys()
        lists = {
            "Not among the ratings, so taken as never downgraded": quoted - record.actions.keys() - uncovered,
            "Not in the coverage, so not scored": uncovered,
        }
        return [
            *(f"Left out of the ratings, {what}: {count:,}" for what, count in record.left_out.items()),
            *(f"{words} ({len(names):,}): {listed(sorted(names))}" for words, names in lists.items() if names),
            *filter(None, [_caution((name.days for name in self.names.values()), record)]),
        ]

    def results(self) -> Iterator[dict[str, Any]]:
        """Each rule over all names, the detector first; then each name under the detector."""
        own = {"raised": self.alerts["raised"], "worsened": self.alerts["worsened"], **self.forecasts.as_fields()}
        for trial in (self.detector, *self.benchmarks):
            overall = {"rule": trial.rule, "entity": None, **trial.overall.as_fields()}
            yield overall | own if trial is self.detector else overall
        for entity, outcome in self.detector.outcomes.items():
            yield {"rule": self.detector.rule, "entity": entity, **score([outcome]).as_fields()}


def run_backtest(
    batches: Iterable[QuoteBatch],
    pricer: Pricer,
    record: RatingRecord,
    settings: DetectionSettings,
    facts: Sequence[Fact] = (),
    for_report: bool = False,
) -> Backtest:
    """The detector sees the quotes and the `facts`, and is scored against the `record`."""
    chosen = settings.sensitivity
    sweep = sorted({*SENSITIVITIES, chosen}) if for_report and settings.detector != "paper" else []
    replays = {
        level: Replay(settings.model_copy(update={"sensitivity": level}), pricer, for_report and level == chosen, facts)
        for level in sweep or [chosen]
    }
    collector, forecasts = CloseCollector(), ForecastCollector()
    alerts: dict[float, list[Alert]] = {level: [] for level in replays}
    relative_statistic: dict[str, array[float]] = defaultdict(lambda: array("d"))
    for step in with_stops(batches, month_ends(0, _LAST_DAY).tolist()):
        for level, replay in replays.items():
            for event in replay.feed(step) if isinstance(step, QuoteBatch) else replay.close_through(step):
                if isinstance(event, Alert):
                    alerts[level].append(event)
                elif isinstance(event, Signal) and event.threshold:
                    relative_statistic[event.entity].extend(
                        (day_of(_parse_time(event.time)), event.statistic / event.threshold)
                    )
        if isinstance(step, QuoteBatch):
            collector.add(step)
        else:
            forecasts.add(step, replays[chosen].monitor.outlooks(step))

    closes = collector.closes()
    names = _histories(closes, record, relative_statistic)
    days = {entity: name.days for entity, name in names.items()}

    def trial(rule: str, alarms: Mapping[str, Sequence[Alarm]], sent: Iterable[Alert] = ()) -> Trial:
        worsened = defaultdict(list)
        for alert in sent:
            if alert.kind == "worsened":
                worsened[alert.entity].append(day_of(parse_time(alert.time)))
        chances = chances_of_a_catch(days, collector.groups, alarms)
        return Trial(
            rule,
            {e: judge(days[e], alarms.get(e, ()), chances[e], record.defaults.get(e, ()), worsened[e]) for e in days},
        )

    trials = {level: trial(settings.detector, alarms_of_alerts(sent), sent) for level, sent in alerts.items()}
    return Backtest(
        settings=settings,
        names=names,
        record=record,
        detector=trials[chosen],
        alerts=Counter(a.kind for a in alerts[chosen] if day_of(parse_time(a.time)) >= (record.since or 0)),
        forecasts=forecasts.known(days),
        benchmarks=[trial(title, alarms_of_rule(rule, closes)) for title, rule in BENCHMARKS.items()],
        sensitivities={level: trials[level] for level in sweep},
    )


def fit_model(
    batches: Iterable[QuoteBatch],
    pricer: Pricer,
    record: RatingRecord,
    settings: DetectionSettings,
    facts: Sequence[Fact],
) -> DowngradeSettings:
    """The weights that suit this history. If the record has a `since`, only what was known before that day is used."""
    forecasts = run_backtest(batches, pricer, replace(record, since=None), settings, facts).forecasts
    return forecasts.fit(settings.downgrade, known_by=record.since)


def _histories(
    closes: Mapping[Series, Closes], record: RatingRecord, relative_statistic: Mapping[str, Sequence[float]]
) -> dict[str, ScoredName]:
    by_name: dict[str, dict[Series, Closes]] = defaultdict(dict)
    for series, history in closes.items():
        by_name[series.entity][series] = history
    _check_names_match(by_name, record)
    last_day = max([*(int(history.days[-1]) for history in closes.values()), *_action_days(record)])
    names = {}
    for entity, own in by_name.items():
        actions = record.actions.get(entity, [])
        days = ScoredDays(
            quoted=np.unique(np.concatenate([history.days for history in own.values()])),
            cuts=[action.day for action in actions if action.notches > 0],
            covered=None if record.coverage is None else record.coverage.get(entity, []),
            since=record.since,
            record_ends=last_day,
        )
        names[entity] = ScoredName(own, days, actions, np.array(relative_statistic.get(entity, ())).reshape(-1, 2))
    return names


def _action_days(record: RatingRecord) -> list[int]:
    return [action.day for actions in record.actions.values() for action in actions]


def _caution(names: Iterable[ScoredDays], record: RatingRecord) -> str | None:
    """For ratings that seem to cover less time than is scored."""
    rated, quoted = _action_days(record), [int(day) for days in names for day in days.quoted[[0, -1]]]
    first, last = min(quoted), max(quoted)
    if record.coverage is not None or not rated:
        return None
    if min(rated) <= first + WARM_UP_DAYS + YEAR_DAYS and max(rated) >= last - YEAR_DAYS:
        return None
    return (
        f"The quotes run from {date_of_day(first)} to {date_of_day(last)}, but the rating actions only from "
        f"{date_of_day(min(rated))} to {date_of_day(max(rated))}. If the file leaves out the other years, "
        "their alarms are wrongly counted as false: say with --coverage when it is complete."
    )


def _check_names_match(quoted: Mapping[str, object], record: RatingRecord) -> None:
    if not quoted:
        raise CannotRunError("there are no usable quotes")
    if not record.actions:
        raise CannotRunError("there are no usable ratings: they need the columns time, entity and rating")
    if record.coverage == {}:
        raise CannotRunError("there are no usable periods of coverage: they need the columns entity, from and to")
    for what, known in (("rated", record.actions), ("covered", record.coverage)):
        if known and quoted.keys().isdisjoint(known):
            raise CannotRunError(
                f"no quoted name (such as {min(quoted)!r}) is among the {what} ones (such as {min(known)!r}): "
                "spell them the same in both files"
            )
