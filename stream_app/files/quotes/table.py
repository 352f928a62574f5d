"""A table's quotes, read by column and by chunk."""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np
from numpy.typing import NDArray

from stream_app.arrays import Floats
from stream_app.errors import InvalidEventError
from stream_app.events.batch import PRICE_FIELDS
from stream_app.events.times import NOT_A_TIME
from stream_app.files.cells.dates import Dates
from stream_app.files.cells.number_text import NumberColumns, is_missing
from stream_app.files.cells.units import COUPON, FRACTION, PERCENTAGE, RATE, SPREAD, Quantity, Scale
from stream_app.files.formats.table import Chunk
from stream_app.files.options import Unit
from stream_app.files.quotes.bond_headings import BOND_MEASURES
from stream_app.files.quotes.bonds import YIELD, bond_prices
from stream_app.files.quotes.columns import QuoteColumns
from stream_app.files.quotes.headings import Heading
from stream_app.files.quotes.layout import QuoteLayout, Support
from stream_app.files.quotes.row_labels import RowLabels
from stream_app.files.quotes.series_names import SeriesNames
from stream_app.files.refusal import AS_BOND_YIELDS, Remedy, as_curves
from stream_app.files.report import COLUMN_BITS, listed
from stream_app.files.vocabulary import title_key

_QUANTITIES = {
    "upfront_pct": PERCENTAGE._replace(noun="upfronts"),
    "coupon_bp": COUPON,
    "recovery": FRACTION._replace(noun="recoveries"),
}
_QUOTED = ("spread_bp", "bid_bp", "ask_bp", "upfront_pct")
_OWN_TITLES = frozenset(map(title_key, PRICE_FIELDS))


class QuoteTable:
    """Reads the quotes that a layout describes. `fallback` has the name and the tenor for a table that gives none."""

    def __init__(self, layout: QuoteLayout, names: SeriesNames, fallback: Heading) -> None:
        frame = layout.frame
        self._layout, self._frame, self._place = layout, frame, frame.body.place
        self._reject_conflicts()
        self._labels = RowLabels(layout, names, fallback)
        dated = sorted({series.date_column for series in layout.series})
        self._dates = Dates(frame.body, dated, clock_apart=frame.clock_column is not None)
        self._scales = _scales_of(layout)
        self._describe()

    def read(self) -> Iterator[QuoteColumns]:
        for chunk in self._frame.body.chunks():
            yield self._quotes_in(chunk)

    def _quotes_in(self, chunk: Chunk) -> QuoteColumns:
        series = self._layout.series
        shape = len(chunk.numbers), len(series)
        wrong: dict[tuple[int, int], tuple[str, str]] = {}
        prices = self._prices(chunk, shape, wrong)
        quoted = np.zeros(shape, bool)
        for field in prices.keys() & _QUOTED:
            quoted |= ~np.isnan(prices[field])
        labels = self._labels.of(chunk)
        for i, k in np.argwhere(quoted & (labels < 0)).tolist():
            wrong[i, k] = self._labels.problems[~labels[i, k]]
        times = np.empty(shape, np.int64)
        for column in {one.date_column for one in series}:
            members = [k for k, one in enumerate(series) if one.date_column == column]
            times[:, members] = self._times(chunk, column, members, quoted, wrong)[:, None]
        dated = times != NOT_A_TIME
        good = quoted & dated
        empty = dated & ~quoted
        for cell in wrong:
            good[cell] = empty[cell] = False
        for i, why in dict.fromkeys((i, why) for (i, _), why in sorted(wrong.items())):
            self._place.reject(chunk.numbers[i], *why)
        self._place.left_out["empty cells, which mean no quote"] += int(empty.sum())
        origins = self._place.origin + (chunk.numbers[:, None] << COLUMN_BITS) + np.arange(len(series))
        kept = {field: values[good] for field, values in prices.items()}
        if self._layout.kind in BOND_MEASURES:
            kept = bond_prices(kept, are_yields=self._layout.kind == "bond-yields")
        return QuoteColumns(self._place, origins[good], times[good], labels[good], kept)

    def _prices(
        self, chunk: Chunk, shape: tuple[int, int], wrong: dict[tuple[int, int], tuple[str, str]]
    ) -> dict[str, Floats]:
        prices = {field: np.full(shape, np.nan) for field in self._scales}
        read: dict[int, tuple[Floats, dict[int, str]]] = {}
        for k, series in enumerate(self._layout.series):
            for field, column in series.prices.items():
                if column.index not in read:
                    strict = title_key(column.title) in _OWN_TITLES
                    unit = cast(Unit | None, column.heading.unit or None)
                    texts = chunk.column(column.index)
                    read[column.index] = self._scales[field].read(texts, column.full_title, unit, strict)
                prices[field][:, k], invalid = read[column.index]
                wrong.update({(i, k): ("price", detail) for i, detail in invalid.items()})
        if (last := prices.pop("last", None)) is not None:
            absent = np.full(shape, np.nan)
            spread, bid, ask = (prices.get(field, absent) for field in ("spread_bp", "bid_bp", "ask_bp"))
            prices["spread_bp"] = np.where(np.isnan(spread) & np.isnan(bid + ask), last, spread)
        return prices

    def _times(
        self,
        chunk: Chunk,
        column: int,
        members: list[int],
        quoted: NDArray[np.bool_],
        wrong: dict[tuple[int, int], tuple[str, str]],
    ) -> NDArray[np.int64]:
        dates, texts = chunk.column(column), self._frame.time_cells(chunk, column)
        times = self._dates.times(texts)
        for i in (times == NOT_A_TIME).nonzero()[0].tolist():
            if self._frame.is_comment_or_header(dates[i]):
                for k in members:
                    wrong.pop((i, k), None)
            elif quoted[i, members].any() or not is_missing(dates[i]):
                try:
                    self._dates.time(texts[i])
                except InvalidEventError as error:
                    wrong.update({(i, k): (error.reason, error.detail) for k in members})
        return times

    def _reject_conflicts(self) -> None:
        for one, other in self._layout.conflicts:
            problem = (
                f"columns {one.index + 1} and {other.index + 1} ({listed([one.title, other.title])}) hold different "
                "quotes, but the header gives them the same name, tenor and seniority: add a row of names, or leave "
                f"one out, as with --column {other.index + 1}=ignore"
            )
            if not self._layout.series:
                raise self._place.error(
                    problem, Remedy("the first is right", ("--column", f"{other.index + 1}=ignore"))
                )
            self._place.reject(self._frame.titles.number, "name", problem)

    def _describe(self) -> None:
        layout, place = self._layout, self._place
        if layout.kind in BOND_MEASURES:
            place.note(f"read as {layout.kind.replace('-', ' ')}, with the pd_source bond")
        elif layout.support is Support.ASSUMED:
            place.note("nothing says what the numbers are: assumed to be CDS spreads (if not, give --as)")
        for warning in layout.warnings:
            place.note(f"WARNING: {warning}")
        if layout.frame.titles is not next(iter(layout.frame.header), layout.frame.titles):
            place.note(f"the column titles are in row {layout.frame.titles.number}")
        if len(layout.series) > 1:
            place.columns = [_series_name(series.facts) for series in layout.series]
            place.note(f"{len(layout.series):,} series side by side: {listed(place.columns)}")
        elif name := _series_name(layout.series[0].facts):
            place.note(f"the header names the series: {name}")
        titles = {field: layout.frame.titles.cell(column) for field, column in layout.keys.items()}
        if len(layout.series) == 1:
            measure = {"spread_bp": YIELD} if layout.kind == "bond-yields" else {}
            titles |= {measure.get(field, field): column.title for field, column in layout.series[0].prices.items()}
        if renamed := [f"{title} as {field}" for field, title in titles.items() if title and title != field]:
            place.note(f"columns read: {listed(renamed, 12)}")
        if any({"last", "bid_bp", "ask_bp"} <= series.prices.keys() for series in layout.series):
            place.note("the last price counts only where a bid or an ask is missing")
        if unused := list(filter(None, layout.unused.values())):
            place.note(f"columns not used: {listed(unused)}")


def _scales_of(layout: QuoteLayout) -> dict[str, Scale]:
    """By field. A spread, a bid and an ask share their unit."""
    columns = [(field, column) for series in layout.series for field, column in series.prices.items()]
    numbers = NumberColumns(layout.frame.body, sorted({column.index for _, column in columns}))
    scales: dict[str, Scale] = {}
    for own in {field if field in _QUANTITIES else "" for field, _ in columns}:
        members = [(field, column) for field, column in columns if (field if field in _QUANTITIES else "") == own]
        bare = {column for _, column in members if not column.heading.unit}
        # Bloomberg and Datastream quote in basis points.
        from_vendor = not own and all(c.title.upper().startswith("PX") or "CDS PREM" in c.title for c in bare)
        usual: Unit | None = "bp" if from_vendor and layout.kind == "quotes" else None
        scale = Scale(numbers, _QUANTITIES.get(own) or _main_quantity(layout), [c.index for c in bare], usual)
        scales |= {field: scale for field, _ in members}
    return scales


def _main_quantity(layout: QuoteLayout) -> Quantity:
    """Small bare numbers may as well be interest rates, so there the question is what they are, before their unit."""
    if layout.kind == "bond-yields":
        return RATE._replace(noun="yields", flag="--unit" if layout.frame.body.options.unit else RATE.flag)
    if layout.support > Support.ASSUMED:
        return SPREAD
    doubt = "nothing says that its numbers are CDS spreads, and their sizes fit interest rates or yields as well"
    if layout.by_tenor_alone:
        remedies = (as_curves(layout.frame.body.options),)
        doubt += " (if you know them to be spreads, give --as quotes)"
        return SPREAD._replace(bands={10: None, math.inf: "bp"}, doubt=doubt, remedies=remedies)
    as_spreads = (Remedy(f"you know them to be CDS spreads in {u}", ("--unit", u)) for u in ("percent", "bp"))
    return SPREAD._replace(doubt=doubt, remedies=(AS_BOND_YIELDS, *as_spreads))


def _series_name(facts: Heading) -> str:
    return " ".join(
        filter(None, (facts.entity, facts.tenor, facts.maturity, facts.seniority, facts.currency, facts.clause))
    )
