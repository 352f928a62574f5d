"""Which offsets of `cds.stages` give the book at a date, so that a month end is read without the years before it.

`stages-from` has, for each month, the least offset of an event that held in that month and has since been replaced.
`stages-to` has, for each day, the greatest offset of an event of that day. So a range never shrinks.
"""

from functools import lru_cache

from stream_app.events.times import DAY, date_of_day
from stream_app.view.commands import Command
from stream_app.view.keys import Keys


@lru_cache(maxsize=1_024)
def month_of(day: int) -> int:
    """Months are counted from the year 0."""
    when = date_of_day(day)
    return 12 * when.year + when.month - 1


class StageIndexEdit:
    def __init__(self) -> None:
        self._replaced: dict[tuple[int, int], int] = {}  # The least offset, by the days from and until which it held.
        self._to: dict[int, int] = {}

    def note_event(self, time: int, offset: int) -> None:
        if offset >= self._to.get(day := time // DAY, offset):
            self._to[day] = offset

    def note_replaced(self, offset: int, since: int, until: int) -> None:
        """For an event that no longer holds. One with `until` before `since` is withdrawn, but may have been signed."""
        days = since // DAY, until // DAY
        if offset <= self._replaced.get(days, offset):
            self._replaced[days] = offset

    def commands(self, keys: Keys) -> list[Command]:
        from_: dict[int, int] = {}
        for (first, last), offset in self._replaced.items():
            for month in range(month_of(first), month_of(max(first, last)) + 1):
                from_[month] = min(offset, from_.get(month, offset))
        latest = [["ZADD", keys("latest"), "GT", str(max(self._to)), "stages"]] if self._to else []
        return latest + [
            ["ZADD", keys(key), rule, str(offset), str(when)]
            for key, rule, offsets in (("stages-from", "LT", from_), ("stages-to", "GT", self._to))
            for when, offset in offsets.items()
        ]
