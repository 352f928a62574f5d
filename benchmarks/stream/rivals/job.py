"""What the rival readers share: their orders, their stopwatch, and a detector far simpler than ours.

Each is a script that takes its orders as one JSON argument. Only the standard library is used here.
"""

import json
import math
import sys
import time
from pathlib import Path
from types import SimpleNamespace

JOB = SimpleNamespace(**json.loads(sys.argv[1]))
LGD, PERIOD = 0.6, 0.25

_SHIFT, _SIGMA, _THRESHOLD = math.log(1.4), 0.1, 10.0


class Stopwatch:
    """Starts at the first records. At the last, or when the time is up, leaves the rate in a file."""

    def __init__(self) -> None:
        self._began = None
        self._left = JOB.records
        self._timed = 0

    def count(self, records: int) -> None:
        if not records or self._left <= 0:
            return
        now = time.monotonic()
        self._left -= records
        if self._began is None:
            self._began = now
            return
        self._timed += records
        if self._left <= 0 or now - self._began >= JOB.seconds:
            self._left = 0
            draft = Path(JOB.folder, "draft")
            draft.write_text(str(self._timed / (now - self._began)))
            draft.rename(draft.with_name("rate"))


def cusum(state: list[float] | None, intensity: float) -> tuple[list[float], bool]:
    """The new [baseline, statistic], and whether the alarm has just gone off. The first quote is the baseline."""
    level = math.log(intensity)
    baseline, before = state or (level, 0.0)
    after = max(0.0, before + _SHIFT / _SIGMA**2 * (level - baseline - _SHIFT / 2))
    return [baseline, after], before < _THRESHOLD <= after
