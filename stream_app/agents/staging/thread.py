"""The thread in which a worker does its staging, so that heartbeats go on beside a long call."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from stream_app.agents.runtime.assignment import Assignment

T = TypeVar("T")


class StagingThread:
    """One for all of a worker's partitions. Under Python's lock, more would not be faster."""

    def __init__(self) -> None:
        self._executor = ThreadPoolExecutor(1, "staging")
        self._jobs = 0
        self._current: tuple[Assignment, Callable[[], int]] | None = None

    async def run(self, work: Callable[[], T], assignment: Assignment, steps: Callable[[], int]) -> T:
        """`steps` must rise while the work gets on. That counts as progress for all who wait for the thread."""

        def job() -> T:
            self._jobs, self._current = self._jobs + 1, (assignment, steps)
            try:
                return work()
            finally:
                self._current = None

        result = asyncio.get_running_loop().run_in_executor(self._executor, job)
        try:
            while not result.done():
                before = self._progress()
                await asyncio.wait([result], timeout=1)
                if not result.done() and (before is None or self._progress() != before):
                    assignment.progress += 1
        finally:
            result.cancel()  # A job that has not begun is not needed any more.
        return result.result()

    def _progress(self) -> tuple[int, int] | None:
        """None between jobs and during a restore, which takes as long as it takes."""
        current = self._current
        return None if current is None or current[0].restoring else (self._jobs, current[1]())
