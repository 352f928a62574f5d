"""`cds.curves`."""

from typing import Literal

from msgspec import Struct

from stream_app.events.fields import Event, Time


class CurvePoint(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A rate at a `tenor` (such as 6W, 1.5M or 30Y) or a `maturity`.

    On a swap curve, `instrument` says what the rate is quoted on. Without it: a deposit up to 1Y; beyond that a swap on
    a curve before 2022, else an overnight-index swap.
    """

    tenor: str | None = None
    maturity: str | None = None
    rate_pct: float
    instrument: Literal["deposit", "swap", "ois"] | None = None


class Curve(Event, frozen=True, kw_only=True):
    """A currency's yield curve, in force from `time`.

    Zero rates are continuously compounded, ACT/365F. Par yields are compounded twice a year.
    """

    time: Time
    currency: str
    kind: Literal["par", "zero", "swap"]
    points: list[CurvePoint]
