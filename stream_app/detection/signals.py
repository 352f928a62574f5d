"""From rows to signals."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from stream_app.arrays import Rows
from stream_app.detection.alerts import PRICING, ignored_sources
from stream_app.detection.choices import DETECTORS
from stream_app.detection.implied_rating import implied_rating
from stream_app.detection.judging import UNCLOSED
from stream_app.detection.outlook import Forecast, forecasts
from stream_app.detection.row import FROZEN, SILENT
from stream_app.detection.table import SeriesTable
from stream_app.events.alert import WITHDRAWN
from stream_app.events.labels import Series
from stream_app.events.signal import Signal, TermPoint
from stream_app.events.times import DAY, date_of_day, format_time
from stream_app.pricing.pricer import Pricer
from stream_app.pricing.term_structure import MAX_TENOR_AGE, TenorQuote

_AT_A_TIME = 500  # A day's close has a signal for every series, and each takes 3 KB until it is encoded.

_Curve = tuple[tuple[TermPoint, ...], tuple[str, ...]]
_NO_CLOSE: _Curve = ((), (WITHDRAWN,))


class _Reading(Struct, gc=False):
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
    previous_maturity: int


def build_signals(table: SeriesTable, parts: Iterable[Rows], pricer: Pricer, closing: bool) -> Iterator[Signal]:
    """`parts` have copies of rows as they stood at the end of a day, or would stand if it ended now."""
    curves = _Curves(table, pricer)
    for part in (rows[start : start + _AT_A_TIME] for rows in parts for start in range(0, len(rows), _AT_A_TIME)):
        withdrawn = part["reported"] == UNCLOSED if closing else np.zeros(len(part), bool)
        times = _formatted(np.where(withdrawn, part["reported_at"], part["time"]))
        ignored = {n: tuple(ignored_sources(table, part[n])) for n in part["voter_fault"].nonzero()[0].tolist()}
        columns = (
            _read(part),
            times,
            forecasts(table, part),
            withdrawn.tolist(),
            pricer.curves.count_until(part["time"]).tolist(),
        )
        for n, (row, time, forecast, is_withdrawn, yield_curves) in enumerate(zip(*columns, strict=True)):
            curve = _NO_CLOSE if is_withdrawn else curves.of(row, yield_curves)
            yield _signal(table, row, time, forecast, curve, closing, ignored.get(n, ()))


class _Curves:
    """The term structures of one run of signals."""

    def __init__(self, table: SeriesTable, pricer: Pricer) -> None:
        self._table, self._pricer = table, pricer
        self._of_names: dict[tuple[object, ...], _Curve] = {}  # The tenors of a name share theirs.
        self._of_contracts: dict[tuple[object, ...], _Curve] = {}  # Flat ones, which differ only in their intensity.

    def of(self, row: _Reading, yield_curves: int) -> _Curve:
        """`yield_curves` counts those up to the row's time."""
        series = self._table.series[row.number]
        if len(self._table.entities[series.entity]) > 1:
            if (key := (series.entity, *series[2:], row.time)) not in self._of_names:
                self._of_names[key] = self._priced(series, row, list(_tenor_quotes(self._table, series, row.time)))
            return self._of_names[key]
        if (contract := (series[1:], row.time // DAY, yield_curves)) not in self._of_contracts:
            self._of_contracts[contract] = self._priced(series, row, [_tenor_quote(series, row)])
        points, flags = self._of_contracts[contract]
        return (_flat_point(points[0].years, row.intensity),) if points else (), flags

    def _priced(self, series: Series, row: _Reading, quotes: list[TenorQuote]) -> _Curve:
        return self._pricer.term_structure(row.time, series.currency, quotes, series.pd_source)


def _flat_point(years: float, intensity: float) -> TermPoint:
    integral = intensity * years
    return TermPoint(years=years, intensity=intensity, survival=math.exp(-integral), pd=-math.expm1(-integral))


def _formatted(times: NDArray[np.int64]) -> list[str]:
    """As `format_time` of each."""
    if (times == times[0]).all():
        return [format_time(times[0])] * len(times)
    texts = np.datetime_as_string(times.astype("M8[us]"), timezone="UTC").tolist()
    return [text.replace(".000000", "") for text in texts]


def _read(rows: Rows) -> list[_Reading]:
    return list(map(_Reading, *[rows[name].tolist() for name in _Reading.__struct_fields__]))


def _tenor_quotes(table: SeriesTable, series: Series, time: int) -> Iterator[TenorQuote]:
    """Each tenor's last quote up to the end of that day, unless it is too old."""
    for i in table.curve_of(series):
        quote = table.last_quote(i, time // DAY)
        if quote is not None and abs(quote.time - time) <= MAX_TENOR_AGE:
            yield _tenor_quote(table.series[i], quote)


def _tenor_quote(series: Series, quote: Any) -> TenorQuote:
    spread_bp, intensity, recovery = float(quote.spread_bp), float(quote.intensity), float(quote.recovery)
    coupon_bp = None if math.isnan(quote.coupon_bp) else float(quote.coupon_bp)
    return TenorQuote(series.tenor, spread_bp, intensity, recovery, "par" if quote.par else "conventional", coupon_bp)


def _signal(
    table: SeriesTable,
    row: _Reading,
    time: str,
    forecast: Forecast,
    curve: _Curve,
    closing: bool,
    ignored: tuple[str, ...],
) -> Signal:
    series, ready = table.series[row.number], row.ready
    model, flags = PRICING[row.flags]
    term_structure, curve_flags = curve
    if curve_flags:
        flags = tuple(dict.fromkeys(flags + curve_flags))
    return Signal(
        time=time,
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
        episode=table.episodes_of(row.number, "raised").id_of(row.alarms) if row.alarm else None,
        implied_rating=implied_rating(row.intensity),
        change_probability=row.odds / (1 + row.odds) if ready and not math.isnan(row.odds) else None,
        term_structure=term_structure,
        flags=(*flags, "unconfirmed-quote") if row.held and not closing else flags,
        downgrade_probability=forecast.downgrade_probability,
        drivers=forecast.drivers,
        agency_rating=forecast.agency_rating,
        agency_watch=forecast.agency_watch,
        ignored_sources=ignored,
        generation=table.generation(series.entity) if table.statuses else 0,
    )
