"""What the view knows about one series, from its signals and its alerts."""

from typing import Literal

from msgspec import Struct

from stream_app.events.alert import Alert
from stream_app.events.signal import Signal
from stream_app.view.episode import Episode

Status = Literal["warming-up", "calm", "alarm"]
Feed = Literal["live", "silent", "frozen"]


class SeriesView(Struct, omit_defaults=True):
    signal: Signal | None = None  # The latest, less its term structure.
    time: int | None = None
    closed: int | None = None  # The time of the latest close.
    spark: list[float] = []
    credit: Episode | None = None
    outage: Episode | None = None
    rolled: int | None = None  # The time of its last signal, once a later maturity has carried the series on.

    @property
    def alarm(self) -> str | None:
        """The episode that stands, by whichever of the alerts and the signals is further on."""
        signal, credit = self.signal, self.credit
        signalled = (signal.episode or "") if signal and signal.status == "alarm" else None
        if credit is None or (self.time is not None and self.time > credit.began):
            ended = credit and not credit.stands and credit.alert.episode == signalled
            return None if ended else signalled
        return credit.alert.episode if credit.stands else None

    @property
    def status(self) -> Status:
        if self.alarm is not None:
            return "alarm"
        return "warming-up" if self.signal and self.signal.status == "warming-up" else "calm"

    @property
    def feed(self) -> Feed:
        if self.outage is None or (self.time is not None and self.time > self.outage.time):
            return self.signal.feed if self.signal else "live"
        kind = self.outage.alert.kind
        return kind if kind in ("silent", "frozen") else "live"


def series_key(event: Alert | Signal) -> str:
    """Tenor, currency, source and seniority, as in `5Y/USD/cds/senior`."""
    return f"{event.tenor or '5Y'}/{event.currency or 'USD'}/{event.pd_source or 'cds'}/{event.seniority or 'senior'}"


def curve_key(series: str) -> str:
    return series.partition("/")[2]
