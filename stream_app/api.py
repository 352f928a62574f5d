"""The public Python API. Every other module of the package is private, and may change in any release."""

from collections.abc import Iterable, Mapping
from datetime import date
from os import PathLike
from typing import Any, TypeVar

import msgspec
import numpy as np

from stream_app.detection.replay import Replay
from stream_app.errors import CannotRunError, InvalidEventError
from stream_app.events.alert import Alert
from stream_app.events.batch import QuoteBatch, batch_quotes
from stream_app.events.curve import Curve, CurvePoint
from stream_app.events.labels import Labels
from stream_app.events.quote import Quote
from stream_app.pricing.curve_book import CurveBook
from stream_app.pricing.pricer import Pricer
from stream_app.settings import Settings, checked_settings

__all__ = ["Alert", "CannotRunError", "Curve", "CurvePoint", "InvalidEventError", "Quote", "imply", "replay"]

_Quotes = Iterable[Quote | Mapping[str, Any]]
_Curves = Iterable[Curve | Mapping[str, Any]]
_E = TypeVar("_E", Quote, Curve)


def imply(quotes: _Quotes, curves: _Curves = (), settings: Mapping[str, Any] | None = None) -> list[float]:
    """Each quote's default intensity. `settings` has the shape of the TOML file. A bad quote raises InvalidEventError.

    >>> imply([Quote(time="2024-01-02", entity="Acme", spread_bp=250)])
    [0.04145114814218634]
    """
    _, batch = _priced(quotes, curves, checked_settings(settings or {}))
    return list(batch.rows["intensity"].tolist())


def replay(quotes: _Quotes, curves: _Curves = (), settings: Mapping[str, Any] | None = None) -> list[Alert]:
    """The alerts that a worker would emit on these quotes, taken in time order.

    >>> spreads = [100, 101, 99, 100, 101, 250]
    >>> quotes = [Quote(time=f"2024-01-1{n}", entity="Acme", spread_bp=s) for n, s in enumerate(spreads)]
    >>> [(alert.kind, alert.time) for alert in replay(quotes)]
    [('raised', '2024-01-15T23:59:59Z')]
    """
    checked = checked_settings(settings or {})
    pricer, batch = _priced(quotes, curves, checked)
    events = Replay(checked.detection, pricer).feed(batch.take(batch.rows["time"].argsort(kind="stable")))
    return [event for event in events if isinstance(event, Alert)]


def _priced(quotes: _Quotes, curves: _Curves, settings: Settings) -> tuple[Pricer, QuoteBatch]:
    book = CurveBook()
    for curve in _checked(curves, Curve):
        book.add(curve)
    pricer = Pricer(book, settings.pricing)
    batch, invalid = batch_quotes(_checked(quotes, Quote), Labels())
    batch, unpriced = pricer.price(batch)
    if refusal := min(invalid + unpriced, default=None):
        raise InvalidEventError(refusal.reason, f"the quote at index {refusal.origin}: {refusal.detail}")
    return pricer, batch


def _checked(given: Iterable[_E | Mapping[str, Any]], kind: type[_E]) -> list[_E]:
    """Held to the types that they would have on a topic, since a constructor checks none."""
    noun, events = kind.__name__.lower(), []
    if isinstance(given, str | bytes | PathLike | Mapping | kind):
        raise CannotRunError(f"give a list of {noun}s, not a {type(given).__name__}. `cds-alarm convert` reads files")
    for index, event in enumerate(given):
        try:
            events.append(msgspec.convert(msgspec.to_builtins(event, enc_hook=_plain), kind))
        except (msgspec.ValidationError, TypeError) as error:
            raise InvalidEventError("field", f"the {noun} at index {index}: {error}") from None
    return events


def _plain(value: Any) -> Any:
    """numpy's and pandas' scalars."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, date):
        return value.isoformat()
    raise TypeError(f"a {type(value).__name__} cannot be part of an event")
