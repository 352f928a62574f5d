"""Every currency's curves, by time."""

from stream_app.errors import InvalidEventError
from stream_app.events.curve import Curve
from stream_app.events.fields import clean_currency
from stream_app.events.times import parse_time


def check_curve(curve: Curve) -> None:
    CurveBook().add(curve)


class CurveBook:
    def __init__(self) -> None:
        self._curves: dict[str, dict[int, Curve]] = {}

    def add(self, curve: Curve) -> None:
        currency, time = clean_currency(curve.currency), parse_time(curve.time)
        if not curve.points:
            raise InvalidEventError("curve", "the curve has no points")
        self._curves.setdefault(currency, {})[time] = curve

    def latest_times(self) -> dict[str, int]:
        return {currency: max(curves) for currency, curves in self._curves.items()}
