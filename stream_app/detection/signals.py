"""From rows to signals."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from stream_app.detection.alerts import PRICING, episode_id
from stream_app.detection.implied_rating import implied_rating
from stream_app.detection.row import DETECTORS, FEEDS
from stream_app.detection.table import SeriesTable
from stream_app.events.signal import Signal
from stream_app.events.times import DAY, format_time
from stream_app.pricing.pricer import Pricer, TenorQuote

MAX_TENOR_AGE = 7 * DAY  # An older quote of another tenor is left out of the term structure.

_FIELDS = [
    *("time", "spread_bp", "intensity", "recovery", "flags", "par", "previous_close_bp", "group", "feed"),
    *("detector", "ready", "observations", "warm_up", "baseline", "offset", "statistic", "threshold", "odds"),
    *("alarm", "raised_maturity", "raised_at", "alarms"),
]
_format_time = lru_cache(maxsize=1024)(format_time)


def build_signals(table: SeriesTable, which: NDArray[np.int64], pricer: Pricer, closing: bool) -> list[Signal]:
    rows = table.appraised(which)
    signals = []
    curves = {}  # The tenors of a name share theirs.
    for i, (*(time, spread_bp, intensity, recovery, bits, par, previous_close_bp, group, feed),), (
        detector,
        ready,
        observations,
        warm_up,
        baseline,
        offset,
        statistic,
        threshold,
        odds,
    ), (alarm, *began) in zip(
        which.tolist(), *(_columns(rows, names) for names in (_FIELDS[:9], _FIELDS[9:18], _FIELDS[18:])), strict=True
    ):
        series = table.series[i]
        if len(table.entities[series.entity]) == 1:
            quote = TenorQuote(series.tenor, spread_bp, intensity, recovery, "par" if par else "conventional")
            term_structure, curve_flags = pricer.term_structure(time, series.currency, [quote])
        else:
            if (key := (series.entity, *series[2:], time)) not in curves:
                curves[key] = pricer.term_structure(time, series.currency, _tenor_quotes(table, i, time))
            term_structure, curve_flags = curves[key]
        model, flags = PRICING[bits]
        signals.append(
            Signal(
                time=_format_time(time),
                entity=series.entity,
                tenor=series.tenor,
                seniority=series.seniority,
                currency=series.currency,
                pd_source=series.pd_source,
                closing=closing,
                status="alarm" if alarm else "calm" if ready else "warming-up",
                feed=FEEDS[feed],
                spread_bp=spread_bp,
                intensity=intensity,
                recovery=recovery,
                statistic=statistic,
                detector=DETECTORS[detector],
                model=model,
                group=table.groups[group] or None,
                previous_close_bp=previous_close_bp or None,
                baseline=math.exp(baseline - offset) if ready else None,
                threshold=threshold if ready else None,
                warm_up=None if ready else min(observations / warm_up, 1.0),
                episode=episode_id("raised", series, *began) if alarm else None,
                implied_rating=implied_rating(intensity),
                change_probability=odds / (1 + odds) if ready else None,
                term_structure=term_structure,
                flags=tuple(dict.fromkeys(flags + curve_flags)) if curve_flags else flags,
            )
        )
    return signals


def _columns(rows, names):
    return zip(*(rows[name].tolist() for name in names), strict=True)


def _tenor_quotes(table: SeriesTable, i: int, time: int) -> list[TenorQuote]:
    return [
        TenorQuote(
            table.series[j].tenor,
            float(row["spread_bp"]),
            float(row["intensity"]),
            float(row["recovery"]),
            "par" if row["par"] else "conventional",
        )
        for j in table.curve_of(table.series[i])
        if abs((row := table.rows[j])["time"] - time) <= MAX_TENOR_AGE
    ]
