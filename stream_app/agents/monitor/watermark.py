"""How far a quote partition has come in market time. One quote with a wrong date must not decide that."""

import numpy as np
from numpy.typing import NDArray

from stream_app.agents.monitor.sequencer import runs_of

_CONFIRMATIONS = 3


def far_days(late_days: int) -> int:
    """A quote more than this many calendar days past its partition's progress is far ahead."""
    return max(late_days * 7 // 5 + 2, 4)


class Watermark:
    """It follows each quote that is near. It follows a leap only once three quotes in a row have made it."""

    def __init__(self, late_days: int) -> None:
        self.reached = -1
        self._far = far_days(late_days)
        self._leaps: list[int] = []  # The days of the latest quotes, as long as each was far ahead.

    def advance(self, days: NDArray[np.int64], market_day: int) -> NDArray[np.int64]:
        """Gives the positions of the quotes that stay far ahead. `market_day` is how far all partitions have come."""
        known, last = max(self.reached, market_day), int(days.max())
        if last <= known + self._far or np.diff(np.maximum.accumulate(np.append(known, days))).max() <= self._far:
            self.reached, self._leaps = max(self.reached, last), []
            return np.zeros(0, np.int64)
        is_lone, unconfirmed = np.zeros(len(days), bool), list[slice]()
        for run in runs_of(days):
            day = int(days[run.start])
            if day <= max(self.reached, market_day) + self._far:
                self.reached, self._leaps, unconfirmed = max(self.reached, day), [], []
                continue
            is_lone[run] = True
            unconfirmed.append(run)
            self._leaps = (self._leaps + [day] * min(run.stop - run.start, _CONFIRMATIONS))[-_CONFIRMATIONS:]
            if len(self._leaps) == _CONFIRMATIONS:
                for leap in sorted(self._leaps):
                    if leap == min(self._leaps) or leap <= self.reached + self._far:
                        self.reached = max(self.reached, leap)
                for confirmed in [run for run in unconfirmed if days[run.start] <= self.reached]:
                    is_lone[confirmed] = False
                    unconfirmed.remove(confirmed)
        return is_lone.nonzero()[0]
