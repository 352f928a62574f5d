"""The compiled passes over a monitor's series.

Each series has a *settled* row, which no quote can change any more; a journal of the quotes since; and a *live* row,
which is the settled one taken through the journal. A quote that comes in order only moves the live row on. One that
is late or corrects another rewinds the series: its live row is worked out again from the settled one.

A pass stops where Python has to act, and returns the place to go on from.
"""

import numpy as np

from stream_app.compiled import compiled, inner
from stream_app.compiled.hints import prefetch
from stream_app.detection import detectors, journal, judging, ticks
from stream_app.detection.counters import TOO_LATE, count_dropped
from stream_app.detection.detector import Row
from stream_app.detection.journal import CORRECT, INSERT, SAME_GROUP, Array
from stream_app.detection.judging import CHANGED_CLOSES, LOGGED, MOST_LOGGED, REVISED, WANTS_ALERTS, Context
from stream_app.detection.peers import IN_ALARM_BIT
from stream_app.detection.row import SILENT
from stream_app.downgrade import model
from stream_app.events.times import DAY

# What a label means to one monitor. `leads` is set for an entity's first series, by which feeds count their names.
LINK = np.dtype(
    [
        *(("row", "<i4"), ("group", "<i4"), ("maturity", "<i4"), ("source", "<i4")),
        *(("par", "?"), ("reloaded", "?"), ("leads", "?")),
    ]
)
UNLINKED = -1

# Bits of a series' mark: what its monitor has yet to do for it. It is UNSAVED_LIVE if all that has changed is its
# live row, its place, its episodes and the entries of its journal's last day.
UNSAVED, UNSHOWN, URGENT, UNJUDGED, UNSAVED_LIVE = 1, 2, 4, 8, 16

# The outcome of a quote is INSERT, CORRECT, a reason to drop it, or this: its source's first of the name on that day.
FIRST_OF_DAY = -3

# The slots of `pool`: how much of the entries is in use, how many series `touched` holds, and the room that is missing.
# `insert` notes there the earliest day of a quote that it has filed, and counts the outcomes FIRST_OF_DAY and TOO_LATE.
USED, TOUCHED, MISSING, EARLIEST, FIRSTS, TOO_LATES, POOL_SIZE = range(7)

_AHEAD = 4  # Among many series each quote would wait for memory, so a pass asks for it this many steps before.

# What `judge` does. LIVE brings the live rows up to date. CLOSES only works out each day's move for the market.
# SETTLE moves the settled rows on, past the days that are no longer open to late quotes.
LIVE, CLOSES, SETTLE = range(3)


@inner
def _span(place: Row) -> slice:
    return slice(place.start, place.start + place.length)


@inner
def is_current(link: Row, row: Row, time: int) -> bool:
    """Whether the link's maturity is the row's, or was at that time."""
    return bool(link.maturity == row.maturity or (link.maturity < row.maturity and time <= row.rolled_at))


@inner
def _make_room(entries: Array, place: Row, pool: Array) -> bool:
    if place.length == place.capacity:
        capacity = place.length + max(place.length // 2, 4)
        if pool[USED] + capacity > len(entries):
            pool[MISSING] = capacity
            return False
        for k in range(place.length):
            entries[pool[USED] + k] = entries[place.start + k]
        place.start, place.capacity = pool[USED], capacity
        pool[USED] += capacity
    return True


@inner(inline=True)
def _prefetch_journal_end(place: Row, entries: Array) -> None:
    if place.length:
        prefetch(entries[place.start + place.length - 1])
    if place.length < place.capacity:
        prefetch(entries[place.start + place.length])


@compiled(each_us=25)
def insert(
    quotes: Array,
    start: int,
    arrived: int,
    late_days: int,
    window_start: int,
    far_day: int,
    links: Array,
    source_order: Array,
    rows: Array,
    settled: Array,
    places: Array,
    marks: Array,
    entries: Array,
    pool: Array,
    touched: Array,
    outcomes: Array,
    counters: Array,
) -> int:
    """Files quotes in their journals, and lists in `touched` the series that are to be judged.

    Quotes before the day `window_start` are history, and those after `far_day` are far ahead of the market. Stops
    before a quote whose link is missing or out of date, whose group is new, or for which `entries` has no room.
    """
    for n in range(start, len(quotes)):
        if n + 3 * _AHEAD < len(quotes):  # Each of these three tells where the next lies.
            prefetch(links[quotes[n + 3 * _AHEAD].label])
            far, near = links[quotes[n + 2 * _AHEAD].label], links[quotes[n + _AHEAD].label]
            if far.row != UNLINKED and near.row != UNLINKED:
                prefetch(places[far.row])
                _prefetch_journal_end(places[near.row], entries)
        quote = quotes[n]
        link, day = links[quote.label], quote.time // DAY
        if link.row == UNLINKED:
            return n
        i = link.row
        row, place = rows[i], places[i]
        if link.maturity and not is_current(link, row, quote.time):
            return n
        own = entries[_span(place)]
        at, outcome = journal.locate(own, settled[i], quote, link.source, source_order, late_days)
        if outcome >= 0:
            outcomes[n] = outcome
            pool[TOO_LATES] += outcome == TOO_LATE
            count_dropped(counters, link.source, outcome, 1)
            continue
        is_newest = at + (outcome == CORRECT) == len(own)
        if is_newest and link.group != SAME_GROUP and link.group != place.group:
            return n
        if outcome == INSERT and not _make_room(entries, place, pool):
            return n

        # What was concluded from a day's end no longer holds if the day turns out to go on.
        ended = at > 0 and own[at - 1].time // DAY == day and day <= place.closed_day
        place.rewind |= at < place.judged or ended or (at > 0 and judging.is_disputed(own[at - 1], quote))
        marks[i] |= UNSAVED_LIVE if len(own) and own[len(own) - 1].time // DAY == day else UNSAVED
        if outcome == INSERT:
            if link.leads and not journal.has_source_on_day(own, at, day, link.source):
                outcome = FIRST_OF_DAY
                pool[FIRSTS] += 1
            place.length, place.added = place.length + 1, place.added + 1
            journal.open_slot(entries[_span(place)], at, day)
        own = entries[_span(place)]
        journal.write(own[at], quote, link)
        outcomes[n], pool[EARLIEST] = outcome, min(pool[EARLIEST], day)

        place.deferred |= day < window_start
        place.paused = not place.deferred and day <= far_day < own[len(own) - 1].time // DAY
        if place.paused:
            place.closed_day = min(place.closed_day, day - 1)
        place.last_day, place.arrived, place.unreported = own[len(own) - 1].time // DAY, arrived, True
        if not marks[i] & UNJUDGED and not place.deferred:
            touched[pool[TOUCHED]] = i
            pool[TOUCHED] += 1
            marks[i] |= UNJUDGED
    return len(quotes)


@compiled(each_us=10)
def pack(by_start: Array, places: Array, origin: Array, target: Array) -> int:
    """Moves the journals side by side into `target`, which may be `origin`. Gives how much of it they then take."""
    used = 0
    for i in by_start:
        place = places[i]
        for k in range(place.length):
            target[used + k] = origin[place.start + k]
        place.start, place.capacity = used, min(place.capacity, 2 * place.length + 4)
        used += place.capacity
    return used


@compiled(each_us=5)
def count_earlier_entries(which: Array, places: Array, entries: Array, counts: Array) -> None:
    """For each series, how many of its journal's entries are of days before the last."""
    for n in range(len(which)):
        own = entries[_span(places[which[n]])]
        counts[n] = journal.first_in_window(own, 0, own[len(own) - 1].time // DAY) if len(own) else 0


@inner
def _first_kept_day(i: int, late_days: int, before_day: int, places: Array, entries: Array) -> int:
    """Where the series' window begins, or that of a slower tenor, whose closes need it for their term structure."""
    first, j, weekdays = before_day, places[i].first_sibling, late_days + journal.SPARE_DAYS
    while j >= 0:
        own = entries[_span(places[j])][: places[j].judged]
        at = journal.first_in_window(own, weekdays, before_day)
        if at < len(own) and (j == i or own[at].time // DAY >= before_day - 3 * weekdays):
            first = min(first, own[at].time // DAY)
        j = places[j].next_sibling
    return first


@inner
def _copy_history(target: Array, origin: Array) -> None:
    for k in range(len(target)):
        target[k] = origin[k]


@compiled(each_us=130)
def judge(
    which: Array,
    start: int,
    mode: int,
    late_days: int,
    limit_day: int,
    rows: Array,
    settled: Array,
    histories: Array,
    settled_histories: Array,
    places: Array,
    marks: Array,
    entries: Array,
    context: Context,
    spare: Array,
    log: Array,
    run: Array,
    counters: Array,
) -> int:
    """Takes the series of `which` through their journals. Stops before one that the log may have no room for.

    LIVE leaves out a paused series' days after `limit_day`. SETTLE counts the days before it. The last slot of `log`
    and the last of `histories` are spare.
    """
    run[WANTS_ALERTS] = mode == LIVE
    for n in range(start, len(which)):
        if n + 2 * _AHEAD < len(which):
            prefetch(places[which[n + 2 * _AHEAD]])
            prefetch(rows[which[n + _AHEAD]] if mode == LIVE else settled[which[n + _AHEAD]])
            _prefetch_journal_end(places[which[n + _AHEAD]], entries)
        i = which[n]
        place, row, history, first = places[i], rows[i], histories[i], 0
        own, closed_day = entries[_span(place)], place.closed_day
        if mode == SETTLE:
            own = own[
                : journal.first_in_window(
                    own[: place.judged], 0, _first_kept_day(i, late_days, limit_day, places, entries)
                )
            ]
            row, history, closed_day = settled[i], settled_histories[i], limit_day
            if not len(own):
                continue
        elif mode == CLOSES:
            log[len(log) - 1] = settled[i]
            row, history = log[len(log) - 1], histories[len(histories) - 1]
            _copy_history(history, settled_histories[i])
        else:
            if place.paused:
                own = own[: journal.first_in_window(own, 0, limit_day + 1)]
            place.rewind |= len(own) < place.judged
            first = 0 if place.rewind else place.judged
            if run[LOGGED] + MOST_LOGGED * (len(own) - first + 2) >= len(log):
                return n

        flips, logged, rewinds = row.flips, run[LOGGED], mode == LIVE and place.rewind
        if rewinds:
            judging.log_row(REVISED, row.time, row, log, run)
            silent_at, silent_after = row.outage_at[SILENT], row.silent_after
            rows[i] = settled[i]
            row.outage_at[SILENT], row.silent_after = silent_at, silent_after
            _copy_history(history, settled_histories[i])
        run[CHANGED_CLOSES] = 0
        judging.judge(row, own, first, closed_day, spare[0], context, history, log, run, counters)
        if rewinds and row.flips == flips:
            _forget_alerts(log, logged + 1, run)
        place.unreported |= run[CHANGED_CLOSES] > 0 and mode != SETTLE

        changed, place.thinned = UNSAVED, place.thinned if first else 0
        if mode == SETTLE:
            place.length, place.judged = place.length - len(own), place.judged - len(own)
            for k in range(place.start, place.start + place.length):
                entries[k] = entries[k + len(own)]
        elif mode == LIVE:
            place.judged, place.rewind, place.deferred = len(own), False, False
            if len(own):
                place.last_day = own[len(own) - 1].time // DAY
            if first and own[first - 1].time // DAY == entries[place.start + place.length - 1].time // DAY:
                changed = UNSAVED_LIVE
            elif len(own):
                row.first_day = settled[i].first_day = min(row.first_day, own[0].time // DAY)
            if place.added >= journal.TICKS_KEPT // 2:
                if len(own) and own[place.thinned].time // DAY != own[len(own) - 1].time // DAY:
                    changed = UNSAVED
                journal.thin(entries[_span(place)], place)
            marks[i] |= UNSHOWN
        marks[i] |= changed
    return len(which)


@inner
def _forget_alerts(log: Array, first: int, run: Array) -> None:
    """Takes a rewind's alerts out of the log again, since they are the ones that were sent before."""
    last, run[LOGGED] = run[LOGGED], first - 1
    for k in range(first, last + 1):
        kind = log[k].reported
        if kind == judging.CLOSED or kind == judging.UNCLOSED or kind == judging.RESUMED + SILENT:
            run[LOGGED] += 1
            log[run[LOGGED]] = log[k]


@inner
def _speaks(i: int, day: int, rows: Array, settled: Array, places: Array, entries: Array) -> tuple[bool, bool, bool]:
    """For a day of series `i`: whether it is still open to change, whether the series speaks for its entity among the
    peers, and whether any series of the entity was in alarm at its close.
    """
    speaks, in_alarm, j = rows[i].rank >= 0, False, places[i].first_sibling
    while j >= 0:
        if rows[j].rank >= 0:
            if j != i and settled[j].accepted and rows[j].first_day <= day:
                own = entries[_span(places[j])]
                if len(own) and day < own[0].time // DAY and day <= settled[j].day:
                    return False, False, False  # Whether that series spoke on the day is no longer known.
            own = entries[_span(places[j])]
            k = journal.first_in_window(own, 0, day + 1) - 1
            while k >= 0 and not own[k].stand:
                k -= 1
            in_alarm |= own[k].stand & IN_ALARM_BIT > 0 if k >= 0 else settled[j].alarm
            if k >= 0 and own[k].time // DAY == day and (rows[j].rank, j) < (rows[i].rank, i):
                speaks = False
        j = places[j].next_sibling
    return True, speaks, in_alarm


@compiled(each_us=50)
def report(
    which: Array, before_day: int, rows: Array, settled: Array, places: Array, entries: Array, out: Array
) -> int:
    """Lists in `out` what must be taken from the market and added to it, for the days before `before_day`.

    `which` has all the series of each entity that has news. Gives the number of moves, at most two an entry.
    """
    count = 0
    for i in which:
        own, place = entries[_span(places[i])], places[i]
        place.unreported, has_siblings = False, place.first_sibling != i or place.next_sibling >= 0
        for entry in own:
            day = entry.time // DAY
            place.unreported |= day >= before_day
            if not (entry.stand or entry.reported_stand) or not place.fixed_day < day < before_day:
                continue
            is_open, speaks, in_alarm = True, rows[i].rank >= 0, False
            if has_siblings:
                is_open, speaks, in_alarm = _speaks(i, day, rows, settled, places, entries)
            stand = entry.stand | (IN_ALARM_BIT if in_alarm else 0) if speaks and entry.stand else 0
            same = stand == 0 or (entry.move == entry.reported_move and entry.move_group == entry.reported_group)
            same &= stand == 0 or entry.measures == entry.reported_measures
            if not is_open or (same and stand == entry.reported_stand):
                continue
            for sign in (-1, 1):
                if sign > 0:
                    entry.reported_stand, entry.reported_move, entry.reported_group = (
                        stand,
                        entry.move,
                        entry.move_group,
                    )
                    entry.reported_measures = entry.measures
                if entry.reported_stand:
                    move = out[count]
                    move.entity, move.day, move.group, move.sign = i, day, entry.reported_group, sign
                    move.stand, move.move, move.measures = (
                        entry.reported_stand,
                        entry.reported_move,
                        entry.reported_measures,
                    )
                    count += 1
    return count


@compiled(each_us=60)
def appraise(which: Array, until: int, rows: Array, histories: Array, context: Context, copies: Array) -> None:
    """Fills `copies` with the rows as they would stand if their days ended now.

    Ratings and share prices since a series' last quote count for its probability, up to the time `until`.
    """
    for n in range(len(which)):
        copies[n] = rows[which[n]]
        row, level = copies[n], ticks.day_level(copies[n])
        judging.assess(row, level, context.model, row.time)
        detectors.step(row, level, histories[which[n]])
        time = model.newest_fact(context.model, row.facts, until)
        if time > row.time:
            today = judging.days_before(context.market_days, time // DAY)
            row.peers[model.SHARES] = context.market[today, 0, 1 + model.SHARES]
            judging.assess(row, level, context.model, time)
