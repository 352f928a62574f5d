"""Takes a series' row through the quotes of its journal, one by one.

A row holds what was learnt up to the series' previous quoted day, and the quotes of its latest one. That day is
*judged* by a step on a copy of the row, and learnt for good only when the next day's first quote comes. So a day
counts once, however many quotes it has.

What there is to tell goes into `log`, each entry a copy of the row at that moment.
"""

import math
from typing import NamedTuple

from stream_app.compiled import inner, wrapped
from stream_app.detection import detectors, sources, ticks, worsening
from stream_app.detection.choices import TICK
from stream_app.detection.counters import OUTLIER, count_accepted, count_dropped
from stream_app.detection.detector import Row
from stream_app.detection.journal import SAME_GROUP, Array
from stream_app.detection.peers import move_in_units, stand_of
from stream_app.detection.row import FROZEN, RECENT_GAPS, SILENT
from stream_app.detection.weekdays import MAX_CADENCE, weekday_number
from stream_app.downgrade import model, peer_means
from stream_app.downgrade.model import ModelData
from stream_app.events.alert import AlertKind
from stream_app.events.times import CLOSE, DAY

# What can be logged: an alert's kind, and that of the alert which began its episode.
REPORTS: tuple[tuple[AlertKind, AlertKind], ...] = (
    *(("silent", "silent"), ("frozen", "frozen")),
    *(("resumed", "silent"), ("resumed", "frozen")),
    *(("raised", "raised"), ("cleared", "raised"), ("worsened", "raised")),
)
OUTAGE, RESUMED, RAISED, CLEARED, WORSENED = 0, 2, 4, 5, 6  # SILENT or FROZEN is added to the first two.
# Also logged: a day's close; a close that is no more; and that the alerts which follow replace those sent before.
CLOSED, UNCLOSED, REVISED = range(len(REPORTS), len(REPORTS) + 3)
MOST_LOGGED = 8  # For one quote.
TRIAL = 0  # The first slot of the log is for trial steps.

# The slots of `run`, which holds what a pass knows and has found.
LOGGED, WANTS_ALERTS, WANTS_CLOSES, CHANGED_CLOSES, RUN_SIZE = range(5)

_PRIME = 4_294_967_291
_COMPARABLE_RANK = 24  # Senior contracts have even ranks, and those up to this one run for four to six years.


class Context(NamedTuple):
    """What a series is judged against."""

    market_days: Array  # The closed days.
    market: Array  # As `Market.arrays` gives it.
    columns: Array  # Each group's column in that.
    model: ModelData


@inner
def _mix(checksum: int, value: int) -> int:
    return wrapped(checksum * 1_000_003 + value % _PRIME) % _PRIME


@inner
def assess(row: Row, level: float, data: ModelData, time: int) -> None:
    """Has the downgrade model assess the series at this level, with its name's facts up to `time`."""
    comparable = 0 <= row.rank <= _COMPARABLE_RANK and row.rank % 2 == 0
    log_spread = math.log(row.spread_bp) + level - row.level if comparable else math.nan
    model.assess(row.model, level, log_spread, row.peers, data, row.facts, time)


@inner
def _try_level(row: Row, level: float, context: Context, history: Array, log: Array) -> Row:
    assess(row, level, context.model, row.time)
    log[TRIAL] = row
    detectors.step(log[TRIAL], level, history)
    return log[TRIAL]


@inner
def log_row(kind: int, time: int, row: Row, log: Array, run: Array) -> None:
    run[LOGGED] += 1
    log[run[LOGGED]] = row
    log[run[LOGGED]].reported, log[run[LOGGED]].reported_at = kind, time


@inner
def _alert(row: Row, kind: int, time: int, evidence: Row, log: Array, run: Array) -> None:
    row.flips = _mix(row.flips, len(REPORTS) * (time // DAY) + kind)
    if run[WANTS_ALERTS]:
        log_row(kind, time, evidence, log, run)


@inner
def _raise_if_due(row: Row, trial: Row, level: float, time: int, log: Array, run: Array) -> None:
    if trial.ready and not row.alarm and trial.statistic >= trial.threshold:
        row.alarms = trial.alarms = row.alarms + 1
        row.alarm, row.raised_at, trial.raised_at = True, time, time
        _alert(row, RAISED, time, trial, log, run)
        worsening.note_message(row, level, True)


@inner
def _worsen(row: Row, trial: Row, level: float, time: int, log: Array, run: Array) -> None:
    _alert(row, WORSENED, time, trial, log, run)
    worsening.note_message(row, level, False)


@inner
def _judge_day(row: Row, context: Context, history: Array, log: Array, run: Array) -> None:
    row.judged, level = True, ticks.day_level(row)
    worsening.review(row, level)
    trial = _try_level(row, level, context, history, log)
    _raise_if_due(row, trial, level, row.time, log, run)
    if row.alarm and trial.statistic == 0:
        _alert(row, CLEARED, row.time, trial, log, run)
        row.alarm = False
    if row.alarm and (worsening.has_widened(row, level) or worsening.has_fallen_a_class(row)):
        _worsen(row, trial, level, row.time, log, run)
    if not row.outage_at[FROZEN] and row.unchanged_days >= row.frozen_days and row.day >= row.since:
        row.outage_at[FROZEN], row.freezes = row.time, row.freezes + 1
        _alert(row, OUTAGE + FROZEN, row.time, row, log, run)


@inner
def days_before(market_days: Array, day: int) -> int:
    low, high = 0, len(market_days)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if market_days[middle] < day else (low, middle)
    return low


@inner
def _begin_day(row: Row, time: int, today: int, context: Context, history: Array) -> None:
    day, market, column = time // DAY, context.market, context.columns[row.group]
    now = days_before(context.market_days, today)
    if row.accepted:
        row.previous_level, row.previous_close_bp = ticks.day_level(row), row.spread_bp
        assess(row, row.previous_level, context.model, row.time)
        detectors.step(row, row.previous_level, history)
        model.learn(row.model, row.previous_level, row.day)
        gap = max(weekday_number(day) - weekday_number(row.day), 1)
        row.gap, row.cadence = gap, min(gap, max(row.gap, 1))
        for k in range(RECENT_GAPS - 1, 0, -1):
            row.recent_gaps[k] = row.recent_gaps[k - 1]
        row.recent_gaps[0] = min(gap, MAX_CADENCE)
        then = days_before(context.market_days, row.market_day)
        row.group_move = market[now, column, 0] - market[then, column, 0]
        row.portfolio_move = market[now, 0, 0] - market[then, 0, 0]
        row.unchanged_days += 1
    for k in range(len(model.MEASURES)):
        row.peers[k] = market[now, column, 1 + k]
    row.day, row.market_day, row.opened_in_alarm = day, today, row.alarm
    row.probed, row.raised_early = -math.inf, False
    ticks.restart_day(row, time)


@inner(inline=True)
def _accept(row: Row, quote: Row, now: int, context: Context, history: Array, log: Array, run: Array) -> None:
    if not row.accepted or quote.time // DAY != row.day:
        _begin_day(row, quote.time, now // DAY, context, history)
    ticks.record(row, quote)
    if row.outage_at[SILENT] and quote.time > row.silent_after:
        if run[WANTS_ALERTS]:
            log_row(RESUMED + SILENT, now, row, log, run)
        row.outage_at[SILENT] = 0
    if row.outage_at[FROZEN] and row.unchanged_days == 0:
        _alert(row, RESUMED + FROZEN, now, row, log, run)
        row.outage_at[FROZEN] = 0


@inner(inline=True)
def _take(
    row: Row, quote: Row, spare: Row, context: Context, history: Array, log: Array, run: Array, counters: Array
) -> None:
    """Believes the quote, holds it until it is confirmed, or sets it aside."""
    time, day, uncounted = quote.time, quote.time // DAY, int(not quote.counted)
    quote.counted, quote.believed, quote.highest, quote.alerted = True, False, False, False
    row.seen_at, row.reloaded = time, quote.reloaded
    if quote.group != SAME_GROUP:
        row.group = quote.group
    verdict = sources.weigh(row, quote)
    if verdict > sources.OVERRULES:
        count_dropped(counters, quote.source, verdict, uncounted)
        return
    overrules = verdict == sources.OVERRULES and not ticks.is_suspect(row, quote.spread_bp, ticks.OVERNIGHT_GATE)
    if overrules and day == row.day:
        ticks.restart_day(row, time)
    last_time, area, instants = (row.time, row.area, row.instants) if day == row.day else (time, 0.0, 0)

    if overrules or quote.merged:
        row.held = 0
    elif row.held and not ticks.agrees_with_held(row, quote.spread_bp):
        count_dropped(counters, row.held_source, OUTLIER, row.held * uncounted)
        row.held = 0
    gate = ticks.INTRADAY_GATE if day == row.day else ticks.OVERNIGHT_GATE
    if row.held and (row.held + 1 >= ticks.CONFIRMATIONS or day != row.held_time // DAY):
        if row.accepted == 1:  # It was the very first quote that was wrong.
            row.accepted, row.offset = 0, 0.0
            count_dropped(counters, row.source, OUTLIER, uncounted)
        ticks.release(row, spare)
        _accept(row, spare, time, context, history, log, run)
        row.last_three[0] = row.last_three[1] = row.last_three[2] = row.level
    elif row.held or (ticks.is_suspect(row, quote.spread_bp, gate) and not overrules and not quote.merged):
        ticks.hold(row, quote)
        return

    _accept(row, quote, time, context, history, log, run)
    row.par, row.coupon_bp, quote.believed = quote.par, quote.coupon_bp, True
    if overrules:  # Its source has said so once before.
        row.last_three[(row.accepted + 1) % 3] = row.level
    if not quote.merged:
        quote.instants = row.instants - instants
        quote.mean_level = (row.area - area) / (time - last_time) if time > last_time else row.level
    if uncounted:
        count_accepted(counters, quote.source, time)
    if time % DAY < CLOSE and row.sampling == TICK:
        level = ticks.confirmed_level(row)
        if row.alarm and worsening.has_widened(row, level):
            quote.alerted = True
            _worsen(row, _try_level(row, level, context, history, log), level, time, log, run)
        elif not row.alarm and level > row.probed:
            row.probed, quote.highest = level, True
            _raise_if_due(row, _try_level(row, level, context, history, log), level, time, log, run)
            quote.alerted = row.alarm
            row.raised_early |= row.alarm


@inner
def is_disputed(quote: Row, following: Row) -> bool:
    """Whether another source gives a very different price for the same instant."""
    return bool(
        following.time == quote.time and ticks.factor(following.spread_bp, quote.spread_bp) > ticks.INTRADAY_GATE
    )


@inner
def note_close(row: Row, last: Row) -> None:
    """Notes on a day's last entry what the day gives the market."""
    gap = 0 if row.outage_at[FROZEN] else row.gap
    last.stand, last.move_group = stand_of(row.alarm, gap), row.group
    last.move = move_in_units(ticks.day_level(row) - row.previous_level, gap)
    last.measures = peer_means.packed(row.model.measures, min(row.cadence, MAX_CADENCE)) if gap else 0


@inner(inline=True)
def _end_day(row: Row, last: Row, is_over: bool, context: Context, history: Array, log: Array, run: Array) -> None:
    """After a day's last entry: judges the day if it is over, and logs its close unless that was sent as it is."""
    quoted = row.accepted > 0 and row.day == last.time // DAY
    if last.carried and (row.judged or not quoted):
        return
    if quoted and not row.judged and (is_over or row.time % DAY >= CLOSE):
        _judge_day(row, context, history, log, run)
    stand, move, measures, checksum = last.stand, last.move, last.measures, 0
    last.stand = 0
    if quoted and row.judged:
        note_close(row, last)
        checksum = _mix(_mix(row.time, int(row.intensity * 1e12)), int(row.spread_bp * 1e6))
        checksum = _mix(_mix(checksum, int(row.previous_close_bp * 1e6)), row.raised_at // DAY if row.alarm else 0)
        checksum = _mix(_mix(checksum, model.summary(row.model)), 0 if row.ready else row.observations)
        checksum = max(_mix(checksum, 4 * row.group + 2 * row.ready + (row.outage_at[FROZEN] > 0)), 1)
    run[CHANGED_CLOSES] += stand != last.stand or move != last.move or measures != last.measures
    if run[WANTS_ALERTS] and checksum != last.shown:
        run[CHANGED_CLOSES] += 1
        last.shown = checksum
        if run[WANTS_CLOSES]:
            trial = _try_level(row, ticks.day_level(row), context, history, log)
            log_row(CLOSED if checksum else UNCLOSED, row.time if checksum else last.time, trial, log, run)


@inner(inline=True)
def judge(
    row: Row,
    journal: Array,
    start: int,
    closed_day: int,
    spare: Row,
    context: Context,
    history: Array,
    log: Array,
    run: Array,
    counters: Array,
) -> None:
    """Takes in the entries from `start` on. A day is over once a later one has a quote, or if `closed_day` says so."""
    for k in range(max(start - 1, 0), len(journal)):
        entry, is_last = journal[k], k + 1 == len(journal)
        if k >= start and not entry.carried:
            _take(row, entry, spare, context, history, log, run, counters)
            if entry.believed and entry.time % DAY >= CLOSE and (is_last or not is_disputed(entry, journal[k + 1])):
                _judge_day(row, context, history, log, run)
        if is_last or (journal[k + 1].time // DAY != entry.time // DAY and not journal[k + 1].carried):
            _end_day(row, entry, not is_last or entry.time // DAY <= closed_day, context, history, log, run)
