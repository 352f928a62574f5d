"""From paths to what they hold: each file's format, its sheets or members, and the events of each table.

The readers of workbooks and XML are imported only when such a file is met, so that commands start sooner.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from zipfile import ZipFile

from stream_app.errors import InvalidEventError
from stream_app.events.credit_event import CreditEvent
from stream_app.events.curve import Curve
from stream_app.events.entity import Entity
from stream_app.events.fields import Event
from stream_app.events.instrument import Instrument
from stream_app.events.quote import Quote
from stream_app.files import explanation
from stream_app.files.formats import archive, parquet
from stream_app.files.formats.delimited import Delimited
from stream_app.files.formats.json_lines import JsonLines, is_json
from stream_app.files.formats.memory import ColumnTable, MemoryEvents, MemoryTable
from stream_app.files.formats.source import Source, open_source
from stream_app.files.formats.table import Grid, Table
from stream_app.files.formats.text import TextFile
from stream_app.files.kinds import EVENT_OF_KIND, NOUNS, plural
from stream_app.files.layouts import TableLayout, parts_of
from stream_app.files.names import FileNames
from stream_app.files.options import ReadOptions
from stream_app.files.quotes.columns import QuoteColumns, columns_of
from stream_app.files.quotes.headings import Heading, read_heading
from stream_app.files.quotes.layout import QuoteLayout
from stream_app.files.quotes.series_names import SeriesNames
from stream_app.files.quotes.sheets import doubtful_sheets, heading_from_names
from stream_app.files.quotes.table import QuoteTable
from stream_app.files.quotes.trade_reports import TradeLayout, TradeReports
from stream_app.files.recognition import recognise
from stream_app.files.reference.curve_table import CurveLayout, read_curves
from stream_app.files.reference.eiopa import EiopaLayout, read_eiopa
from stream_app.files.reference.entity_table import read_entity_records
from stream_app.files.reference.loan_tape import read_loan_tape
from stream_app.files.reference.rating_changes import read_credit_records
from stream_app.files.reference.records import RecordLayout, RowFields, read_records, to_event
from stream_app.files.reference.share_table import ShareLayout, read_shares
from stream_app.files.refusal import FileError, WrongFileError
from stream_app.files.report import NO_ROW, Place, Report

Input = Path | MemoryTable | MemoryEvents
Found = QuoteColumns | tuple[Place, int, Event]  # Some quotes, or another event with the number of its row.

_WORKBOOK_STARTS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # Of xlsx and xls.


class _Declared(NamedTuple):
    """What the user has said of one file."""

    options: ReadOptions
    binding: bool  # Whether `options.kind` is meant for this very file, and so overrules what it seems to hold.

    def for_file(self, name: str) -> "_Declared":
        changes = self.options.changes_for(name)
        return _Declared(replace(self.options, **changes), self.binding or "kind" in changes)


class Contents:
    """Reads the `wanted` kinds of event from files. Entities are always read, and go to `file_names`."""

    def __init__(
        self, options: ReadOptions, report: Report, wanted: Sequence[type[Event]], file_names: FileNames
    ) -> None:
        self._options, self._report, self._wanted, self._file_names = options, report, wanted, file_names
        self._trades = TradeReports()
        self._first_place, self._rejected_before = len(report.places), report.rejected.total()
        self.names = SeriesNames()

    def of(self, inputs: Iterable[Input]) -> Iterator[Found]:
        """In the order of the files and their rows, except that trades come last."""
        inputs = list(inputs)
        for given in inputs:
            name = str(given) if isinstance(given, Path) else given.name
            try:
                yield from self._without_entities(
                    self._input(given, _Declared(self._options, len(inputs) == 1).for_file(name))
                )
            except FileError as error:
                error.file = name
                error.remedies = [remedy for remedy in error.remedies if self._would_be_wanted(remedy.flags)]
                raise
        for table, options in self._trades.tables():
            layout = recognise(table, replace(options, kind="quotes", columns=()), [Quote], "", binding=True)
            yield from self._events(layout, Heading(entity=Path(table.place.name).stem))

    def require_events(self) -> None:
        """Call it once all that `of` gave has been counted. Raises if the files gave no event and no bad row.

        Credit events may be none, so a file of them may be a bare header.
        """
        places = self._report.places[self._first_place :]
        silent = [place for place in places if not place.read.total() and place.is_read]
        if (
            len(silent) < sum(place.is_read for place in places)
            or self._report.rejected.total() > self._rejected_before
        ):
            for place in silent:
                place.note("WARNING: nothing in it was read")
        elif silent and (self._wanted[0] is not CreditEvent or silent[0].left_out.total()):
            why = "; ".join(f"left out {n:,}: {what}" for what, n in (+silent[0].left_out).most_common(3))
            raise silent[0].error(
                f"no {plural(NOUNS[self._wanted[0]])} or other events were read: {why or 'it has no rows'}"
            )

    def _would_be_wanted(self, flags: Sequence[str]) -> bool:
        return flags[0] != "--as" or EVENT_OF_KIND[flags[1]] in self._wanted

    def _without_entities(self, items: Iterable[Found]) -> Iterator[Found]:
        for found in items:
            if isinstance(found, QuoteColumns) or not isinstance(found[2], Entity):
                yield found
                continue
            try:
                self._file_names.add(found[2])
                found[0].read[NOUNS[Entity]] += 1
            except InvalidEventError as error:
                found[0].reject(found[1], error.reason, error.detail)

    def _input(self, given: Input, declared: _Declared) -> Iterator[Found]:
        if isinstance(given, MemoryTable):
            yield from self._table(ColumnTable(self._report.place(given.name), given), declared, given.name)
        elif isinstance(given, MemoryEvents):
            place = self._report.place(given.name)
            if quotes := {row: event for row, event in enumerate(given.events) if isinstance(event, Quote)}:
                yield columns_of(place, self.names, list(quotes), list(quotes.values()))
            yield from ((place, row, event) for row, event in enumerate(given.events) if not isinstance(event, Quote))
        else:
            with open_source(given) as source:
                yield from self._source(source, declared)

    def _source(self, source: Source, declared: _Declared) -> Iterator[Found]:
        if archive.is_archive(source):
            with ZipFile(source.path) as opened:
                members = archive.members_of(source, opened)
                each = declared._replace(binding=declared.binding and len(members) == 1)
                yield from self._parts(source, [self._source(one, each.for_file(one.name)) for one in members], [])
        elif (start := source.start()).startswith(_WORKBOOK_STARTS):
            yield from self._workbook(source, declared)
        elif parquet.is_parquet(start):
            table = ColumnTable(self._report.place(source.name), parquet.read_parquet(source))
            yield from self._table(table, declared, source.stem)
        else:
            yield from self._text(source, declared)

    def _parts(self, source: Source, parts: list[Iterator[Found]], errors: list[FileError]) -> Iterator[Found]:
        """One bad sheet or member does not stop the rest. `errors` are those of the parts already given up."""
        read = 0
        for part in parts:
            try:
                yield from part
                read += 1
            except FileError as failure:
                errors.append(failure)
        # If no part can be read, raise the error that is easiest to act on: an open question such as the unit, else
        # one that offers a remedy, else the one that describes the most columns.
        clearest = max(errors, key=lambda e: (type(e) is FileError, bool(e.remedies), len(e.columns)), default=None)
        for error in (error for error in errors if read or error is not clearest):
            place = self._report.place_named(error.place)
            place.is_read = bool(place.read.total())
            if not place.is_read:
                place.notes.clear()
            if isinstance(error, WrongFileError) or not read:
                place.note(f"skipped: {error.problem.partition(': ')[0]}")
            else:
                place.reject(NO_ROW, "unreadable", error.problem)
        if not read:
            raise clearest or WrongFileError(source.name, "there is nothing in it")

    def _text(self, source: Source, declared: _Declared) -> Iterator[Found]:
        place = self._report.place(source.name)
        text = TextFile(source, place, declared.options.encoding)
        start = text.start().lstrip()
        if not start and not any(map(str.strip, text.blocks())):
            raise WrongFileError(place.name, "the file is empty")
        if start.count("\0") > 2 + len(start) / 5 or start.startswith("%PDF"):
            raise WrongFileError(place.name, "this is not text or a workbook. Save it as CSV, JSON Lines or xlsx")
        if is_json(start):
            place.is_read = True
            for item in JsonLines(text, place, [*self._wanted, Entity], self.names).read():
                yield item if isinstance(item, QuoteColumns) else (place, *item)
        elif not re.match(r"<[?!a-zA-Z][^>]*>\s*<", start):
            yield from self._table(Delimited(text, place), declared, source.stem)
        elif re.search(r"<(?:\w+:)?ROCRA[\s>]", start):  # The root of a rating history under Rule 17g-7.
            from stream_app.files.formats.rating_xml import read_rating_history

            yield from self._table(read_rating_history(text, place), declared, source.stem)
        else:
            from stream_app.files.formats.isda_xml import read_isda_curve

            curve = read_isda_curve(text, place)
            if Curve in self._wanted:
                place.is_read = True
                yield place, 1, curve
            else:
                place.passed_over[NOUNS[Curve]] += 1
        if place.passed_over and not place.read:
            raise WrongFileError(place.name, explanation.holds(next(iter(place.passed_over)), self._wanted))

    def _workbook(self, source: Source, declared: _Declared) -> Iterator[Found]:
        from stream_app.files.formats.workbook import read_sheets

        layouts: dict[str, TableLayout] = {}
        errors: list[FileError] = []
        sheets = list(read_sheets(source, declared.options.sheets))
        for sheet, rows in sheets:
            table = Grid(self._report.place(f"{source.name}, sheet {sheet}"), rows)
            # The file's name may say what all its sheets are, if a sheet's own name cannot.
            name = sheet if len(sheets) > 1 else f"{source.stem} {sheet}"
            try:
                binding = declared.binding and (len(sheets) == 1 or bool(declared.options.sheets))
                layouts[sheet] = recognise(table, declared.options, self._wanted, name, binding)
            except FileError as error:
                errors.append(error)
        quoted = {sheet: layout for sheet, layout in layouts.items() if isinstance(layout, QuoteLayout)}
        for sheet, doubt in ({} if declared.options.sheets else doubtful_sheets(quoted)).items():
            errors.append(doubt)
            del layouts[sheet], quoted[sheet]
        parts = [
            self._events(layout, heading_from_names(sheet, source.stem, several=len(quoted) > 1))
            for sheet, layout in layouts.items()
        ]
        yield from self._parts(source, parts, errors)

    def _table(self, table: Table, declared: _Declared, name: str) -> Iterator[Found]:
        layout = recognise(table, declared.options, self._wanted, name, declared.binding)
        return self._events(layout, Heading(entity=name, tenor=read_heading(f"file {name}").tenor))

    def _events(self, layout: TableLayout, fallback: Heading) -> Iterator[Found]:
        """`fallback` is what the name of the file or the sheet gives, for a table that does not say it."""
        place = parts_of(layout)[1].place
        place.is_read = True
        try:
            match layout:
                case QuoteLayout():
                    yield from QuoteTable(layout, self.names, fallback).read()
                case TradeLayout():
                    self._trades.add(layout)
                case CurveLayout():
                    yield from ((place, row, curve) for row, curve in read_curves(layout))
                case EiopaLayout():
                    yield from ((place, row, curve) for row, curve in read_eiopa(layout))
                case ShareLayout():
                    yield from ((place, row, share) for row, share in read_shares(layout, fallback.entity))
                case RecordLayout():
                    yield from _record_events(layout)
        except FileError as error:
            error.columns = explanation.columns_of(layout) if error.remedies else []
            raise


def _record_events(layout: RecordLayout) -> Iterator[Found]:
    place = layout.body.place
    records: Iterator[tuple[int, type[Event], RowFields]]
    if layout.kind is Instrument:
        place.report.unused_flags.pop("--date", None)  # It is the tape's day.
        records = read_loan_tape(layout)
    else:
        read = {CreditEvent: read_credit_records, Entity: read_entity_records}.get(layout.kind, read_records)
        records = ((row, layout.kind, record) for row, record in read(layout))
    for row, kind, record in records:
        try:
            yield place, row, to_event(record, kind)
        except InvalidEventError as error:
            place.reject(row, error.reason, error.detail)
