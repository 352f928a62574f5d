"""What the view knows about a market or a feed."""

from msgspec import Struct

from stream_app.events.alert import Alert
from stream_app.events.signal import MarketSignal
from stream_app.events.times import day_of
from stream_app.view.episode import Episode, is_withdrawal, latest_episode


class Condition(Struct, omit_defaults=True):
    """The state of a group, of the portfolio, of a source of quotes, or of an input partition."""

    entity: str
    signal: MarketSignal | None = None
    time: int | None = None
    episode: Episode | None = None

    @property
    def stands(self) -> bool:
        """Whether it is in stress, stale or flooded."""
        if self.signal and self.time is not None and (self.episode is None or self.time > self.episode.time):
            return self.signal.stressed
        return bool(self.episode and self.episode.stands)

    def take_signal(self, signal: MarketSignal, time: int) -> None:
        """Within a day, the one written later holds."""
        if self.time is None or day_of(time) >= day_of(self.time):
            self.signal, self.time = signal, time

    def take_alert(self, alert: Alert, time: int) -> None:
        self.episode = latest_episode(self.episode, alert, time)
        if self.episode.alert is alert and is_withdrawal(alert):  # It overrules the signals so far.
            self.episode.time = max(time, self.time or time)
