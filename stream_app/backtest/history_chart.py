"""The report's chart of a name: its spread and statistic, with alarms and rating actions."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from stream_app.backtest.alarms import Alarm
from stream_app.backtest.axes import AxisScale, date_ticks, log_ticks, time_line, x_axis, y_axis
from stream_app.backtest.markup import tag
from stream_app.backtest.outcomes import Outcome
from stream_app.backtest.run import Backtest, ScoredName
from stream_app.backtest.scored_days import WARM_UP_DAYS
from stream_app.events.labels import Series
from stream_app.events.times import date_of_day

_STRIP = 15  # Pixels for each benchmark.


def shown_series(name: ScoredName) -> Series:
    return max(name.closes, key=lambda s: (s.pd_source == "cds", s.tenor == "5Y", len(name.closes[s].days)))


def history_chart(backtest: Backtest, entity: str) -> Element:
    name, outcome = backtest.names[entity], backtest.detector.outcomes[entity]
    closes = name.closes[shown_series(name)]
    first, last = int(name.days.quoted[0]), int(name.days.quoted[-1])
    levels = np.log(closes.spread_bp)
    x = AxisScale(first, last + 1, 118, 985)
    spread = AxisScale(levels.min() - 0.25, levels.max() + 0.25, 190, 34)
    statistic = AxisScale(0, 2, 250, 200)
    bottom = 260 + _STRIP * len(backtest.benchmarks)
    chart = tag(
        "svg",
        x_axis(x, AxisScale(0, 1, bottom, spread.end), date_ticks(first, last)),
        y_axis(x, spread, log_ticks(spread.low, spread.high)),
        y_axis(x, statistic, [(0, "statistic 0"), (1, "threshold")]),
        _span(x, first, first + WARM_UP_DAYS, spread.end, statistic.start, "warm-up", "The first year is not scored"),
        viewBox=f"0 0 1000 {bottom + 24}",
        role="img",
        aria_label=f"Spread, statistic, alarms and rating actions of {entity}",
    )
    for alarm in outcome.alarms:
        kind = "false alarm" if alarm in outcome.false_alarms else "alarm"
        chart.append(_span(x, *alarm, spread.end, statistic.start, kind, f"{kind.capitalize()} {_dates(alarm, last)}"))
    chart.append(time_line(x, spread, closes.days, levels, "spread"))
    if len(name.relative_statistic):
        days, day_of_row = np.unique(name.relative_statistic[:, 0], return_inverse=True)
        highest = np.zeros(len(days))
        np.maximum.at(highest, day_of_row, name.relative_statistic[:, 1])
        chart.append(time_line(x, statistic, days, highest, "statistic"))
    for row, trial in enumerate(backtest.benchmarks):
        top = 262 + _STRIP * row
        chart.append(tag("text", trial.rule, x=x.start - 8, y=top + 8, text_anchor="end"))
        for alarm in trial.outcomes[entity].alarms:
            chart.append(_span(x, *alarm, top, top + 8, "benchmark", f"Alarm {_dates(alarm, last)}"))
    chart.extend(_rating_marks(name, outcome, x, statistic.start))
    return chart


def _span(x: AxisScale, start: int, end: int, top: float, bottom: float, kind: str, hint: str) -> Element:
    width = max(x(end) - x(start), 1)
    return tag("rect", tag("title", hint), x=x(start), y=top, width=width, height=bottom - top, class_=kind)


def _dates(alarm: Alarm, last: int) -> str:
    end = "on" if alarm.cleared > last else f"to {date_of_day(alarm.cleared)}"
    return f"from {date_of_day(alarm.raised)} {end}"


def _rating_marks(name: ScoredName, outcome: Outcome, x: AxisScale, bottom: float) -> Iterator[Element]:
    """Scored downgrades come last, on top, and have the first claim to room for a label."""
    leads = {downgrade.day: downgrade.lead_days for downgrade in outcome.downgrades}
    marks = []
    for action in name.actions:
        if action.notches and x.low <= action.day < x.high:
            kind, verdict = "unscored", ""
            if action.notches > 0 and action.day in leads:
                lead = leads.pop(action.day)
                kind, verdict = ("missed", ". Missed") if lead is None else ("caught", f". Caught {lead} days ahead")
            marks.append((action, kind, verdict))
    labelled: list[float] = []
    drawn = []
    for action, kind, verdict in sorted(marks, key=lambda mark: mark[1] == "unscored"):
        at = x(action.day)
        hint = f"{date_of_day(action.day)} {action.agency}: {action.previous} to {action.rating}{verdict}"
        arrow = f"M{at:.1f},32l-5,-10h10z" if action.notches > 0 else f"M{at:.1f},22l-5,10h10z"
        mark = tag("g", tag("title", hint), tag("path", d=arrow), class_=f"rating {kind}")
        if verdict:
            mark.append(tag("line", x1=at, x2=at, y1=32, y2=bottom))
        if all(abs(at - other) > 34 for other in labelled):
            labelled.append(at)
            mark.append(tag("text", action.rating, x=at, y=16, text_anchor="middle"))
        drawn.append(mark)
    return reversed(drawn)
