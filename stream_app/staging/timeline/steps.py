"""The moments at which an instrument is assessed, in microseconds.

A day opens with its alarms, goes on with its credit events at their own times, and ends with its closing quotes. So
the order is the same in whichever order they arrive.
"""

from calendar import monthrange
from functools import lru_cache

from stream_app.events.times import DAY, close_of, date_of_day, format_time, parse_time
from stream_app.pricing.dates import is_weekend

NEVER = 2**62


def opening(day: int) -> int:
    """The day's first step."""
    return day * DAY


def closing(day: int) -> int:
    """The day's last step, at which its quotes are known."""
    return (day + 1) * DAY - 1


def step_of(time: str) -> int:
    """The step of a credit event or an amendment. It always comes before its day's close."""
    moment = parse_time(time)
    return min(moment, closing(moment // DAY) - 1)


def last_close(step: int) -> int:
    """The latest day whose quotes are known at `step`."""
    return (step + 1) // DAY - 1


def comes_next(day: int, previous: int) -> bool:
    """Whether at most a weekend lies between the two."""
    return 0 < day - previous <= 3 and all(map(is_weekend, range(previous + 1, day)))


@lru_cache(maxsize=65_536)
def month_end(day: int) -> int:
    when = date_of_day(day)
    return day + monthrange(when.year, when.month)[1] - when.day


@lru_cache(maxsize=65_536)
def date_text(day: int) -> str:
    return date_of_day(day).isoformat()


@lru_cache(maxsize=65_536)
def close_text(day: int) -> str:
    return format_time(close_of(day))
