"""Long loops in tasks that share the event loop with the quotes."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from time import perf_counter
from typing import TypeVar

T = TypeVar("T")

HOLD_S = 0.001
_IDLE_TURN_S, _MOST_AWAY_S = 0.00002, 0.005
PIECE = 20  # Items between two looks at the clock.


class Pacer:
    """Lets the other tasks run whenever this one has worked for `HOLD_S`."""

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
            if turn - last < _IDLE_TURN_S or turn - began > _MOST_AWAY_S:
                break
        self._yield_at = turn + HOLD_S

    async def pieces(self, items: Sequence[T], size: int = PIECE) -> AsyncIterator[Sequence[T]]:
        """All the items, in order and `size` at a time."""
        for start in range(0, len(items), size):
            yield items[start : start + size]
            await self.yield_if_due()
