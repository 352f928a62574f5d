"""The arguments of one call, read as the commands read their files."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import msgspec
import numpy as np
from pydantic import TypeAdapter, ValidationError

from stream_app.api.frames import is_frame, table_of
from stream_app.api.results import RejectedRow, Results
from stream_app.backtest.reading import quotes_and_facts
from stream_app.clock import now
from stream_app.downgrade.facts import Fact
from stream_app.errors import CannotRunError, InvalidEventError
from stream_app.events.batch import QuoteBatch
from stream_app.events.credit_event import CreditEvent
from stream_app.events.curve import Curve
from stream_app.events.entity import Entity
from stream_app.events.fields import Event
from stream_app.events.firm import Firm
from stream_app.events.quote import Quote
from stream_app.events.share_price import SharePrice
from stream_app.files.formats.memory import MemoryEvents, MemoryTable
from stream_app.files.kinds import NOUNS, kind_named, kind_with, plural
from stream_app.files.options import ReadOptions
from stream_app.files.reader import Input, Reader
from stream_app.files.refusal import FileError
from stream_app.files.report import BadRow
from stream_app.pricing.pricer import Pricer
from stream_app.settings import checked_settings

T = TypeVar("T")

Data: TypeAlias = Any
"""A path, a pandas or Polars frame, a list of those, or events, which may be dicts. None means no data."""

_OPTIONS = TypeAdapter(ReadOptions)
_OWN_OPTIONS = ("errors", "entities", "layout")
_NOT_OPTIONS = ("as_of", "now", "by_file")


class ReadingWarning(UserWarning):
    """Rows were left out, or something in a file or a frame could change what its numbers mean."""


class Reading:
    """Use with `with`. Give each argument to `inputs`, or to a method that reads it, and end with `results`."""

    def __init__(
        self, settings: Mapping[str, Any] | None, options: Mapping[str, Any], as_of: date | None = None
    ) -> None:
        self.settings = checked_settings(settings or {})
        self._errors = options.get("errors", "raise")
        if self._errors not in ("raise", "warn"):
            raise CannotRunError(f"errors is 'raise' or 'warn', not {self._errors!r}")
        read_options = replace(_read_options(options), as_of=as_of.isoformat() if as_of else None, now=now())
        read_options = self.settings.files.applied_to(read_options, options.get("layout"))
        self.reader = Reader(read_options, None, lambda: self.settings.staging, lambda: self.settings.sources)
        self._first_rows: dict[str, int] = {}  # For each frame and list: the reader's number for its first row.
        self._entities = self.inputs(options.get("entities"), Entity)

    def __enter__(self) -> "Reading":
        self.reader.entities(self._entities)
        return self

    def __exit__(self, _: object, error: object, __: object) -> None:
        if isinstance(error, CannotRunError) and any(bad.place in self._first_rows for bad in self._bad_rows):
            self._raise_for_bad_rows()  # They are the likelier cause.
        if isinstance(error, FileError):
            raise CannotRunError("\n".join(error.lines(_as_arguments))) from None

    def inputs(self, data: Data, *kinds: type[Event]) -> list[Input]:
        """What the reader takes for an argument that is to hold these kinds of event."""
        noun = NOUNS[kinds[0]]
        data = () if data is None else [data] if _is_table(data) else data
        if isinstance(data, bytes | Mapping) or not isinstance(data, Iterable):
            raise CannotRunError(f"give a path, a data frame or a list of {plural(noun)}, not a {type(data).__name__}")
        items = list(data)
        if not items or _is_table(items[0]):
            return [self._table(item, plural(noun)) for item in items]
        if Quote in kinds:  # A program may simulate the future. In a file, a future date is probably a mistake.
            self.reader.options = replace(self.reader.options, now=None)
        name = self._unused_name(f"the {noun}")
        self._first_rows[name] = 0
        return [MemoryEvents(name, [_typed(item, kinds, f"{name} at index {n}") for n, item in enumerate(items)])]

    def market(
        self, quotes: Data, curves: Data, ratings: Callable[[], Iterable[CreditEvent]] = list, shares: Data = None
    ) -> tuple[Pricer, Iterator[QuoteBatch], list[Fact]]:
        """A pricer that knows the curves, the priced quotes in time order, and what the downgrade model is told."""
        if quotes is None:
            raise CannotRunError("give a path, a data frame or a list of quotes, not None")
        quoted, rates = self.inputs(quotes, Quote, Firm), self.inputs(curves, Curve)
        prices = self.inputs(shares, SharePrice, Firm)
        return quotes_and_facts(self.reader, quoted, rates, ratings, prices, self.settings.pricing)

    def credit_events(self, data: Data) -> list[CreditEvent]:
        return self.reader.credit_events(self.inputs(data, CreditEvent))

    def results(self, found: Results[T]) -> Results[T]:
        """Adds the notes and the rejected rows. Raises for bad rows, or warns of them, as `errors` says."""
        self._raise_for_bad_rows()
        self.reader.report.warn_of_unused_flags()
        found.notes = [*self.reader.report.summary(), *found.notes]
        found.rejected = list(map(self._rejected, self._bad_rows))
        serious = [note.strip() for note in found.notes if "WARNING" in note]
        if found.rejected:
            serious.append(f"rows left out: {self.reader.report.rejected.total():,}. The first is {found.rejected[0]}")
        for warning in serious:
            warnings.warn(warning, ReadingWarning, stacklevel=3)
        return found

    @property
    def _bad_rows(self) -> list[BadRow]:
        return sorted(self.reader.report.bad_rows)

    def _raise_for_bad_rows(self) -> None:
        if self._bad_rows and self._errors == "raise":
            first, count = self._rejected(self._bad_rows[0]), self.reader.report.rejected.total()
            advice = f"Bad rows: {count:,}. Give errors='warn' to go on without them"
            raise InvalidEventError(first.reason, f"{first}. {advice}") from None

    def _rejected(self, bad: BadRow) -> RejectedRow:
        if bad.place not in self._first_rows:
            return RejectedRow(f"{bad.place}, row {bad.row}", bad.reason, bad.detail)
        first = self._first_rows[bad.place]
        place = f"the frame of {bad.place} at position" if first else f"{bad.place} at index"
        return RejectedRow(f"{place} {bad.row - first}", bad.reason, bad.detail)

    def _table(self, item: Any, noun: str) -> Path | MemoryTable:
        if isinstance(item, str | PathLike):
            return Path(item).expanduser()
        if not is_frame(item):
            raise CannotRunError(f"a list of paths and frames cannot also hold a {type(item).__name__}")
        table = table_of(item, self._unused_name(noun))
        self._first_rows[table.name] = 1 + max((len(t) for t in table.titles if isinstance(t, tuple)), default=1)
        return table

    def _unused_name(self, name: str) -> str:
        count = sum(used.startswith(name) for used in self._first_rows)
        return f"{name} ({count + 1})" if count else name


def checked_date(given: date | str | None, name: str) -> date:
    """From a date, a datetime or its text."""
    try:
        return datetime.fromisoformat(str(given)).date()
    except ValueError:
        raise CannotRunError(f"{name} is a date such as 2024-12-31, not {given!r}") from None


def _as_arguments(flags: Sequence[str]) -> str:
    """A command's reading flags, as they are given here.

    >>> _as_arguments(["--as", "curves", "--column", "Px=rate_pct", "--rate-unit", "bp"])
    "give kind='curves', columns={'Px': 'rate_pct'}, rate_unit='bp'"
    """
    arguments: dict[str, Any] = {}
    for flag, value in zip(flags[::2], flags[1::2], strict=False):
        if flag == "--column":
            title, _, field = value.rpartition("=")
            arguments.setdefault("columns", {})[title] = field
        else:
            arguments[{"--as": "kind", "--sheet": "sheets"}.get(flag, flag[2:].replace("-", "_"))] = value
    return "give " + ", ".join(f"{name}={value!r}" for name, value in arguments.items())


def _is_table(data: Data) -> bool:
    if is_frame(data) and getattr(data, "ndim", 2) == 1:  # A Series may hold events, as `apply` makes it.
        return not isinstance(next(iter(data), None), Event | Mapping)
    return isinstance(data, str | PathLike) or is_frame(data)


def _read_options(options: Mapping[str, Any]) -> ReadOptions:
    known = [field.name for field in fields(ReadOptions) if field.name not in _NOT_OPTIONS]
    if unknown := options.keys() - {*known, *_OWN_OPTIONS}:
        raise TypeError(f"unknown argument {min(unknown)!r}. The options are {', '.join([*_OWN_OPTIONS, *known])}")
    given = {name: value for name, value in options.items() if name in known and value is not None}
    if isinstance(given.get("sheets"), str):
        given["sheets"] = [given["sheets"]]
    if "kind" in given:
        given["kind"] = kind_named(given["kind"])
    if "date" in given:
        given["date"] = checked_date(given["date"], "date").isoformat()
    try:
        return _OPTIONS.validate_python(given)
    except ValidationError as invalid:
        problem = invalid.errors()[0]
        raise CannotRunError(f"bad option {problem['loc'][0]}: {problem['msg']}") from None


def _typed(item: Any, kinds: Sequence[type[Event]], place: str) -> Event:
    """Held to the types that it would have on a topic, since a constructor checks none."""
    try:
        record = msgspec.to_builtins(item, enc_hook=_plain)
        if isinstance(item, Event):
            kind = type(item)
        else:
            marked = kind_with(record) if isinstance(record, dict) else None
            kind = marked if marked and marked in kinds else kinds[0]
        if kind not in (*kinds, Entity):
            raise TypeError(f"it is a {kind.__name__}")
        return msgspec.convert(record, kind)
    except (msgspec.ValidationError, TypeError) as error:
        raise InvalidEventError("field", f"{place}: {error}") from None


def _plain(value: Any) -> Any:
    """numpy's and pandas' scalars."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, date):
        return value.isoformat()
    raise TypeError(f"a {type(value).__name__} cannot be part of an event")
