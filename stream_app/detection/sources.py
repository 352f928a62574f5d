"""Which source to believe when a series' sources disagree.

One odd quote is left to the gate in ticks.py. A vote is held when a disagreement lasts, when a source stays where it
was while the series has followed another away, or when several quote one instant. The losers are set aside until they
agree again. Each source has four counters in the row:

- `voter_repeats`: its quotes in a row at one price. A source that only repeats itself may be stuck.
- `voter_jumps`: rises when it leaps from its own last quote, and falls when it does not. A high count is erratic.
- `voter_disputes`: how often another source has contradicted it since they last agreed.
- `voter_fault`: STUCK or WILD while it is set aside, else 0.
"""

from stream_app.compiled import inner, single
from stream_app.detection.counters import STUCK, WILD
from stream_app.detection.detector import Row
from stream_app.detection.row import VOTERS
from stream_app.detection.ticks import INTRADAY_GATE, OVERNIGHT_GATE, factor
from stream_app.events.times import DAY

BELIEVED, OVERRULES = 0, 1  # The verdicts, beside STUCK and WILD.
MAX_AGE = 7 * DAY  # A source whose last quote is older has no say.

_STUCK_REPEATS = 2
_ERRATIC_JUMPS = 3
# A source that has long been stuck is doubted sooner, since it would halve any move that it is averaged with.
_LONG_STUCK_REPEATS, _STUCK_GATE = 20, 1.25


@inner
def _note(row: Row, quote: Row) -> tuple[int, int, bool]:
    """Takes the quote into its source's slot. Gives the slot, the source's time before, and whether it leapt."""
    me = 0
    while me < row.voters and row.voter[me] != quote.source:
        me += 1
    if me == VOTERS or me == row.voters:
        if me == VOTERS:
            me = 0
            for slot in range(VOTERS):
                me = slot if row.voter_time[slot] < row.voter_time[me] else me
        row.voters = max(row.voters, me + 1)
        row.voter[me], row.voter_time[me], row.voter_spread_bp[me] = quote.source, 0, quote.spread_bp
        row.voter_repeats[me], row.voter_jumps[me], row.voter_disputes[me], row.voter_fault[me] = -1, 0, 0, 0
    last_time, last_spread = row.voter_time[me], row.voter_spread_bp[me]
    row.voter_time[me], row.voter_spread_bp[me] = quote.time, quote.spread_bp
    repeated = row.voter_spread_bp[me] == last_spread
    row.voter_repeats[me] = min(row.voter_repeats[me] + 1, _LONG_STUCK_REPEATS) if repeated else 0
    jumped = factor(quote.spread_bp, last_spread) > INTRADAY_GATE
    row.voter_jumps[me] = min(max(row.voter_jumps[me] + (2 if jumped else -1), 0), 2 * _ERRATIC_JUMPS)
    return me, last_time, jumped


@inner
def _is_stuck(row: Row, slot: int) -> bool:
    stuck: bool = row.voter_repeats[slot] >= _STUCK_REPEATS
    return stuck


@inner
def _disagree(row: Row, one: int, other: int) -> bool:
    one_is_stuck = (row.voter_repeats[one] == _LONG_STUCK_REPEATS) != (row.voter_repeats[other] == _LONG_STUCK_REPEATS)
    gate = _STUCK_GATE if one_is_stuck else INTRADAY_GATE
    return single(factor(row.voter_spread_bp[one], row.voter_spread_bp[other])) > gate


@inner
def _support(row: Row, candidate: int, rival: int, since: int) -> int:
    """Two votes from each source that agrees with it, but one from a stuck source and none from an erratic one."""
    # A price far below a steady one is more likely in the wrong unit than the steady one is stuck.
    far_above = row.voter_spread_bp[candidate] > OVERNIGHT_GATE * row.voter_spread_bp[rival]
    votes = 0
    for slot in range(row.voters):
        if (
            row.voter_time[slot] >= since
            and row.voter_jumps[slot] < _ERRATIC_JUMPS
            and not _disagree(row, candidate, slot)
        ):
            votes += 1 if _is_stuck(row, slot) and not far_above else 2
    return votes


@inner
def _beats(row: Row, one: int, other: int, since: int) -> bool:
    lead = _support(row, one, other, since) - _support(row, other, one, since)
    if lead:
        return lead > 0
    if (row.voter_fault[one] == 0) != (row.voter_fault[other] == 0):
        return bool(row.voter_fault[one] == 0)
    own, others = row.voter_spread_bp[one], row.voter_spread_bp[other]
    if single(factor(own, others)) > OVERNIGHT_GATE:
        return factor(own, row.spread_bp) < factor(others, row.spread_bp)
    return bool(own > others)  # With nothing else to go by, a false alarm costs less than a missed one.


@inner
def weigh(row: Row, quote: Row) -> int:
    """BELIEVED; or STUCK or WILD if the quote is set aside; or OVERRULES if the series has followed a loser so far."""
    me, last_time, jumped = _note(row, quote)
    if row.voters == 1:
        return BELIEVED
    is_known, last_time = last_time > 0, max(last_time, quote.time - MAX_AGE)
    since = min(last_time, quote.time // DAY * DAY)
    opposed = contradicted = outvoted = left_behind = opposed_at_once = seconded_at_once = False
    for slot in range(row.voters):
        if slot != me and row.voter_time[slot] >= since:
            at_once = row.voter_time[slot] == quote.time
            if _disagree(row, me, slot):
                opposed = True
                opposed_at_once |= at_once
                left_behind |= row.voter[slot] == row.source and not jumped
                contradicted |= row.voter_time[slot] >= last_time
                outvoted |= _beats(row, slot, me, since)
            else:
                seconded_at_once |= at_once
    if not opposed:
        for slot in range(row.voters):
            if row.voter_time[slot] >= since:
                row.voter_disputes[slot] = row.voter_fault[slot] = 0
        return BELIEVED
    row.voter_disputes[me] = min(row.voter_disputes[me] + contradicted, 2)
    lasts = row.voter_disputes[me] == 2 or row.voter_fault[me] > 0 or (left_behind and (is_known or outvoted))
    if not (lasts or (opposed_at_once and seconded_at_once)):
        return BELIEVED
    if outvoted:
        row.voter_fault[me] = STUCK if _is_stuck(row, me) else WILD
        return STUCK if _is_stuck(row, me) else WILD
    verdict, row.voter_fault[me] = BELIEVED, 0
    for slot in range(row.voters):
        if row.voter_time[slot] >= last_time and _disagree(row, me, slot):
            row.voter_fault[slot] = STUCK if _is_stuck(row, slot) else WILD
            if row.voter[slot] == row.source and factor(quote.spread_bp, row.spread_bp) > _STUCK_GATE:
                verdict = OVERRULES
    return verdict
