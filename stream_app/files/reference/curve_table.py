"""Yield curves from a table with a column per tenor, or a row per point."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import PurePath
from typing import Any, NamedTuple

from stream_app.errors import InvalidEventError
from stream_app.events.curve import Curve, CurvePoint
from stream_app.events.fields import clean_currency, tenor_name
from stream_app.events.times import date_of_day, day_of
from stream_app.files.cells.dates import Dates, time_text
from stream_app.files.cells.number_text import NumberColumns, is_missing, is_number
from stream_app.files.cells.shapes import filled
from stream_app.files.cells.units import RATE, Scale
from stream_app.files.clues import with_clues
from stream_app.files.formats.table import Chunk
from stream_app.files.frame import Frame, columns_named
from stream_app.files.quotes.headings import read_heading
from stream_app.files.reference.rate_series import RateSeries, kind_of_rate, read_rate_series
from stream_app.files.refusal import Remedy
from stream_app.files.report import listed
from stream_app.files.vocabulary import (
    CURRENCY,
    ENTITY,
    MATURITY,
    TENOR,
    one_of,
    read_months,
    tenor_under,
    title_key,
    words_in,
)

_OTHER_RATES = ("forward", "fwd", "discount", "hazard", "real", "recovery")
# The columns of a table with a row for each point.
_LONG = {
    "rate": ("rate", "yield", "zerorate", "parrate", "paryield", "swaprate", "spotrate", "obsvalue", "value"),
    "series": ("key", "serieskey", "seriesid", "series", "datatypefm"),
    "tenor": TENOR,
    "maturity": MATURITY,
    "currency": CURRENCY,
    "kind": ("kind", "curvekind", "curvetype"),
    "instrument": ("instrument",),
}


@dataclass(frozen=True, slots=True)
class CurveLayout:
    frame: Frame
    keys: dict[str, int]
    rates: dict[int, RateSeries | None]  # By column; None where the row names the point.
    certain: bool  # Else they could as well be CDS spreads.


class _Pillar(NamedTuple):
    """Which point of which curve a rate is. `days` from the curve's date stands in for a tenor of odd length."""

    currency: str
    kind: str
    tenor: str | None
    maturity: str | None
    days: int | None
    instrument: Any


def find_curves(frame: Frame) -> CurveLayout | None:
    """The columns that would hold the rates, if this is a table of yield curves."""
    titles = frame.titles
    keys = columns_named(titles, _LONG, frame.date_columns)
    priced = any(read_heading(cell).role in ("spread", "mid", "bid", "upfront") for cell in titles.cells)
    named = columns_named(titles, {"entity": (*ENTITY, "isin", "cusip")}, frame.date_columns)
    of_a_name = priced or bool(with_clues(named, ["entity"], titles, frame.body, frame.date_columns))
    keys = with_clues(keys, ("tenor", "currency"), titles, frame.body, frame.date_columns)
    worded = [j for j, title in enumerate(titles.cells) if _is_a_rate(title) and j < frame.body.width]
    worded = [j for j in worded if any(map(is_number, frame.body.head.column(j)))]
    if "rate" not in keys and len(worded) == 1 and keys.keys() & {"tenor", "maturity"}:
        keys["rate"] = worded[0]
    if "rate" in keys and keys.keys() & {"series", "tenor", "maturity"}:
        rate = keys.pop("rate")
        certain = not of_a_name and ("series" in keys or title_key(titles.cell(rate))[0] != "value")
        return CurveLayout(frame, keys, {rate: None}, certain)
    keys = {field: j for field, j in keys.items() if field in ("currency", "kind")}
    above = " ".join(frame.captions)
    lengths = [row for row in frame.header if frame.label(row) in ("years", "months")]
    unit = f" {frame.label(titles)}" if titles in lengths else ""  # As the Bank of England heads its columns.
    beside = [row for row in frame.header if row is not titles and row not in lengths]
    rates: dict[int, RateSeries | None] = {}
    for j in set(range(frame.body.width)) - {*frame.date_columns, *keys.values()}:
        title = titles.cell(j) + unit * is_number(titles.cell(j))
        context = " ".join(row.cell(j) for row in beside)
        if series := read_rate_series(title, context):
            rates[j] = series if series.certain and series.kind else read_rate_series(title, f"{context} {above}")
    rates = {j: rates[j] for _, j in sorted((series.months, j) for j, series in rates.items() if series)}
    has_cds = any(read_heading(cell).cds for row in frame.header for cell in row.cells)
    certain = not (of_a_name or has_cds) and any(series and series.certain for series in rates.values())
    if not any(series and series.unit and series.kind and series.currency for series in rates.values()):
        # Short of a publisher's code, one rate among many other columns does not make the table a curve.
        certain = certain and len(rates) >= sum(frame.body.shape(j) == "number" for j in range(frame.body.width)) / 2
    # Several yields of one tenor are those of several borrowers.
    certain = certain and len(set(rates.values())) > len(rates) / 2
    return CurveLayout(frame, keys, rates, certain) if rates else None


def _is_a_rate(title: str) -> bool:
    words = set(words_in(title))
    return bool(words & {"rate", "yield", "ois"}) and words.isdisjoint(_OTHER_RATES)


def read_curves(layout: CurveLayout) -> Iterator[tuple[int, Curve]]:
    """Each curve, with the number of its first row."""
    place = layout.frame.body.place
    curves: dict[tuple[int, str, Any], tuple[int, dict[_Pillar, list[float]]]] = {}
    body, used = layout.frame.body, {*layout.keys.values(), *layout.frame.date_columns}
    # A par curve is fitted through all its bonds, unless some column may say that they are of different curves.
    texts = [filled(body.head.column(j)) for j in range(body.width) if j not in used and body.shape(j) == "text"]
    of_bonds = None in layout.rates.values() and "series" not in layout.keys
    of_bonds = of_bonds and all(len(set(cells)) == len(cells) for cells in texts)
    for row, time, pillar, rate in _CurveTable(layout).rates():
        _, rates = curves.setdefault((time, pillar.currency, pillar.kind), (row, {}))
        if rate in (known := rates.setdefault(pillar, [])):
            continue
        known.append(rate)
        if len(known) > 1 and of_bonds and pillar.kind == "par":
            place.note("some maturities have several yields: the curve is fitted through them all")
        elif len(known) > 1:
            raise place.error(
                f"row {row} has a second {pillar.currency} {pillar.kind} rate at {pillar.tenor or pillar.maturity} "
                f"for {time_text(time)}: a file may hold one curve of each currency and kind"
            )
    for currency, kind in dict.fromkeys(key[1:] for key in curves):
        place.note(f"{currency} {kind} curves")
    for (time, currency, kind), (row, rates) in curves.items():
        points = [_point(pillar, time, rate) for pillar, known in rates.items() for rate in known]
        yield row, Curve(time=time_text(time), currency=currency, kind=kind, points=points)


def _point(pillar: _Pillar, time: int, rate: float) -> CurvePoint:
    maturity = date_of_day(day_of(time) + pillar.days).isoformat() if pillar.days else pillar.maturity
    return CurvePoint(tenor=pillar.tenor, maturity=maturity, rate_pct=rate, instrument=pillar.instrument)


class _CurveTable:
    def __init__(self, layout: CurveLayout) -> None:
        self._layout, self._frame, self._body = layout, layout.frame, layout.frame.body
        self._dates = Dates(self._body, self._frame.date_columns[:1])
        self._maturities = Dates(self._body, [layout.keys[field] for field in layout.keys.keys() & {"maturity"}])
        self._scale = Scale(NumberColumns(self._body, list(layout.rates)), RATE, list(layout.rates))
        used = {*layout.rates, *layout.keys.values(), *self._frame.date_columns}
        if unused := [title for j, title in enumerate(self._frame.titles.cells) if title and j not in used]:
            self._body.place.note(f"columns not used: {listed(unused)}")

    def rates(self) -> Iterator[tuple[int, int, _Pillar, float]]:
        """Each with its row and time."""
        place, time_of, pillar_of = self._body.place, cache(self._dates.time), cache(self._pillar)
        for chunk in self._body.chunks():
            keys = [chunk.column(j) for j in self._layout.keys.values()]
            columns = [(j, *self._column(chunk, j)) for j in self._layout.rates]
            dates = chunk.column(self._frame.date_columns[0])
            for i, (row, when) in enumerate(zip(chunk.numbers.tolist(), dates, strict=True)):
                given = [(j, rates[i]) for j, rates, _ in columns if not math.isnan(rates[i])]
                if not given and (is_missing(when) or self._frame.is_comment_or_header(when)):
                    continue
                try:
                    if details := [invalid[i] for *_, invalid in columns if i in invalid]:
                        raise InvalidEventError("field", details[0])
                    time, cells = time_of(when), tuple(texts[i] for texts in keys)
                    found = [(row, time, pillar, rate) for j, rate in given if (pillar := pillar_of(j, cells))]
                except InvalidEventError as error:
                    place.reject(row, error.reason, error.detail)
                    continue
                place.left_out["rows with no rate"] += not given
                place.left_out["rates that are not nominal, from today to a tenor"] += len(given) - len(found)
                yield from found

    def _column(self, chunk: Chunk, column: int) -> tuple[list[float], dict[int, str]]:
        title, series = self._frame.titles.cell(column), self._layout.rates[column]
        key, unit = title_key(title)
        if series is None and "series" in self._layout.keys:
            series = next(filter(None, map(read_rate_series, chunk.column(self._layout.keys["series"]))), None)
        stated = series.unit if series and series.unit else unit
        rates, invalid = self._scale.read(chunk.column(column), title, stated, strict=key == "rate")
        return rates.tolist(), invalid

    def _pillar(self, column: int, texts: tuple[str, ...]) -> _Pillar | None:
        cells = dict(zip(self._layout.keys, map(str.strip, texts), strict=True))
        for field in cells.keys() & {"tenor", "maturity"}:
            cells[field] = tenor_under(self._frame.titles.cell(self._layout.keys[field]), cells[field])
        tenor, maturity = cells.get("tenor"), cells.get("maturity")
        if maturity and read_months(maturity):
            tenor, maturity = tenor or maturity, None
        series = self._layout.rates[column]
        if not (series or tenor or maturity) and not (series := read_rate_series(cells.get("series", ""))):
            if cells.get("series"):
                return None
            raise InvalidEventError("field", "the rate has no tenor or maturity")
        series = series or RateSeries(read_months(tenor or "") or 0, certain=True)
        days = None
        if abs(series.months - round(series.months)) > 0.05:  # The Treasury's "1.5 Month" is the six-week bill.
            tenor, days = None, round(series.months * (28 if series.months < 2 else 365.25 / 12))
        elif series.months:
            tenor = tenor_name(round(series.months))
        if not (currency := cells.get("currency") or series.currency or self._body.options.currency):
            if "currency" in cells:
                raise InvalidEventError("currency", "the currency is empty")
            problem = "the file does not name its curves' currency: give --currency"
            raise self._body.place.error(problem, Remedy("they are risk-free USD rates", ("--currency", "USD")))
        title = self._frame.titles.cell(column)
        kind = (
            cells.get("kind")
            or series.kind
            or kind_of_rate(title)
            or ("swap" if cells.get("instrument") in ("deposit", "swap", "ois") else None)
        )
        if not kind and (kind := kind_of_rate(PurePath(self._body.place.name).name)):
            self._body.place.note(f"taken as {kind} rates, from its name")
        if not kind:
            self._body.place.note("the file does not say what kind of rates it has: taken as par yields")
        instrument = cells.get("instrument") or ("ois" if kind == "swap" and "ois" in words_in(title) else None)
        return _Pillar(
            clean_currency(currency),
            one_of("kind", kind or "par", ("par", "zero", "swap")),
            tenor or None,
            self._maturities.day(maturity, "maturity").isoformat() if maturity else None,
            days,
            one_of("instrument", instrument, ("deposit", "swap", "ois")) if instrument else None,
        )
