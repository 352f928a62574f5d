"""What a table holds: what the user declares, else what it shows beyond doubt, else what the command wants."""

from collections.abc import Sequence
from functools import cached_property

from stream_app.events.credit_event import CreditEvent
from stream_app.events.curve import Curve
from stream_app.events.entity import Entity
from stream_app.events.fields import Event
from stream_app.events.firm import Firm
from stream_app.events.instrument import Instrument
from stream_app.events.quote import Quote
from stream_app.events.share_price import SharePrice
from stream_app.files import explanation
from stream_app.files.declared import with_date, with_declared_columns
from stream_app.files.formats.table import Table
from stream_app.files.frame import Frame, find_frame
from stream_app.files.kinds import EVENT_OF_KIND, LISTS
from stream_app.files.layouts import TableLayout, event_of, parts_of, uses_of
from stream_app.files.options import ReadOptions
from stream_app.files.quotes.evidence import Objection, weigh
from stream_app.files.quotes.headings import SPREAD_ROLES, read_heading
from stream_app.files.quotes.layout import QuoteLayout, Support, find_quotes
from stream_app.files.quotes.trade_reports import find_trades
from stream_app.files.reference.curve_table import CurveLayout, find_curves
from stream_app.files.reference.eiopa import EiopaLayout, find_eiopa
from stream_app.files.reference.entity_table import alias_columns
from stream_app.files.reference.rating_changes import with_rating_columns
from stream_app.files.reference.records import RecordLayout, find_records
from stream_app.files.reference.share_table import ShareLayout, find_shares
from stream_app.files.refusal import WrongFileError
from stream_app.files.subjects import Subject
from stream_app.files.vocabulary import QUOTE_KEYS, TIME, title_key

_RECORD_KINDS: tuple[type[Event], ...] = (Instrument, Firm, CreditEvent, Entity)
_SUBJECTS: dict[type[Event], Subject] = {Instrument: Subject.LOANS, CreditEvent: Subject.RATINGS}
_WHAT_A_ROW_IS_OF = {*QUOTE_KEYS, "agency", "rating_type", "instrument", "series", "kind"} - {"group"}


def recognise(
    table: Table, options: ReadOptions, wanted: Sequence[type[Event]], name: str, binding: bool
) -> TableLayout:
    """Raises WrongFileError unless the table holds one of the `wanted` kinds, of which the first is expected.

    Entities are always wanted. `name` is the sheet's or the file's. Unless `binding` is set, a table that plainly
    says what it is overrules `options.kind`, since one `--as` may be given for several files.
    """
    if not table.head:
        raise WrongFileError(table.place.name, "it is empty")
    table = with_declared_columns(table, dict(options.columns))
    readings = Readings(table, options, wanted, name)
    try:
        return readings.chosen(binding)
    except WrongFileError as error:
        if readings.frame is not None:
            raise
        undated = error
    day = options.date or explanation.likely_day(table, name, options.now)
    try:
        layout = Readings(with_date(table, day), options, wanted, name).chosen(binding)
    except WrongFileError as error:
        raise (error if options.date else undated) from None
    if not _is_a_snapshot(layout):
        raise explanation.no_snapshot(layout)
    if not options.date:
        raise explanation.undated(layout, day)
    table.place.note(f"no dates in the file: taken as of {day}")
    table.place.report.unused_flags.pop("--date", None)
    return layout


def _is_a_snapshot(layout: TableLayout) -> bool:
    """Whether the rows are of different things, so that one day can do for them all."""
    head = parts_of(layout)[1].head
    keys = [j for j, use in uses_of(layout).items() if use.partition(" ")[0] in _WHAT_A_ROW_IS_OF]
    return len(set(zip(*map(head.column, [0, *keys]), strict=True))) > 0.7 * len(head.numbers)


class Readings:
    """The ways in which one table could be read. Each is worked out when it is first asked for."""

    def __init__(self, table: Table, options: ReadOptions, wanted: Sequence[type[Event]], name: str) -> None:
        self._table, self._options, self._wanted, self._name = table, options, wanted, name
        self._records: dict[type[Event], RecordLayout | None] = {}

    def chosen(self, binding: bool) -> TableLayout:
        """The layout to read the table with. Raises WrongFileError if none gives a kind that is wanted."""
        kind = self._options.kind
        if kind and EVENT_OF_KIND[kind] in self._wanted and (binding or not self._contradicts(kind)):
            self._table.place.report.unused_flags.pop(f"--as {kind}", None)
            return self._usable(self._declared(kind), EVENT_OF_KIND[kind], declared=True)
        layout = self._standard_format or self._evident() or self._likely()
        if layout is not None and event_of(layout) not in (*self._wanted, Entity):
            raise explanation.another_kind(layout, self._wanted)
        return self._usable(layout, self._wanted[0])

    def _usable(self, layout: TableLayout | None, expected: type[Event], declared: bool = False) -> TableLayout:
        if layout is None:
            raise self._nothing_fits(expected, declared)
        if isinstance(layout, RecordLayout) and explanation.missing_fields(layout):
            raise explanation.incomplete(layout, _SUBJECTS.get(layout.kind) if layout.kind is not expected else None)
        if isinstance(layout, EiopaLayout) and layout.adjusted:
            raise WrongFileError(self._table.place.name, "its rates are adjusted or shocked, and so not risk-free")
        return layout

    def _nothing_fits(self, expected: type[Event], declared: bool) -> WrongFileError:
        weighed, objection = self._weighed if expected is Quote and not declared else (None, None)
        subject = None if declared else explanation.subject_of_table(self._table)
        kind = next((kind for kind in _SUBJECTS if _SUBJECTS[kind] is subject), None)
        records = self._records_of(kind) if kind else None
        if records and explanation.missing_fields(records):
            return explanation.incomplete(records, subject, wanted=kind in self._wanted)
        if weighed and objection:
            return explanation.objected(weighed, objection)
        return explanation.nothing_found(self._table, self.frame, expected, subject)

    def _declared(self, kind: str) -> TableLayout | None:
        event = EVENT_OF_KIND[kind]
        if self._standard_format and event_of(self._standard_format) is event and not kind.startswith("bond"):
            return self._standard_format
        if event is Quote:
            if not (found := self.frame and find_quotes(self.frame, kind)):
                return None
            weighed, objection = weigh(found, self._name, declared=True)
            if objection:
                raise explanation.objected(weighed, objection)
            return weighed
        return self._curves if event is Curve else self._shares if event is SharePrice else self._records_of(event)

    def _contradicts(self, kind: str) -> bool:
        """Whether the table plainly says that it holds something other than `kind`."""
        if evident := self._standard_format or self._evident():
            return event_of(evident) is not EVENT_OF_KIND[kind] or evident is self._standard_format
        least = Support.CDS if EVENT_OF_KIND[kind] is Quote else Support.SPREAD
        return self._quotes is not None and self._quotes.support >= least and kind != "quotes"

    @cached_property
    def _standard_format(self) -> TableLayout | None:
        """Formats that are known by their exact titles."""
        return find_trades(self._table, self._options) or find_eiopa(self._table, self._options, self._name)

    def _evident(self) -> TableLayout | None:
        """The layout of a table whose titles leave no doubt that it holds something other than quotes."""
        expected = self._wanted[0]
        if expected in LISTS:
            return self._records_of(expected)
        for kind in _RECORD_KINDS:
            if (records := self._records_of(kind)) and _is_marked(records, expected):
                return records
        if self._shares and self._shares.certain:
            return self._shares
        return self._curves if self._curves and self._curves.certain else None

    def _likely(self) -> TableLayout | None:
        """Failing any sign of its own, a table is taken for the first kind that is wanted."""
        expected, quotes = self._wanted[0], self._quotes
        if quotes and (expected is Quote or quotes.support > Support.ASSUMED):
            return quotes
        if expected is Curve:
            return quotes if quotes and "entity" in quotes.keys else self._curves
        return self._shares if expected is SharePrice else None if expected is Quote else self._records_of(expected)

    @cached_property
    def frame(self) -> Frame | None:
        return find_frame(self._table, self._options)

    @cached_property
    def _weighed(self) -> tuple[QuoteLayout | None, Objection | None]:
        found = self.frame and find_quotes(self.frame)
        return weigh(found, self._name, declared=False) if found else (None, None)

    @property
    def _quotes(self) -> QuoteLayout | None:
        return None if self._weighed[1] else self._weighed[0]

    @cached_property
    def _curves(self) -> CurveLayout | None:
        return find_curves(self.frame) if self.frame else None

    @cached_property
    def _shares(self) -> ShareLayout | None:
        return find_shares(self.frame) if self.frame else None

    def _records_of(self, kind: type[Event]) -> RecordLayout | None:
        if kind not in self._records:
            found = find_records(self._table, self._options, kind)
            self._records[kind] = with_rating_columns(found) if found and kind is CreditEvent else found
        return self._records[kind]


def _is_marked(layout: RecordLayout, expected: type[Event]) -> bool:
    """Whether the columns leave no doubt of the kind, even if some that it needs are missing."""
    fields, headings = layout.columns.keys(), list(map(read_heading, layout.titles.cells))
    has_spreads = any(heading.role in SPREAD_ROLES or heading.cds for heading in headings)
    if layout.kind is Instrument:
        # A trade in a CDS has a date and a notional too, and a loan may have a spread.
        traded = "recognised" not in fields or title_key(layout.titles.cell(layout.columns["recognised"]))[0] in TIME
        traded = traded or any(title_key(title)[0] in ("referenceentity", "docclause") for title in layout.titles.cells)
        if has_spreads and (traded or layout.missing) and (expected is not Instrument or layout.missing):
            return False
        return {"recognised", "principal"} <= fields or {"instrument", "maturity", "principal"} <= fields
    if layout.kind is Firm:
        return "equity_value" in fields
    # Beside a column of kinds, `pd_12m` and `price_pct` are an event's own fields, and not a tenor and a price.
    titles = layout.titles.cells
    others = [h for h, title in zip(headings, titles, strict=True) if not ("kind" in fields and title in fields)]
    priced = has_spreads or any(heading.role in ("mid", "bid", "last") or heading.tenor for heading in others)
    if layout.kind is Entity:
        own = {*layout.columns.values(), *alias_columns(layout)}
        rest = [j for j, title in enumerate(layout.titles.cells) if title and j not in own]
        said = fields & {"aliases", "retired"} and not priced and all(layout.body.shape(j) != "date" for j in rest)
        return "entity" in fields and len(own) > 1 and bool(said or not rest)
    is_event = bool(fields & {"kind", "rating"}) or "rating" in layout.given
    return is_event and "entity" not in layout.missing and not priced
