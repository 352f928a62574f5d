"""The public Python API. Every other module of the package is private, and may change in any release."""

from collections.abc import Iterable, Mapping
from typing import Any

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


def imply(
    quotes: Iterable[Quote], curves: Iterable[Curve] = (), settings: Mapping[str, Any] | None = None
) -> list[float]:
    """Each quote's default intensity. `settings` has the shape of the TOML file. A bad quote raises InvalidEventError.

    >>> imply([Quote(time="2024-01-02", entity="Acme", spread_bp=250)])
    [0.04145114814218634]
    """
    _, batch = _priced(quotes, curves, checked_settings(settings or {}))
    return list(batch.rows["intensity"].tolist())


def replay(
    quotes: Iterable[Quote], curves: Iterable[Curve] = (), settings: Mapping[str, Any] | None = None
) -> list[Alert]:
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


def _priced(quotes: Iterable[Quote], curves: Iterable[Curve], settings: Settings) -> tuple[Pricer, QuoteBatch]:
    book = CurveBook()
    for curve in curves:
        book.add(curve)
    pricer = Pricer(book, settings.pricing)
    batch, invalid = batch_quotes(list(quotes), Labels())
    batch, unpriced = pricer.price(batch)
    if refusal := min(invalid + unpriced, default=None):
        raise InvalidEventError(refusal.reason, f"the quote at index {refusal.origin}: {refusal.detail}")
    return pricer, batch
