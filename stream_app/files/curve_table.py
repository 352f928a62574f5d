"""Yield curves from a table with a column per tenor, or a row per point."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from typing import Any, NamedTuple

import msgspec

from stream_app.errors import InvalidEventError
from stream_app.events.curve import Curve, CurvePoint
from stream_app.events.fields import clean_currency, tenor_name
from stream_app.events.times import date_of_day, day_of
from stream_app.files.dates import Dates, time_text
from stream_app.files.frame import Frame, columns_named
from stream_app.files.headings import read_heading
from stream_app.files.number_text import Numbers, is_missing
from stream_app.files.rate_series import RateSeries, read_rate_series
from stream_app.files.report import listed
from stream_app.files.units import RATE, Scale
from stream_app.files.vocabulary import CURRENCY, ENTITY, MATURITY, TENOR, read_months, title_key

_LONG = {
    "rate": ("rate", "yield", "zerorate", "parrate", "paryield", "swaprate", "spotrate", "obsvalue", "value"),
    "series": ("key", "serieskey", "seriesid", "series", "datatypefm"),
    "tenor": TENOR,
    "maturity": MATURITY,
    "currency": CURRENCY,
    "kind": ("kind", "curvekind", "curvetype"),
    "instrument": ("instrument",),
}
_KIND_IN_TITLE = {"zerorate": "zero", "spotrate": "zero", "swaprate": "swap", "parrate": "par", "paryield": "par"}


@dataclass(frozen=True, slots=True)
class CurveLayout:
    frame: Frame
    keys: dict[str, int]
    rates: dict[int, RateSeries | None]  # By column; None where the row names the point.
    certain: bool  # Else they could as well be CDS spreads.


class _Point(NamedTuple):
    time: int
    currency: str
    kind: str
    point: CurvePoint


def find_curves(frame: Frame) -> CurveLayout | None:
    titles = frame.titles
    keys = columns_named(titles, _LONG, frame.date_columns)
    priced = any(read_heading(cell).role in ("spread", "mid", "bid", "upfront") for cell in titles.cells)
    of_a_name = priced or bool(columns_named(titles, {"entity": ENTITY}, frame.date_columns))
    if "rate" in keys and keys.keys() & {"series", "tenor", "maturity"}:
        rate = keys.pop("rate")
        certain = not of_a_name and ("series" in keys or title_key(titles.cell(rate))[0] != "value")
        return CurveLayout(frame, keys, {rate: None}, certain)
    above = " ".join(row.cell(0) for row in frame.header if row is not titles and not any(row.cells[1:]))
    rates: dict[int, RateSeries | None] = {}
    for j in set(range(frame.body.width)) - {*frame.date_columns, *keys.values()}:
        context = " ".join(row.cell(j) for row in frame.header if row is not titles)
        if series := read_rate_series(titles.cell(j), context):
            rates[j] = series if series.certain else read_rate_series(titles.cell(j), f"{context} {above}")
    rates = {j: series for j, series in sorted(rates.items()) if series}
    has_cds = any(read_heading(cell).cds for row in frame.header for cell in row.cells)
    certain = not (of_a_name or has_cds) and any(series and series.certain for series in rates.values())
    return CurveLayout(frame, {f: j for f, j in keys.items() if f != "rate"}, rates, certain) if rates else None


def read_curves(layout: CurveLayout) -> Iterator[tuple[int, Curve]]:
    """Each curve, with the number of its first row."""
    place = layout.frame.body.place
    curves: dict[tuple[int, str, str], tuple[int, dict[tuple[str | None, ...], CurvePoint]]] = {}
    for row, (time, currency, kind, point) in _CurveTable(layout).points():
        _, points = curves.setdefault((time, currency, kind), (row, {}))
        if points.setdefault((point.tenor, point.maturity, point.instrument), point) != point:
            raise place.stop(
                f"row {row} has a second {currency} {kind} rate at {point.tenor or point.maturity} for "
                f"{time_text(time)}: a file may hold one curve of each currency and kind"
            )
    for currency, kind in dict.fromkeys(key[1:] for key in curves):
        place.note(f"{currency} {kind} curves")
    for (time, currency, kind), (row, points) in curves.items():
        fields: dict[str, Any] = {"time": time_text(time), "currency": currency, "kind": kind}
        yield row, Curve(**fields, points=list(points.values()))


class _CurveTable:
    def __init__(self, layout: CurveLayout) -> None:
        self._layout, self._frame, self._body = layout, layout.frame, layout.frame.body
        self._dates = Dates(self._body, self._frame.date_columns[:1])
        self._maturities = Dates(self._body, [layout.keys[field] for field in layout.keys.keys() & {"maturity"}])
        self._series_of = cache(read_rate_series)
        used = {*layout.rates, *layout.keys.values(), *self._frame.date_columns}
        if unused := [title for j, title in enumerate(self._frame.titles.cells) if title and j not in used]:
            self._body.place.note(f"columns not used: {listed(unused)}")

    def points(self) -> Iterator[tuple[int, _Point]]:
        layout, body, titles = self._layout, self._body, self._frame.titles
        scale = Scale(Numbers(body, list(layout.rates)), RATE, list(layout.rates))
        by_code = "series" in layout.keys and any(map(self._series_of, body.head.column(layout.keys["series"])))
        time_of = cache(self._dates.time)
        for chunk in body.chunks():
            keys = {field: chunk.column(j) for field, j in layout.keys.items()}
            columns = []
            for j, series in layout.rates.items():
                key, unit = title_key(titles.cell(j))
                unit = series.unit if series else unit or ("percent" if by_code else None)
                rates, junk = scale.read(chunk.column(j), titles.cell(j), unit, strict=key == "rate")
                columns.append((series, _KIND_IN_TITLE.get(key), rates.tolist(), junk))
            dates = chunk.column(self._frame.date_columns[0])
            for i, (row, when) in enumerate(zip(chunk.numbers.tolist(), dates, strict=True)):
                if self._frame.is_aside(when):
                    continue
                try:
                    if details := [junk[i] for *_, junk in columns if i in junk]:
                        raise InvalidEventError("field", details[0])
                    given = [(series, kind, rates[i]) for series, kind, rates, _ in columns if not math.isnan(rates[i])]
                    if not given and is_missing(when):
                        continue
                    time, cells = time_of(when), {field: texts[i].strip() for field, texts in keys.items()}
                    points = [self._point(time, cells, *one) for one in given]
                except InvalidEventError as error:
                    body.place.reject(row, error.reason, error.detail)
                    continue
                body.place.left_out["rows with no rate"] += not points
                body.place.left_out["rates that are not nominal, from today to a tenor"] += points.count(None)
                yield from ((row, point) for point in points if point)

    def _point(
        self, time: int, cells: dict[str, str], series: RateSeries | None, kind: str | None, rate: float
    ) -> _Point | None:
        maturity = cells.get("maturity", "")
        tenor = cells.get("tenor") or (maturity if read_months(maturity) else "")
        if series is None and not (tenor or maturity) and "series" in cells:
            if (series := self._series_of(cells["series"])) is None:
                return None
        months = series.months if series else read_months(tenor)
        fields: dict[str, Any] = {"rate_pct": rate}
        if maturity and not read_months(maturity):
            fields["maturity"] = self._maturities.date(maturity, "maturity").isoformat()
        if months and abs(months - round(months)) > 0.05:  # Such as the Treasury's six-week bill.
            days = round(months * (28 if months < 2 else 30.4375))
            fields.setdefault("maturity", (date_of_day(day_of(time)) + timedelta(days)).isoformat())
        elif months or tenor:
            fields["tenor"] = tenor_name(round(months)) if months else tenor
        currency = cells.get("currency") or (series and series.currency) or self._body.options.currency
        if not currency:
            raise self._body.place.stop("the file does not name its curves' currency: give --currency")
        kind = cells.get("kind", "").lower() or (series and series.kind) or kind
        if kind is None:
            self._body.place.note("the file does not say what kind of rates it has: taken as par yields")
        elif kind not in ("par", "zero", "swap"):
            raise InvalidEventError("field", f"kind {kind[:40]!r} is not par, zero or swap")
        try:
            point = msgspec.convert(fields | {"instrument": cells.get("instrument", "").lower() or None}, CurvePoint)
        except msgspec.ValidationError as error:
            raise InvalidEventError("field", str(error)) from None
        return _Point(time, clean_currency(currency), kind or "par", point)
