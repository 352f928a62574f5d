"""One pass over the quotes, through the monitor at each sensitivity, and the outcome of every rule."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_app.arrays import Floats
from stream_app.backtest.alarms import Alarm, alarms_of_alerts, alarms_of_rule
from stream_app.backtest.benchmarks import BENCHMARKS
from stream_app.backtest.closes import CloseCollector, Closes
from stream_app.backtest.rating_actions import RatingAction
from stream_app.backtest.scoring import QUIET_DAYS, WARM_UP_DAYS, Outcome, Score, judge, score
from stream_app.detection.replay import Replay
from stream_app.detection.settings import DetectionSettings
from stream_app.errors import CannotRunError
from stream_app.events.alert import Alert
from stream_app.events.batch import QuoteBatch
from stream_app.events.labels import Series
from stream_app.events.signal import Signal
from stream_app.events.times import date_of_day, day_of, parse_time
from stream_app.pricing.pricer import Pricer

SENSITIVITIES = (0.5, 0.7, 1.0, 1.4, 2.0)

_parse_time = lru_cache(maxsize=1_024)(parse_time)


@dataclass(frozen=True)
class Name:
    closes: dict[Series, Closes]
    actions: Sequence[RatingAction]
    pressure: Floats  # Rows of a day and a series' statistic over its threshold. Only for a report.

    @cached_property
    def days(self) -> NDArray[np.int64]:
        return np.unique(np.concatenate([closes.days for closes in self.closes.values()]))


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
    names: dict[str, Name]
    unrated: list[str]
    caution: str | None
    detector: Trial
    benchmarks: list[Trial]
    sensitivities: dict[float, Trial]  # Only for a report on the adaptive detector.

    def results(self) -> Iterator[dict[str, Any]]:
        """Each rule over all names, the detector first; then each name under the detector."""
        for trial in (self.detector, *self.benchmarks):
            yield {"rule": trial.rule, "entity": None, **trial.overall.as_fields()}
        for entity, outcome in self.detector.outcomes.items():
            yield {"rule": self.detector.rule, "entity": entity, **score([outcome]).as_fields()}


def run_backtest(
    batches: Iterable[QuoteBatch],
    pricer: Pricer,
    actions: Mapping[str, Sequence[RatingAction]],
    settings: DetectionSettings,
    for_report: bool = False,
) -> Backtest:
    sweep = sorted({*SENSITIVITIES, settings.sensitivity}) if for_report and settings.detector == "adaptive" else []
    replays = {
        level: Replay(
            settings.model_copy(update={"sensitivity": level}), pricer, for_report and level == settings.sensitivity
        )
        for level in sweep or [settings.sensitivity]
    }
    collector = CloseCollector()
    alerts: dict[float, list[Alert]] = {level: [] for level in replays}
    pressure: dict[str, array[float]] = defaultdict(lambda: array("d"))
    for batch in batches:
        collector.add(batch)
        for level, replay in replays.items():
            for event in replay.feed(batch):
                if isinstance(event, Alert):
                    alerts[level].append(event)
                elif isinstance(event, Signal) and event.threshold:
                    pressure[event.entity].extend((day_of(_parse_time(event.time)), event.statistic / event.threshold))

    closes = collector.closes()
    names: dict[str, Name] = {}
    for series, history in closes.items():
        if (entity := series.entity) not in names:
            names[entity] = Name({}, actions.get(entity, ()), np.array(pressure.pop(entity, ())).reshape(-1, 2))
        names[entity].closes[series] = history
    _check_names_match(names, actions)

    def trial(rule: str, alarms: Mapping[str, Sequence[Alarm]]) -> Trial:
        cuts = {entity: [action.day for action in name.actions if action.notches > 0] for entity, name in names.items()}
        return Trial(rule, {e: judge(name.days, cuts[e], alarms.get(e, ())) for e, name in names.items()})

    trials = {level: trial(settings.detector, alarms_of_alerts(found)) for level, found in alerts.items()}
    return Backtest(
        settings=settings,
        names=names,
        unrated=[entity for entity in names if entity not in actions],
        caution=_caution(names, actions),
        detector=trials[settings.sensitivity],
        benchmarks=[trial(title, alarms_of_rule(rule, closes)) for title, rule in BENCHMARKS.items()],
        sensitivities={level: trials[level] for level in sweep},
    )


def _caution(names: Mapping[str, Name], actions: Mapping[str, Sequence[RatingAction]]) -> str | None:
    """For ratings that seem to cover less time than is scored."""
    rated = [action.day for of_a_name in actions.values() for action in of_a_name]
    first, last = min(name.days[0] for name in names.values()), max(name.days[-1] for name in names.values())
    if not rated or (min(rated) <= first + WARM_UP_DAYS + QUIET_DAYS and max(rated) >= last - QUIET_DAYS):
        return None
    return (
        f"The quotes run from {date_of_day(first)} to {date_of_day(last)}, but the rating actions only from "
        f"{date_of_day(min(rated))} to {date_of_day(max(rated))}. If the file leaves out the other years, "
        "their alarms are wrongly counted as false."
    )


def _check_names_match(quoted: Mapping[str, object], rated: Mapping[str, object]) -> None:
    if not quoted:
        raise CannotRunError("there are no usable quotes")
    if not rated:
        raise CannotRunError("there are no usable ratings: they need the columns time, entity and rating")
    if quoted.keys().isdisjoint(rated):
        raise CannotRunError(
            f"no quoted name (such as {min(quoted)!r}) is among the rated ones (such as {min(rated)!r}): "
            "spell them the same in both files"
        )
