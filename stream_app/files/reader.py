"""Users' files as events."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from msgspec.structs import replace

from stream_app.errors import InvalidEventError
from stream_app.events.batch import PRICE_FIELDS, QuoteBatch, Refusal, batch_columns
from stream_app.events.credit_event import CreditEvent
from stream_app.events.curve import Curve
from stream_app.events.fields import Event, clean_currency
from stream_app.events.instrument import Instrument
from stream_app.events.labels import Label, Labels
from stream_app.events.quote import Quote
from stream_app.events.times import parse_time
from stream_app.files.contents import Contents
from stream_app.files.dates import time_text
from stream_app.files.kinds import NOUNS
from stream_app.files.options import ReadOptions
from stream_app.files.ordering import Rows, in_time_order
from stream_app.files.quote_table import QuoteColumns
from stream_app.files.report import Place, Report
from stream_app.files.spellings import Spellings
from stream_app.pricing.curve_book import check_curve
from stream_app.staging.checks import check_input
from stream_app.staging.settings import StagingSettings

E = TypeVar("E", bound=Event)

# A batch keeps only the mid. An event keeps the prices as they were quoted.
_AS_QUOTED = np.dtype([("time", "<i8"), ("label", "<i8"), *((field, "<f8") for field in PRICE_FIELDS)])
_LEFT_UNSAID = {"convention": "conventional", "pd_source": "cds"}


class Reader:
    """One per command. Its `report` collects the rejected rows and what was inferred."""

    def __init__(
        self,
        options: ReadOptions | None = None,
        report: Report | None = None,
        staging: Callable[[], StagingSettings] = StagingSettings,
    ) -> None:
        """`staging` knows the user's own rating grades. It is called when a file has an instrument or credit event."""
        self._staging = cache(staging)
        self.options = options or ReadOptions()
        self.report = report or Report()
        self._spellings = Spellings(self.report)

    def quotes(self, paths: Iterable[Path]) -> Iterator[QuoteBatch]:
        """Checked but unpriced, with one `Labels`, in stable time order over all files, in bounded memory."""
        contents = Contents(self.options, self.report, [Quote])
        found = cast(Iterator[QuoteColumns], chain.from_iterable(map(contents.of, paths)))
        for labels, rows in self._in_time_order(contents, (self._checked(columns, contents) for columns in found)):
            yield QuoteBatch(labels, rows)

    def curves(self, paths: Iterable[Path], build: Callable[[Curve], None] = check_curve) -> list[Curve]:
        """A curve is checked by building it. With a `CurveBook.add` as `build`, that work is not done twice."""
        return self._all(paths, Curve, build)

    def instruments(self, paths: Iterable[Path]) -> list[Instrument]:
        return self._all(paths, Instrument)

    def credit_events(self, paths: Iterable[Path]) -> list[CreditEvent]:
        """Rating changes too."""
        return self._all(paths, CreditEvent)

    def events(self, paths: Iterable[Path]) -> Iterator[Event]:
        """Whatever the files hold: first all that is not a quote, then the quotes in time order."""
        contents, others = Contents(self.options, self.report, NOUNS), _Others(self._staging, check_curve)

        def as_quoted() -> Iterator[Rows]:
            for found in chain.from_iterable(map(contents.of, paths)):
                if isinstance(found, QuoteColumns):
                    yield _as_quoted(found, self._checked(found, contents))
                else:
                    others.add(*found)

        ordered = self._in_time_order(contents, as_quoted())
        first = next(ordered, None)  # By now, everything has been read.
        yield from others.events(self._spellings)
        for labels, rows in chain([first] if first else [], ordered):
            yield from _quote_events(labels, rows)

    def refuse(self, refusals: Iterable[Refusal]) -> None:
        """Reports a later step's refusals with their file and row."""
        self.report.refuse(refusals)

    def _all(self, paths: Iterable[Path], kind: type[E], build: Callable[[Curve], None] = check_curve) -> list[E]:
        contents, others = Contents(self.options, self.report, [kind]), _Others(self._staging, build)
        for found in chain.from_iterable(map(contents.of, paths)):
            others.add(*cast(tuple[Place, int, Event], found))
        return cast(list[E], others.events(self._spellings))

    def _checked(self, columns: QuoteColumns, contents: Contents) -> Rows:
        place, origins, times, labels, prices = columns
        batch, refusals = batch_columns(origins, times, labels, prices, contents.names.labels, self.options.now)
        self.refuse(refusals)
        place.read[NOUNS[Quote]] += len(batch)
        contents.names.count(batch.rows["label"])
        return batch.rows

    def _in_time_order(self, contents: Contents, parts: Iterable[Rows]) -> Iterator[tuple[Labels, Rows]]:
        settled, done = None, 0
        for rows in in_time_order(parts):
            labels, final_ids = settled = settled or contents.names.settle(self._spellings, self.report)
            rows["label"] = final_ids[rows["label"]]
            self.report.progress("Working through the quotes", done, contents.names.total)
            yield labels, rows
            done += len(rows)
        self.report.progress("Working through the quotes", done, done)


class _Others:
    """The checked events that are not quotes. Files with one tenor each, as FRED's are, add up to one curve."""

    def __init__(self, staging: Callable[[], StagingSettings], build: Callable[[Curve], None]) -> None:
        self._staging = staging
        self._build = build
        self._curves: dict[tuple[int, str, str], tuple[Place, Curve]] = {}
        self._rest: list[Any] = []  # Each has an entity.

    def add(self, place: Place, row: int, event: Event) -> None:
        try:
            if isinstance(event, Curve):
                self._add_curve(place, event)
            else:
                if isinstance(event, Instrument | CreditEvent):
                    check_input(event, self._staging())
                self._rest.append(event)
            place.read[NOUNS[type(event)]] += 1
        except InvalidEventError as error:
            place.reject(row, error.reason, error.detail)

    def events(self, spellings: Spellings) -> list[Event]:
        """Curves in time order, then the rest as it was read, but with credit events last and in time order."""
        curves = [self._curves[key][1] for key in sorted(self._curves, key=lambda key: key[0])]
        entities = spellings.choose(Counter(event.entity for event in self._rest))
        rest = [replace(event, entity=entities[event.entity]) for event in self._rest]
        return [*curves, *sorted(rest, key=lambda e: parse_time(e.time) if isinstance(e, CreditEvent) else -math.inf)]

    def _add_curve(self, place: Place, curve: Curve) -> None:
        key = parse_time(curve.time), clean_currency(curve.currency), curve.kind
        earlier_place, earlier = self._curves.get(key, (place, curve))
        if earlier_place is not place:
            tenors = {(point.tenor, point.maturity) for point in curve.points}
            if tenors.isdisjoint((point.tenor, point.maturity) for point in earlier.points):
                curve = replace(curve, points=[*earlier.points, *curve.points])
                place.note("its points are joined to the curves of the same day in an earlier file")
            else:
                place.note("its curves replace those of the same day in an earlier file")
        self._build(curve)
        self._curves[key] = place, curve


def _as_quoted(columns: QuoteColumns, checked: Rows) -> Rows:
    kept = np.isin(columns.origins, checked["origin"]) if len(checked) < len(columns.origins) else slice(None)
    rows = np.zeros(len(checked), _AS_QUOTED)
    rows["time"], rows["label"] = checked["time"], checked["label"]
    for field in PRICE_FIELDS:
        rows[field] = columns.prices[field][kept] if field in columns.prices else np.nan
    return rows


def _quote_events(labels: Labels, rows: Rows) -> Iterator[Quote]:
    texts, times = cache(lambda label_id: _stated(labels[label_id])), cache(time_text)
    for first in range(0, len(rows), 4_096):
        for time, label_id, *prices in rows[first : first + 4_096].tolist():
            given = {field: price for field, price in zip(PRICE_FIELDS, prices, strict=True) if not math.isnan(price)}
            yield Quote(time=times(time), **texts(label_id), **given)


def _stated(label: Label) -> dict[str, Any]:
    return {field: text for field, text in label._asdict().items() if text and text != _LEFT_UNSAID.get(field)}
