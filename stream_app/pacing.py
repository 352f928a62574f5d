"""Long loops in tasks that share the event loop with the quotes."""

import asyncio
from math import inf
from time import perf_counter

HOLD_S = 0.001
_MOST_AWAY_S = 0.005
_IDLE_WITHIN = 4  # A turn of the event loop is idle if it takes no more than so many times the quickest.


class Pacer:
    """Lets the other tasks run whenever this one has worked for `HOLD_S`."""

    _quickest_turn_s = inf  # Measured, since machines differ in it many times over.

    def __init__(self) -> None:
        self._yield_at = perf_counter() + HOLD_S

    def is_due(self) -> bool:
        return perf_counter() >= self._yield_at

    async def yield_if_due(self) -> None:
        """Stays away until the loop is idle, within a limit. A quote needs dozens of its turns to become an alert."""
        if not self.is_due():
            return
        turn = began = perf_counter()
        while True:
            await asyncio.sleep(0)
            last, turn = turn, perf_counter()
            Pacer._quickest_turn_s = min(Pacer._quickest_turn_s, turn - last)
            if turn - last <= _IDLE_WITHIN * Pacer._quickest_turn_s or turn - began > _MOST_AWAY_S:
                break
        self._yield_at = turn + HOLD_S
