"""Which day staging's clock is due to show."""

import msgspec

from stream_app.events.times import DAY, SECOND, day_of

_GRACE = 600 * SECOND


class Calendar(msgspec.Struct):
    """Staging's clock follows the market's closed days, and the wall clock's whole days when those stop coming."""

    clock: int = -1
    market_day: int | None = None
    since: int | None = None  # When `market_day` was closed, or else when the first input came.

    def note_market(self, day: int, wall_time: int) -> None:
        """A day that is sent again, or that has not begun anywhere on earth, moves nothing."""
        if (self.market_day is None or day > self.market_day) and day <= day_of(wall_time) + 1:
            self.market_day, self.since = day, wall_time

    def due(self, wall_time: int) -> int:
        if self.since is None:
            return self.clock
        idle = max(0, wall_time - self.since)
        if self.market_day is not None:
            return max(self.clock, self.market_day + idle // DAY)
        # A book with no quotes at all runs on today's date, once a backfill has had time to begin.
        return day_of(wall_time) - 1 if idle > _GRACE else self.clock
