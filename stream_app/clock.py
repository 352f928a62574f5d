"""The wall clock, in the unit of market time."""

import time


def now() -> int:
    """Microseconds since 1970."""
    return time.time_ns() // 1_000
