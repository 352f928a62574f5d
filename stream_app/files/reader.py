"""Users' files as events."""

import dataclasses
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import TypeVar, cast

from msgspec.structs import replace

from stream_app.arrays import Rows
from stream_app.credit_models.settings import SourcesSettings
from stream_app.errors import CannotRunError, InvalidEventError
from stream_app.events.batch import QuoteBatch, batch_columns
from stream_app.events.credit_event import CreditEvent
from stream_app.events.curve import Curve
from stream_app.events.entity import Entity
from stream_app.events.fields import Event
from stream_app.events.firm import Firm
from stream_app.events.instrument import Instrument
from stream_app.events.labels import Labels
from stream_app.events.quote import Quote
from stream_app.events.share_price import SharePrice
from stream_app.events.times import day_of_date, parse_time
from stream_app.files.contents import Contents, Input
from stream_app.files.kinds import EVENTS, NOUNS, field_named, kind_named
from stream_app.files.names import FileNames
from stream_app.files.options import ReadOptions
from stream_app.files.quotes.as_quoted import as_quoted, quote_events
from stream_app.files.quotes.bonds import YIELD, YieldSpreads
from stream_app.files.quotes.columns import QuoteColumns
from stream_app.files.quotes.firms import firms_as_quotes
from stream_app.files.quotes.ordering import in_time_order
from stream_app.files.reference.backtest_lists import CoveredPeriod, ListedDefault, is_default
from stream_app.files.reference.other_events import OtherEvents
from stream_app.files.report import Place, Report
from stream_app.pricing.curve_book import check_curve
from stream_app.staging.settings import StagingSettings

__all__ = ["Input", "Reader"]

E = TypeVar("E", bound=Event)
R = TypeVar("R")
_SMALL_FILE = 1 << 20


class Reader:
    """One per command. Its `report` collects the rejected rows and what was inferred."""

    def __init__(
        self,
        options: ReadOptions | None = None,
        report: Report | None = None,
        staging: Callable[[], StagingSettings] = StagingSettings,
        sources: Callable[[], SourcesSettings] = SourcesSettings,
    ) -> None:
        """The settings are loaded only if a file needs them: for the user's own rating grades, and for firms."""
        self._staging, self._sources = cache(staging), cache(sources)
        self.options = _normalised(options or ReadOptions())
        self.report = report or Report()
        self.names = FileNames(self.report)
        self._firms: list[Firm] = []
        self._curves: list[Curve] = []
        self._check_curve = partial(check_curve, now=self.options.now)
        flags = [f"--column {title}" for title in dict(self.options.columns)]
        flags += [f"--as {self.options.kind}"] * bool(self.options.kind) + ["--date"] * bool(self.options.date)
        self.report.unused_flags |= dict.fromkeys(flags)

    def entities(self, paths: Iterable[Input] = ()) -> list[Entity]:
        """Reads the entities in `paths`, and gives all that are known so far. They apply to whatever is read later."""
        self._all(paths, Entity)
        return list(self.names.entities)

    def look_for_entities(self, paths: Iterable[Path]) -> None:
        """Takes in the entities among files that will be read later, so that they apply to all. Reports nothing."""
        options = dataclasses.replace(self.options, kind=None)
        for path in paths:
            with suppress(CannotRunError, OSError):
                if path.is_file() and (path.stat().st_size < _SMALL_FILE or _mentions_aliases(path)):
                    deque(Contents(options, Report(), [Entity], self.names).of([path]), maxlen=0)

    def shares(self, paths: Iterable[Input]) -> list[SharePrice | Firm]:
        """Firms as they were read, then share prices in time order."""
        return cast(list[SharePrice | Firm], self._read(paths, [SharePrice, Firm], self._check_curve))

    def firms(self) -> list[Firm]:
        """Those met in files of quotes, under their final names. They are complete once the first batch has come."""
        chosen = self.names.choose(Counter(firm.entity for firm in self._firms))
        named = (replace(firm, entity=chosen[firm.entity]) for firm in self._firms)
        return [firm for firm in named if not ((facts := self.names.facts(firm.entity)) and facts.retired)]

    def coverage(self, paths: Iterable[Input]) -> list[tuple[str, int, int]]:
        """The periods in which a name's ratings are complete: the name, and the numbers of the first and last day."""
        periods = self._all(paths, CoveredPeriod)
        return [(period.entity, day_of_date(period.start), day_of_date(period.end)) for period in periods]

    def defaults(self, paths: Iterable[Input]) -> list[CreditEvent]:
        """From a list of dates and names, or from credit events."""
        rows = cast(
            list[ListedDefault | CreditEvent], self._read(paths, [ListedDefault, CreditEvent], self._check_curve)
        )
        defaults = [CreditEvent(time=row.time, entity=row.entity, kind="default") for row in rows if is_default(row)]
        if others := len(rows) - len(defaults):
            self.report.notes.append(f"left out {others:,} rows among the defaults that are of another kind")
        return sorted(defaults, key=lambda event: parse_time(event.time))

    def quotes(self, paths: Iterable[Input]) -> Iterator[QuoteBatch]:
        """The quotes of all the files, checked but not priced, in time order. Equal times keep the files' order.

        All batches share one `Labels`, and memory stays bounded. A firm becomes a quote, as in a worker.
        """
        contents = self._contents([Quote, Firm])
        found = self._as_spreads(
            firms_as_quotes(contents.of(paths), contents.names, self._sources, self._firms), contents
        )
        for labels, rows in self._in_time_order(contents, (self._checked(columns, contents) for columns in found)):
            yield QuoteBatch(labels, rows)

    def curves(self, paths: Iterable[Input], build: Callable[[Curve], None] | None = None) -> list[Curve]:
        """The valid curves, in time order.

        A curve is checked by fitting it. Give a `CurveBook.add` as `build` to keep that fit and not make it twice.
        """
        return cast(list[Curve], self._read(paths, [Curve], build or self._check_curve))

    def portfolio(self, paths: Iterable[Input]) -> Sequence[Instrument | CreditEvent]:
        """Instruments, then the arrears and current ratings that stand beside them."""
        return self._all(paths, Instrument)

    def credit_events(self, paths: Iterable[Input]) -> list[CreditEvent]:
        """Rating changes and other credit events, in time order."""
        return self._all(paths, CreditEvent)

    def computed(self, paths: Iterable[Input], kind: type[E], compute: Callable[[E], R]) -> Iterator[R]:
        """`compute` of each event of one kind, in the files' order. An InvalidEventError from it rejects the row."""
        contents = self._contents([kind])
        for found in contents.of(paths):
            place, row, event = cast(tuple[Place, int, E], found)
            try:
                result = compute(event)
            except InvalidEventError as error:
                place.reject(row, error.reason, error.detail)
            else:
                place.read[NOUNS[kind]] += 1
                yield result
        contents.require_events()

    def events(self, paths: Iterable[Input]) -> Iterator[Event]:
        """Whatever the files hold: entities, then all else that is not a quote, then the quotes in time order."""
        contents, others = self._contents(EVENTS), OtherEvents(self._staging, self._check_curve)

        def quotes() -> Iterator[QuoteColumns]:
            for found in contents.of(paths):
                if isinstance(found, QuoteColumns):
                    yield found
                else:
                    others.add(*found)
            self._curves += others.curves

        parts = (as_quoted(found, self._checked(found, contents)) for found in self._as_spreads(quotes(), contents))
        ordered = self._in_time_order(contents, parts)
        first = next(ordered, None)  # By now, everything has been read.
        yield from self.names.entities
        yield from others.events(self.names)
        for labels, rows in chain([first] if first else [], ordered):
            yield from quote_events(labels, rows)

    def _contents(self, kinds: Sequence[type[Event]]) -> Contents:
        return Contents(self.options, self.report, kinds, self.names)

    def _all(self, paths: Iterable[Input], kind: type[E]) -> list[E]:
        return cast(list[E], self._read(paths, [kind], self._check_curve))

    def _read(self, paths: Iterable[Input], kinds: list[type[Event]], build: Callable[[Curve], None]) -> list[Event]:
        contents, others = self._contents(kinds), OtherEvents(self._staging, build)
        for found in contents.of(paths):
            others.add(*cast(tuple[Place, int, Event], found))
        contents.require_events()
        self._curves += others.curves
        return others.events(self.names)

    def _as_spreads(self, found: Iterable[QuoteColumns], contents: Contents) -> Iterator[QuoteColumns]:
        """Bond yields wait for the end of the files, among which their curves may be."""
        yields = []
        for columns in found:
            if YIELD in columns.prices:
                yields.append(columns)
            else:
                yield columns
        if yields:
            yield from map(YieldSpreads(self._curves, contents.names.labels).of, yields)
        contents.require_events()

    def _checked(self, columns: QuoteColumns, contents: Contents) -> Rows:
        place, origins, times, labels, prices = columns
        batch, refusals = batch_columns(origins, times, labels, prices, contents.names.labels, self.options.now)
        self.report.refuse(refusals)
        place.read[NOUNS[Quote]] += len(batch)
        contents.names.count(batch.rows["label"])
        return batch.rows

    def _in_time_order(self, contents: Contents, parts: Iterable[Rows]) -> Iterator[tuple[Labels, Rows]]:
        settled, done = None, 0
        for rows in in_time_order(parts):
            labels, final_ids = settled = settled or contents.names.settle(self.names, self.report)
            rows["label"] = final_ids[rows["label"]]
            self.report.progress("Working through the quotes", done, contents.names.total)
            done += len(rows)
            if (final_ids < 0).any():
                rows = rows[rows["label"] >= 0]
            if len(rows):
                yield labels, rows
        self.report.progress("Working through the quotes", done, done)


def _normalised(options: ReadOptions) -> ReadOptions:
    """With the kind, the fields and the date in their one spelling. Raises CannotRunError if one is not valid."""
    try:
        day = options.date and date.fromisoformat(str(options.date)[:10]).isoformat()
    except ValueError:
        raise CannotRunError(f"--date takes a day such as 2024-03-15, not {options.date!r}") from None
    columns = {str(title): field_named(field) for title, field in dict(options.columns).items()}
    return dataclasses.replace(
        options, kind=options.kind and kind_named(options.kind), columns=columns, date=day, as_of=day or options.as_of
    )


def _mentions_aliases(path: Path) -> bool:
    with path.open("rb") as file:
        return b"alias" in file.read(4_096).lower()
