"""What the view knows about a market or a feed."""

from msgspec import Struct

from stream_app.events.signal import MarketSignal
from stream_app.view.episode import Episode


class Condition(Struct, omit_defaults=True):
    """The state of a group, of the portfolio, or of an input partition."""

    entity: str
    signal: MarketSignal | None = None
    time: int | None = None
    episode: Episode | None = None

    @property
    def stands(self) -> bool:
        """Whether it is in stress, or flooded."""
        if self.signal and self.time is not None and (self.episode is None or self.time > self.episode.time):
            return self.signal.stressed
        return bool(self.episode and self.episode.stands)

    def take_signal(self, signal: MarketSignal, time: int) -> None:
        if self.time is None or time >= self.time:
            self.signal, self.time = signal, time
