"""Users' files as events."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import msgspec

from stream_app.errors import CannotRunError
from stream_app.events.batch import QuoteBatch, Refusal, batch_quotes
from stream_app.events.credit_event import CreditEvent
from stream_app.events.curve import Curve
from stream_app.events.fields import Event
from stream_app.events.instrument import Instrument
from stream_app.events.labels import Labels
from stream_app.events.quote import Quote
from stream_app.files.options import ReadOptions
from stream_app.files.ordering import in_time_order
from stream_app.files.report import COLUMN_BITS, Report

E = TypeVar("E", bound=Event)


class Reader:
    """One per command. Its `report` collects the rejected rows and what was inferred."""

    def __init__(self, options: ReadOptions | None = None, report: Report | None = None) -> None:
        self.options = options or ReadOptions()
        self.report = report or Report()

    def quotes(self, paths: Iterable[Path]) -> Iterator[QuoteBatch]:
        found = list(self._read(paths, Quote))
        batch, refusals = batch_quotes([q for _, q in found], Labels(), [o for o, _ in found], self.options.now)
        self.refuse(refusals)
        for rows in in_time_order([batch.rows]):
            yield QuoteBatch(batch.labels, rows)

    def curves(self, paths: Iterable[Path]) -> list[Curve]:
        return [event for _, event in self._read(paths, Curve)]

    def instruments(self, paths: Iterable[Path]) -> list[Instrument]:
        return [event for _, event in self._read(paths, Instrument)]

    def credit_events(self, paths: Iterable[Path]) -> list[CreditEvent]:
        return [event for _, event in self._read(paths, CreditEvent)]

    def events(self, paths: Iterable[Path]) -> Iterator[Event]:
        for path in paths:
            with path.open() as file:
                first = file.readline()
            marks = {"points": Curve, "principal": Instrument, "kind": CreditEvent, "agency": CreditEvent}
            kind = next((kind for mark, kind in marks.items() if mark in first), Quote)
            yield from (event for _, event in self._read([path], kind))

    def refuse(self, refusals: Iterable[Refusal]) -> None:
        """Reports a later step's refusals with their file and row."""
        self.report.refuse(refusals)

    def _read(self, paths: Iterable[Path], kind: type[E]) -> Iterator[tuple[int, E]]:
        for path in paths:
            place = self.report.place(str(path))
            try:
                lines = path.read_text().splitlines()
            except OSError as error:
                raise CannotRunError(f"cannot read {path}: {error.strerror}") from None
            is_json = bool(lines) and lines[0].startswith("{")
            records = map(msgspec.json.decode, lines) if is_json else csv.DictReader(lines)
            for row, record in enumerate(records, 1 if is_json else 2):
                try:
                    fields = {"kind": "rating"} | {key: value for key, value in record.items() if value != ""}
                    yield place.origin + (row << COLUMN_BITS), msgspec.convert(fields, kind, strict=False)
                    place.read[kind.__name__.lower()] += 1
                except msgspec.ValidationError as error:
                    place.reject(row, "field", str(error))
