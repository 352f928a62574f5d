"""Market time in whole days. Day 0, 1970-01-01, was a Thursday."""

from numba import njit


@njit
def weekday_number(day: int) -> int:
    """Counts weekdays; a weekend shares its Friday's number."""
    weeks, rest = divmod(day + 3, 7)
    return 5 * weeks + min(rest, 4)


@njit
def day_of_weekday(number: int) -> int:
    weeks, rest = divmod(number, 5)
    return 7 * weeks + rest - 3
