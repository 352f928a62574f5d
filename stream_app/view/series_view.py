"""What the view knows about one series, from its signals and its alerts."""

from collections.abc import Sequence
from typing import Literal

from msgspec import Raw, Struct
from msgspec.json import decode

from stream_app.events.alert import LATE, WITHDRAWN, Alert
from stream_app.events.signal import Signal
from stream_app.events.times import DAY
from stream_app.view.episode import Episode, is_withdrawal, latest_episode

Status = Literal["warming-up", "calm", "alarm"]
FeedCondition = Literal["live", "silent", "frozen"]

WITHDRAWN_EPISODES = 16
SPARK_POINTS = 40
_NO_SPARK = Raw(b"[]")


class SeriesView(Struct, omit_defaults=True, gc=False):
    signal: Signal | None = None  # The latest.
    time: int | None = None
    closed: int | None = None  # The time of the latest close.
    spark: Raw = _NO_SPARK  # `recent_closes` as JSON, so that a close does not encode them all again.
    credit: Episode | None = None
    outage: Episode | None = None
    rolled: int | None = None  # The time of its last signal, once a later maturity has carried the series on.
    withdrawn: tuple[str, ...] = ()  # Recent episodes that never took place, though signals may still name them.

    @property
    def alarm(self) -> str | None:
        """The episode that stands, by whichever of the alerts and the signals is further on."""
        signal, credit = self.signal, self.credit
        signalled = (signal.episode or "") if signal and signal.status == "alarm" else None
        alerted = credit.alert.episode if credit and credit.stands else None
        if signalled in self.withdrawn:
            return alerted
        if credit is None or is_withdrawal(credit.alert):
            return signalled
        if credit.alert.episode == signalled or self.time is None or self.time <= credit.began:
            return alerted
        # A late alarm is dated before signals that were sent without knowing of it.
        return alerted if signalled is None and LATE in credit.alert.flags else signalled

    @property
    def recent_closes(self) -> tuple[float, ...]:
        """The spreads of the sparkline, oldest first."""
        return decode(self.spark, type=tuple[float, ...])

    def add_close(self, time: int, spread_bp: float) -> None:
        """For the close of a day after all the others."""
        kept = bytes(self.spark)[1:-1]
        if kept.count(b",") >= SPARK_POINTS - 1:
            kept = kept.partition(b",")[2]
        self.closed, self.spark = time, Raw(b"[%s%s%.4g]" % (kept, b"," if kept else b"", spread_bp))

    def set_closes(self, last_time: int | None, spreads_bp: Sequence[float]) -> None:
        self.closed = last_time
        self.spark = Raw(b"[%s]" % b",".join([b"%.4g" % spread for spread in spreads_bp[-SPARK_POINTS:]]))

    def take_signal(self, signal: Signal, time: int) -> bool:
        """Within a day, the one written later holds. False for a signal of a contract that has since rolled."""
        if self.rolled is not None and time <= self.rolled:
            return False
        if WITHDRAWN not in signal.flags and (self.time is None or time // DAY >= self.time // DAY):
            self.signal, self.time, self.rolled = signal, time, None
        return True

    def take_alert(self, alert: Alert, time: int, received_ms: int) -> None:
        if alert.kind in ("silent", "frozen", "resumed"):
            self.outage = latest_episode(self.outage, alert, time)
        elif alert.episode not in self.withdrawn:
            credit = self.credit = latest_episode(self.credit, alert, time)
            if is_withdrawal(alert):
                self.withdrawn = (*self.withdrawn[1 - WITHDRAWN_EPISODES :], alert.episode)
            elif alert.kind == "worsened" and credit.stands and credit.alert.episode == alert.episode:
                credit.worsened, credit.worsened_ms = alert, received_ms

    @property
    def status(self) -> Status:
        if self.alarm is not None:
            return "alarm"
        return "warming-up" if self.signal and self.signal.status == "warming-up" else "calm"

    @property
    def feed(self) -> FeedCondition:
        if self.outage is None or (self.time is not None and self.time > self.outage.time):
            return self.signal.feed if self.signal else "live"
        kind = self.outage.alert.kind
        return kind if kind in ("silent", "frozen") else "live"


def series_key(event: Alert | Signal) -> str:
    """Tenor, currency, source and seniority, as in `5Y/USD/cds/senior`."""
    return f"{event.tenor or '5Y'}/{event.currency or 'USD'}/{event.pd_source or 'cds'}/{event.seniority or 'senior'}"


def curve_key(series: str) -> str:
    """A `series_key` without its tenor: what the tenors of one curve share."""
    return series.partition("/")[2]
