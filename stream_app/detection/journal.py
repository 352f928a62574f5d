"""A series' journal: its quotes of the last few days, in time order, so that those days can be judged again.

All journals of a monitor lie in one array, and each series' `PLACE` says where. A busy day is thinned: runs of ticks
that hardly differ are merged into one entry, which keeps their number and their mean.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_app.compiled import compiled, inner
from stream_app.detection.counters import DUPLICATE, SURPLUS, TOO_LATE
from stream_app.detection.detector import Row
from stream_app.detection.ticks import factor
from stream_app.detection.weekdays import day_of_weekday, weekday_number
from stream_app.events.times import DAY

Array = NDArray[Any]

SAME_GROUP = -1

_QUOTE = [
    ("time", "<i8"),
    ("spread_bp", "<f8"),
    ("upfront_pct", "<f8"),
    ("coupon_bp", "<f8"),
    ("recovery", "<f8"),
    ("intensity", "<f8"),
    ("source", "<i4"),
    ("group", "<i4"),  # SAME_GROUP if the quote names none.
    ("flags", "i1"),
    ("par", "?"),
    ("reloaded", "?"),
    ("carried", "?"),  # The settled row has already taken it in. It is kept for its day's close.
    ("counted", "?"),
]
# What the quote added to its day when it was last judged. A merged entry keeps these for all the ticks it stands for.
_EFFECT = [
    ("believed", "?"),
    ("highest", "?"),  # It set the day's highest confirmed level so far.
    ("alerted", "?"),  # It raised or worsened an alarm before the close.
    ("merged", "?"),
    ("dropped", "?"),
    ("instants", "<i4"),
    ("mean_level", "<f8"),  # Since the believed quote before it.
]
# On a day's last entry: the day's close, what it gives the market, and what the market was last told of it.
_CLOSE = [
    ("shown", "<u4"),  # A checksum of the closing signal that was sent, or 0.
    ("stand", "i1"),  # The bits of peers.py, or 0 if the day has no close.
    ("move", "<i4"),
    ("move_group", "<i4"),
    ("measures", "<i8"),  # The downgrade model's, packed.
    ("reported_stand", "i1"),
    ("reported_move", "<i4"),
    ("reported_group", "<i4"),
    ("reported_measures", "<i8"),
]
ENTRY = np.dtype([*_QUOTE, *_EFFECT, *_CLOSE])

PLACE = np.dtype(
    [
        ("serial", "<i8"),  # Series are judged in this order, also after a recovery.
        ("start", "<i8"),
        ("capacity", "<i4"),
        ("length", "<i4"),
        ("judged", "<i4"),  # How many entries the live row has taken in.
        ("added", "<i4"),  # Since it was last thinned.
        ("thinned", "<i4"),  # So many entries, all of past days, would be left as they are by thinning them again.
        ("first_sibling", "<i4"),  # The entity's series form a list, which ends with -1.
        ("next_sibling", "<i4"),
        ("group", "<i4"),  # The one whose settings it is under.
        ("last_day", "<i4"),  # That of the latest entry that is judged, or waits to be.
        ("closed_day", "<i4"),  # The days up to this one are over, whether or not a closing quote has ended them.
        ("fixed_day", "<i4"),  # Its moves up to this day went to the market without a record, and so cannot be revised.
        ("arrived", "<i8"),  # When its latest quote came, by the wall clock.
        ("rewind", "?"),  # The live row is out of date, and must be worked out again from the settled one.
        ("deferred", "?"),  # It has history that waits until the market of those days is known.
        ("paused", "?"),  # History is filling in before a far later quote, which waits until that is over.
        ("unreported", "?"),
    ]
)

# Weekdays that a journal keeps beyond the window: the market's revisions of its oldest day come a little later.
SPARE_DAYS = 2
QUOTES_PER_INSTANT = 16
TICKS_KEPT = 32  # A day with more is thinned.
_RECENT = 4  # Of each source, so many of a day's last ticks are never merged.
_ALIKE = 1.05

INSERT, CORRECT = -1, -2  # What `locate` can say of a quote, beside a reason to drop it.


@inner
def _same_price(one: Row, other: Row) -> bool:
    """An upfront that is sent again may be priced on a newer curve, and so give another spread."""
    same_upfront = one.upfront_pct == other.upfront_pct and one.coupon_bp == other.coupon_bp
    return bool((one.spread_bp == other.spread_bp or same_upfront) and one.recovery == other.recovery)


@inner
def _first_after(journal: Array, time: int) -> int:
    low, high = 0, len(journal)
    if high and journal[high - 1].time <= time:
        return high
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if journal[middle].time <= time else (low, middle)
    return low


@compiled(each_us=3)
def open_from(journal: Array, late_days: int) -> int:
    """The time before which a quote would be followed by more than `late_days` quoted weekdays, or 0."""
    at, begin = len(journal), 0
    for _ in range(late_days + 1):
        if not at:
            return 0
        begin = day_of_weekday(weekday_number(journal[at - 1].time // DAY)) * DAY
        at = _first_after(journal, begin - 1)
    return begin


@inner(inline=True)
def locate(journal: Array, settled: Row, quote: Row, source: int, order: Array, late_days: int) -> tuple[int, int]:
    """Where the quote belongs, and what to do with it: INSERT, CORRECT, or the reason to drop it.

    The quotes of one instant are sorted by their sources' `order`, so that their arrival decides nothing.
    """
    if len(journal) and journal[len(journal) - 1].time < quote.time and not journal[len(journal) - 1].carried:
        return len(journal), INSERT  # The usual case, which need not wait for the settled row's memory.
    at = end = begin = _first_after(journal, quote.time)
    twin = -1
    while begin and journal[begin - 1].time == quote.time:
        begin -= 1
        entry = journal[begin]
        if (entry.source == source or entry.carried) and _same_price(entry, quote):
            return begin, DUPLICATE
        twin = begin if entry.source == source else twin
        at = begin if not entry.carried and order[entry.source] > order[source] else at
    if settled.accepted and (
        quote.time < settled.seen_at
        or (twin >= 0 and journal[twin].carried)
        or (end < len(journal) and quote.time < open_from(journal, late_days))
    ):
        return at, TOO_LATE
    if twin >= 0:
        return twin, CORRECT
    if end - begin >= QUOTES_PER_INSTANT:
        return at, SURPLUS
    if 0 < at < len(journal) and journal[at].merged and journal[at].source == source:
        same_day = journal[at - 1].time // DAY == quote.time // DAY
        if same_day and factor(quote.spread_bp, journal[at].spread_bp) <= _ALIKE * _ALIKE:
            return at, SURPLUS  # It may be one of the merged ticks, and would change nothing if it is not.
    return at, INSERT


@inner
def _move_close(target: Row, origin: Row) -> None:
    target.shown, target.stand, target.move = origin.shown, origin.stand, origin.move
    target.move_group, target.reported_group = origin.move_group, origin.reported_group
    target.reported_stand, target.reported_move = origin.reported_stand, origin.reported_move
    target.measures, target.reported_measures = origin.measures, origin.reported_measures
    origin.shown = origin.stand = origin.reported_stand = 0


@inner
def open_slot(journal: Array, at: int, day: int) -> None:
    """Makes room for a quote of `day`. The journal has already grown by the one entry."""
    for k in range(len(journal) - 1, at, -1):
        journal[k] = journal[k - 1]
    journal[at].shown = journal[at].stand = journal[at].reported_stand = 0
    if at and journal[at - 1].time // DAY == day:
        _move_close(journal[at], journal[at - 1])


@inner
def write(entry: Row, quote: Row, link: Row) -> None:
    entry.time, entry.spread_bp, entry.upfront_pct = quote.time, quote.spread_bp, quote.upfront_pct
    entry.coupon_bp, entry.recovery, entry.intensity = quote.coupon_bp, quote.recovery, quote.intensity
    entry["flags"], entry.source, entry.group = quote["flags"], link.source, link.group
    entry.par, entry.reloaded = link.par, link.reloaded
    entry.carried = entry.counted = entry.believed = entry.merged = entry.dropped = False
    entry.highest = entry.alerted = False


@inner
def has_source_on_day(journal: Array, at: int, day: int, source: int) -> bool:
    """Whether a quote that belongs at `at` is not its source's first of the day."""
    while at < len(journal) and journal[at].time // DAY == day:
        at += 1
    while at and journal[at - 1].time // DAY == day:
        at -= 1
        if journal[at].source == source:
            return True
    return False


@inner
def end_of_day(journal: Array, begin: int) -> int:
    """The index after the last entry of the day of entry `begin`."""
    return _first_after(journal, (journal[begin].time // DAY + 1) * DAY - 1)


@inner
def first_in_window(journal: Array, weekdays: int, before_day: int) -> int:
    """The index at which the last `weekdays` quoted weekdays before `before_day` begin."""
    at = _first_after(journal, before_day * DAY - 1)
    weekday = weekday_number(journal[at - 1].time // DAY) + 1 if at else 0
    while at:
        if weekday_number(journal[at - 1].time // DAY) != weekday:
            if not weekdays:
                break
            weekday, weekdays = weekday_number(journal[at - 1].time // DAY), weekdays - 1
        at -= 1
    return at


@inner
def _is_recent(day: Array, at: int) -> bool:
    later = 0
    for k in range(at + 1, len(day)):
        later += day[k].source == day[at].source
        if later >= _RECENT:
            return False
    return True


@inner
def _merge_alike(day: Array, tolerance: float) -> int:
    """Marks as dropped the ticks that lie within `tolerance` of both neighbours. Gives the number of those left."""
    peak = -1
    for k in range(len(day)):
        peak = k if day[k].highest else peak
    left, before, after = 0, -1, 0
    for k in range(len(day)):
        entry = day[k]
        if entry.dropped:
            continue
        while after < len(day) and (after <= k or day[after].dropped or not day[after].believed):
            after += 1
        # An alert rests on three ticks, and those at the peak may give one when the day is judged again.
        keep = entry.carried or peak - 2 <= k <= peak or _is_recent(day, k)
        for later in range(k, min(k + 3, len(day))):
            keep |= day[later].alerted
        if entry.believed and not keep:
            keep = before < 0 or after == len(day) or factor(entry.spread_bp, day[before].spread_bp) > tolerance
            keep = keep or factor(entry.spread_bp, day[after].spread_bp) > tolerance
        if keep:
            left, before = left + 1, k if entry.believed else before
            continue
        entry.dropped = True
        if before >= 0 and after < len(day):
            heir = day[after]
            heir.merged = True
            if entry.believed:
                share = (entry.time - day[before].time) / max(heir.time - day[before].time, 1)
                heir.mean_level += share * (entry.mean_level - heir.mean_level)
                heir.instants += entry.instants
    return left


@inner
def thin(journal: Array, place: Row) -> None:
    """Thins the busy days among the entries that are judged."""
    begin = first = kept = place.thinned
    while begin < place.judged:
        day = journal[begin : min(end_of_day(journal, begin), place.judged)]
        is_past = begin + len(day) < place.judged
        busy, left = len(day) > TICKS_KEPT, len(day)
        for k in range(len(day) if is_past else 0):
            busy |= day[k].merged
        tolerance = _ALIKE
        while busy:
            left = _merge_alike(day, tolerance)
            busy, tolerance = left > TICKS_KEPT * 3 // 4 and tolerance < 100, tolerance * tolerance
        if is_past and left == len(day) and begin == place.thinned:
            place.thinned += len(day)
        begin += len(day)
    for k in range(first, len(journal)):
        if not journal[k].dropped:
            if kept < k:
                journal[kept] = journal[k]
            kept += 1
    place.length, place.judged, place.added = kept, place.judged - (len(journal) - kept), 0
