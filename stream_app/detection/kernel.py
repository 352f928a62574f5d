"""The compiled passes over a monitor's rows: a batch of quotes, a day's close, a day's opening.

A row holds what was learnt up to the series' previous quoted day, and the quotes of its latest one. That day is
*judged* by a step on a copy of the row, and learnt for good only when the next day's first quote comes. So a day
counts once, however many quotes it has.

A pass stops where Python has to act, and returns the place to go on from. What it has to report is in `log`, each
entry a copy of the row at that moment.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_app.detection import detectors, ticks
from stream_app.detection.compiled import compiled, inner
from stream_app.detection.peers import add_name
from stream_app.detection.row import FROZEN, QUOTES_PER_INSTANT, SILENT, TICK, Row
from stream_app.detection.weekdays import MAX_CADENCE, day_of_weekday, weekday_number
from stream_app.events.alert import AlertKind
from stream_app.events.times import CLOSE, DAY

Array = NDArray[Any]

# What a label means to one monitor.
LINK = np.dtype([("row", "<i4"), ("group", "<i4"), ("maturity", "<i4"), ("source", "<u4"), ("par", "?")])
UNLINKED = SAME_GROUP = -1

# What can be reported: an alert's kind, and that of the alert which began its episode.
REPORTS: tuple[tuple[AlertKind, AlertKind], ...] = (
    *(("silent", "silent"), ("frozen", "frozen")),
    *(("resumed", "silent"), ("resumed", "frozen")),
    *(("raised", "raised"), ("cleared", "raised")),
)
OUTAGE, RESUMED, RAISED, CLEARED = 0, 2, 4, 5  # SILENT or FROZEN is added to the first two.
LOG_SIZE = 16  # More than one quote can give rise to.
TRIAL = LOG_SIZE  # The slot after the log, for trial steps.

COUNTS = ("late", "duplicate", "surplus", "outlier")
LATE, DUPLICATE, SURPLUS, OUTLIER, LOGGED = range(len(COUNTS) + 1)

# Bits of a row's mark: what its monitor has yet to hand out.
UNSAVED, UNSHOWN, URGENT, CLOSING = 1, 2, 4, 8


@inner
def _try_level(row: Row, level: float, history: Array, log: Array) -> Row:
    log[TRIAL] = row
    detectors.step(log[TRIAL], level, history)
    return log[TRIAL]


@inner
def _report(kind: int, time: int, evidence: Row, log: Array, counts: Array) -> None:
    log[counts[LOGGED]] = evidence
    entry = log[counts[LOGGED]]
    entry.reported, entry.reported_at = kind, time
    counts[LOGGED] += 1


@inner
def _raise_if_due(row: Row, trial: Row, time: int, log: Array, counts: Array) -> None:
    if trial.ready and not row.alarm and trial.statistic >= trial.threshold:
        row.alarms = trial.alarms = row.alarms + 1
        row.alarm, row.raised_at, row.raised_maturity = True, time, row.maturity
        trial.raised_at, trial.raised_maturity = time, row.maturity
        _report(RAISED, time, trial, log, counts)


@inner
def _begin_outage(row: Row, outage: int, time: int, log: Array, counts: Array) -> None:
    row.outage_at[outage], row.outage_maturity[outage] = time, row.maturity
    _report(OUTAGE + outage, time, row, log, counts)


@inner
def _judge(row: Row, time: int, history: Array, log: Array, counts: Array) -> None:
    row.judged = True
    trial = _try_level(row, ticks.day_level(row), history, log)
    _raise_if_due(row, trial, time, log, counts)
    if row.alarm and trial.statistic == 0:
        _report(CLEARED, time, trial, log, counts)
        row.alarm = False
    if not row.outage_at[FROZEN] and row.unchanged_days >= row.frozen_days and row.day >= row.since:
        _begin_outage(row, FROZEN, time, log, counts)


@inner
def _is_dropped(row: Row, time: int, fingerprint: int, counts: Array) -> bool:
    """For a quote that is no newer than the series' latest."""
    if time < row.seen_at:
        counts[LATE] += 1
    elif ticks.was_seen(row, fingerprint):
        counts[DUPLICATE] += 1
    elif row.seen == QUOTES_PER_INSTANT:
        counts[SURPLUS] += 1
    else:
        return False
    return True


@inner
def _begin_day(row: Row, time: int, indices: Array, history: Array) -> None:
    day = time // DAY
    if row.accepted:
        row.previous_level, row.previous_close_bp = ticks.day_level(row), row.spread_bp
        detectors.step(row, row.previous_level, history)
        gap = max(weekday_number(day) - weekday_number(row.day), 1)
        row.gap, row.cadence = gap, min(gap, max(row.gap, 1))
        row.group_move, row.portfolio_move = indices[row.group] - row.group_index, indices[0] - row.portfolio_index
        row.unchanged_days += 1
    row.day, row.opened_at, row.opened_in_alarm = day, time, row.alarm
    row.group_index, row.portfolio_index = indices[row.group], indices[0]
    row.instants, row.area, row.probed, row.raised_early = 0, 0.0, -math.inf, False


@inner
def _accept(row: Row, quote: Row, now: int, indices: Array, history: Array, log: Array, counts: Array) -> None:
    if not row.accepted or quote.time // DAY != row.day:
        _begin_day(row, quote.time, indices, history)
    ticks.record(row, quote)
    for outage in (SILENT, FROZEN):
        if row.outage_at[outage] and (outage == SILENT or row.unchanged_days == 0):
            _report(RESUMED + outage, now, row, log, counts)
            row.outage_at[outage] = 0


@inner
def _accept_held(row: Row, spare: Row, now: int, indices: Array, history: Array, log: Array, counts: Array) -> None:
    if row.accepted == 1:  # It was the very first quote that was wrong.
        row.accepted, row.offset = 0, 0.0
        counts[OUTLIER] += 1
    ticks.release(row, spare)
    _accept(row, spare, now, indices, history, log, counts)
    row.last_three[0] = row.last_three[1] = row.last_three[2] = row.level


@compiled
def observe(
    quotes: Array,
    spare: Array,
    start: int,
    open_day: int,
    links: Array,
    indices: Array,
    rows: Array,
    histories: Array,
    marks: Array,
    log: Array,
    counts: Array,
) -> int:
    """Stops after a quote that has something to report, and before one whose link is missing or out of date.

    `indices` has each group's index before the quotes' day, the portfolio's first. `spare` has room for one quote.
    """
    for i in range(start, len(quotes)):
        quote = quotes[i]
        link = links[quote.label]
        if link.row == UNLINKED or link.maturity != rows[link.row].maturity:
            return i
        row, time, day = rows[link.row], quote.time, quote.time // DAY
        fingerprint = ticks.fingerprint(link.source, quote.spread_bp)
        if time <= row.seen_at and _is_dropped(row, time, fingerprint, counts):
            continue
        if link.group != SAME_GROUP and link.group != row.group:
            return i
        history = histories[link.row]
        if day != row.day and row.accepted and not row.judged:  # History that came late, and so saw no close.
            _judge(row, row.time, history, log, counts)
        ticks.remember(row, time, fingerprint)
        marks[link.row] |= UNSAVED | UNSHOWN

        if row.held and not ticks.agrees_with_held(row, quote.spread_bp):
            counts[OUTLIER] += row.held
            row.held = 0
        if row.held and (row.held + 1 >= ticks.CONFIRMATIONS or day != row.held_time // DAY):
            _accept_held(row, spare[0], time, indices, history, log, counts)
        elif row.held or ticks.is_suspect(row, day, quote.spread_bp):
            ticks.hold(row, quote)
        if not row.held:
            _accept(row, quote, time, indices, history, log, counts)
            row.par, row.coupon_bp = link.par, quote.coupon_bp
            at_close = time % DAY >= CLOSE
            if at_close or day < open_day:
                marks[link.row] |= CLOSING
            if at_close:
                _judge(row, time, history, log, counts)
            elif row.sampling == TICK and not row.alarm and ticks.confirmed_level(row) > row.probed:
                row.probed = ticks.confirmed_level(row)
                _raise_if_due(row, _try_level(row, row.probed, history, log), time, log, counts)
                row.raised_early |= row.alarm
        if counts[LOGGED]:
            return i + 1
    return len(quotes)


@compiled
def close_day(start: int, rows: Array, histories: Array, marks: Array, log: Array, counts: Array) -> int:
    """Judges the days that no closing quote has ended."""
    for i in range(start, len(rows)):
        row = rows[i]
        if row.accepted and not row.judged:
            _judge(row, row.time, histories[i], log, counts)
            marks[i] |= UNSAVED | UNSHOWN | CLOSING
            if counts[LOGGED]:
                return i + 1
    return len(rows)


@compiled
def open_day(start: int, day: int, rows: Array, marks: Array, log: Array, counts: Array) -> int:
    """Finds the silent feeds. Each is dated by its own deadline, whichever day this is called on."""
    for i in range(start, len(rows)):
        row = rows[i]
        if row.accepted and not row.outage_at[SILENT]:
            patience = max(row.silent_days, 2 * min(row.cadence, MAX_CADENCE))
            deadline = day_of_weekday(weekday_number(max(row.seen_at // DAY, row.since - 1)) + patience)
            if deadline < day:
                _begin_outage(row, SILENT, deadline * DAY + CLOSE, log, counts)
                marks[i] |= UNSAVED
                return i + 1
    return len(rows)


@compiled
def tally(day: int, rows: Array, speaker: Array, in_alarm: Array, parts: Array) -> None:
    """Adds each entity that was quoted on `day` to its group's part, once. Per entity, `speaker` starts as -1."""
    for i in range(len(rows)):
        row = rows[i]
        if row.rank >= 0 and row.accepted:
            in_alarm[row.entity] |= row.alarm
            if row.day == day and (speaker[row.entity] < 0 or row.rank < rows[speaker[row.entity]].rank):
                speaker[row.entity] = i
    for i in speaker:
        if i >= 0:
            row = rows[i]
            gap = 0 if row.outage_at[FROZEN] else row.gap
            add_name(parts[row.group], in_alarm[row.entity], ticks.day_level(row) - row.previous_level, gap)


@compiled
def appraise(which: Array, rows: Array, histories: Array, copies: Array) -> None:
    """Fills `copies` with the rows as they would stand if their days ended now."""
    for n in range(len(which)):
        copies[n] = rows[which[n]]
        detectors.step(copies[n], ticks.day_level(copies[n]), histories[which[n]])
