"""From rows to signals."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_app.arrays import Rows
from stream_app.detection.alerts import PRICING, episode_id
from stream_app.detection.implied_rating import implied_rating
from stream_app.detection.row import DETECTORS, FROZEN, SILENT
from stream_app.detection.table import SeriesTable
from stream_app.events.signal import Signal, TermPoint
from stream_app.events.times import DAY, date_of_day, format_time
from stream_app.pricing.pricer import Pricer
from stream_app.pricing.term_structure import TenorQuote

MAX_TENOR_AGE = 7 * DAY  # A quote of another tenor that is older is left out of the term structure.
_AT_A_TIME = 500  # A day's close has a signal for every series, and each takes 3 KB until it is encoded.

_Curve = tuple[tuple[TermPoint, ...], tuple[str, ...]]
_format_time = lru_cache(maxsize=1024)(format_time)
_episode_id = lru_cache(maxsize=16_384)(episode_id)


class _Reading(NamedTuple):
    """The fields of a row that a signal needs, as Python numbers: reading them from numpy one by one is slow."""

    number: int
    group: int
    time: int
    spread_bp: float
    intensity: float
    recovery: float
    par: bool
    coupon_bp: float
    flags: int
    held: int
    previous_close_bp: float
    outage_at: list[int]
    detector: int
    ready: bool
    observations: int
    warm_up: int
    baseline: float
    offset: float
    statistic: float
    threshold: float
    odds: float
    alarm: bool
    alarms: int
    raised_at: int
    raised_maturity: int
    previous_maturity: int


def build_signals(table: SeriesTable, which: NDArray[np.int64], pricer: Pricer, closing: bool) -> Iterator[Signal]:
    curves: dict[tuple[object, ...], _Curve] = {}  # The tenors of a name share theirs.
    parts = (table.appraised(which[start : start + _AT_A_TIME]) for start in range(0, len(which), _AT_A_TIME))
    for row in chain.from_iterable(map(_read, parts)):
        series = table.series[row.number]
        if len(table.entities[series.entity]) == 1:
            curve = pricer.term_structure(row.time, series.currency, [_tenor_quote(table, row)])
        elif (key := (series.entity, *series[2:], row.time)) in curves:
            curve = curves[key]
        else:
            tenors = _read(table.rows[list(table.curve_of(series))])
            quotes = [_tenor_quote(table, other) for other in tenors if abs(other.time - row.time) <= MAX_TENOR_AGE]
            curve = curves[key] = pricer.term_structure(row.time, series.currency, quotes)
        yield _signal(table, row, curve, closing)


def _read(rows: Rows) -> list[_Reading]:
    return list(map(_Reading._make, zip(*[rows[name].tolist() for name in _Reading._fields], strict=True)))


def _tenor_quote(table: SeriesTable, row: _Reading) -> TenorQuote:
    convention, coupon_bp = "par" if row.par else "conventional", None if math.isnan(row.coupon_bp) else row.coupon_bp
    return TenorQuote(table.series[row.number].tenor, row.spread_bp, row.intensity, row.recovery, convention, coupon_bp)


def _signal(table: SeriesTable, row: _Reading, curve: _Curve, closing: bool) -> Signal:
    series, ready = table.series[row.number], row.ready
    model, flags = PRICING[row.flags]
    term_structure, curve_flags = curve
    if curve_flags:
        flags = tuple(dict.fromkeys(flags + curve_flags))
    return Signal(
        time=_format_time(row.time),
        entity=series.entity,
        tenor=series.tenor,
        seniority=series.seniority,
        currency=series.currency,
        pd_source=series.pd_source,
        closing=closing,
        status="alarm" if row.alarm else "calm" if ready else "warming-up",
        feed="silent" if row.outage_at[SILENT] else "frozen" if row.outage_at[FROZEN] else "live",
        spread_bp=row.spread_bp,
        intensity=row.intensity,
        recovery=row.recovery,
        statistic=row.statistic,
        detector=DETECTORS[row.detector],
        model=model,
        group=table.groups[row.group] or None,
        rolled_from=date_of_day(row.previous_maturity).isoformat() if row.previous_maturity else None,
        previous_close_bp=row.previous_close_bp or None,
        baseline=math.exp(row.baseline - row.offset) if ready else None,
        threshold=row.threshold if ready else None,
        warm_up=None if ready else min(row.observations / row.warm_up, 1.0),
        episode=_episode_id("raised", series, row.raised_maturity, row.raised_at, row.alarms) if row.alarm else None,
        implied_rating=implied_rating(row.intensity),
        change_probability=row.odds / (1 + row.odds) if ready and not math.isnan(row.odds) else None,
        term_structure=term_structure,
        flags=(*flags, "unconfirmed-quote") if row.held and not closing else flags,
    )
