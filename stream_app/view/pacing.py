"""Long loops in the writer, which shares its event loop with the monitor."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from time import perf_counter
from typing import TypeVar

T = TypeVar("T")

HOLD_S = 0.001
PIECE = 20  # Items between two looks at the clock.


class Pacer:
    """Lets the other tasks run whenever this one has worked for `HOLD_S`."""

    def __init__(self) -> None:
        self._yield_at = perf_counter() + HOLD_S

    async def yield_if_due(self) -> None:
        if perf_counter() >= self._yield_at:
            await asyncio.sleep(0)
            self._yield_at = perf_counter() + HOLD_S

    async def pieces(self, items: Sequence[T], size: int = PIECE) -> AsyncIterator[Sequence[T]]:
        """All the items, in order and `size` at a time."""
        for start in range(0, len(items), size):
            yield items[start : start + size]
            await self.yield_if_due()
