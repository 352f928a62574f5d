"""Whose quote each cell is: from its row, else the header, else a flag, else the file's name."""

from array import array
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from stream_app.errors import InvalidEventError
from stream_app.events.labels import MAX_LABELS, Label
from stream_app.files.cells.dates import Dates
from stream_app.files.formats.table import Chunk
from stream_app.files.formats.text import clean_text
from stream_app.files.quotes.bond_headings import BOND_MEASURES, read_bond_heading
from stream_app.files.quotes.headings import Heading, read_heading
from stream_app.files.quotes.layout import QuoteLayout, SeriesColumns
from stream_app.files.quotes.series_names import SeriesNames
from stream_app.files.vocabulary import SENIORITIES, read_months, tenor_text, tenor_under, title_key, word_key

_BETWEEN = "\0"  # One string is looked up much faster than a tuple of them.


class _Numbering(dict[str, int]):
    def __init__(self, on_new: Callable[[str], None]) -> None:
        self._on_new = on_new

    def __missing__(self, cells: str) -> int:
        self._on_new(cells)
        self[cells] = number = len(self)
        return number


class RowLabels:
    """Works out each distinct combination of cells once. A negative id `n` stands for `problems[~n]`."""

    def __init__(self, layout: QuoteLayout, names: SeriesNames, fallback: Heading) -> None:
        self._layout = layout
        self._names = names
        self._body = layout.frame.body
        self._maturities = Dates(self._body, [layout.keys[field] for field in layout.keys.keys() & {"maturity"}])
        self._one_name = len({series.facts.entity for series in layout.series}) == 1
        self._defaults = [self._defaults_of(series, fallback) for series in layout.series]
        self._forget()

    def of(self, chunk: Chunk) -> NDArray[np.int32]:
        """A label id for each row and series."""
        if len(self._ids) > 4 * MAX_LABELS:
            self._forget()
        count = len(chunk.numbers)
        rows = zip(*map(chunk.column, self._layout.keys.values()), strict=True) if self._layout.keys else [()] * count
        numbers = np.fromiter(map(self._numbering.__getitem__, map(_BETWEEN.join, rows)), np.intp, count)
        return np.frombuffer(self._ids, np.int32).reshape(-1, len(self._defaults)).take(numbers, axis=0)

    def _forget(self) -> None:
        self._numbering = _Numbering(self._add)
        self._ids = array("i")
        self.problems: list[tuple[str, str]] = []

    def _add(self, joined: str) -> None:
        for defaults in self._defaults:
            try:
                fields = defaults | self._stated(joined)
                if not fields.get("maturity") and not fields.get("tenor"):
                    fields["tenor"] = fields.get("usual tenor", "")
                spelling = tuple(map(fields.get, Label._fields))
                self._ids.append(self._names.id_of(spelling, fields.get("clause", "")))
            except InvalidEventError as error:
                self._ids.append(~len(self.problems))
                self.problems.append((error.reason, error.detail))

    def _stated(self, joined: str) -> dict[str, str]:
        cells = joined.split(_BETWEEN) if self._layout.keys else []
        if len(cells) != len(self._layout.keys):
            raise InvalidEventError("field", "a cell holds a NUL character")
        fields = {
            field: text for field, cell in zip(self._layout.keys, cells, strict=True) if (text := clean_text(cell))
        }
        for field in fields.keys() & {"tenor", "maturity"}:
            fields[field] = tenor_under(self._layout.frame.titles.cell(self._layout.keys[field]), fields[field])
        if fields.get("tenor", "").lower() == "unknown":
            del fields["tenor"]
            tenor = self._body.options.tenor or "5Y"
            self._body.place.note(f"WARNING: a tenor that is 'unknown' is taken as {tenor} (if not, give --tenor)")
        if (security := self._security(fields.get("entity", ""))).is_security:
            fields = {field: text for field, text in security._asdict().items() if text} | fields
            fields["entity"] = security.entity
        if maturity := fields.pop("maturity", None):
            if read_months(maturity):
                fields.setdefault("tenor", maturity)
            else:
                fields["maturity"] = self._maturities.day(maturity, "maturity").isoformat()
        if "tenor" in fields:
            fields["tenor"] = tenor_text(fields["tenor"])
        if "seniority" in fields:
            fields["seniority"] = SENIORITIES.get(word_key(fields["seniority"]), fields["seniority"])
        return fields

    def _security(self, name: str) -> Heading:
        """What a name such as ACME CDS USD SR 5Y, or a bond's description, says of the contract."""
        if self._layout.kind in BOND_MEASURES:
            return read_bond_heading(name, self._layout.kind)
        return read_heading(name) if " CDS " in name else Heading()

    def _defaults_of(self, series: SeriesColumns, fallback: Heading) -> dict[str, str]:
        options, place, keys = self._body.options, self._body.place, self._layout.keys
        facts = series.facts.over(Heading(currency=fallback.currency, seniority=fallback.seniority))
        fields = {field: text for field, text in facts._asdict().items() if text}
        if self._layout.kind in BOND_MEASURES:
            fields["pd_source"] = "bond"
        if "entity" not in keys and options.entity and self._one_name:
            fields["entity"] = options.entity
        elif options.entity:
            place.note("--entity is not used, since the file has names of its own")
        if "entity" not in keys and "entity" not in fields:
            fields["entity"] = fallback.entity
            place.note(f"no name in the file: called {fallback.entity!r}, after the file (if wrong, give --entity)")
        fields["usual tenor"] = tenor_text(options.tenor or "")
        if {"tenor", "maturity"} & {*keys, *fields}:
            if options.tenor:
                place.note("--tenor is not used where the file gives a tenor or a maturity")
        elif not options.tenor:
            fields["usual tenor"] = fallback.tenor
            origin = f"{fields['usual tenor']}, from its name" if fields["usual tenor"] else "5Y"
            place.note(f"no tenor in the file: taken as {origin} (if not, give --tenor)")
        if options.currency:
            fields.setdefault("currency", options.currency)
        elif "currency" not in {*keys, *fields}:
            place.note("no currency in the file: taken as USD (if not, give --currency)")
        role = series.prices["spread_bp"].heading.role if "spread_bp" in series.prices else ""
        # Markit's composites, known by their RED codes, are par spreads unless titled otherwise.
        composite = role == "spread" and ("redcode", None) in map(title_key, self._layout.frame.titles.cells)
        if role == "par" or composite:
            fields["convention"] = "par"
            place.note("spreads are taken as par spreads")
        return fields
