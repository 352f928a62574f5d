"""A role in a child process of the worker. The two end together, however either ends."""

import asyncio
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from time import monotonic
from typing import NoReturn

from stream_app.agents.health import RoleHealth
from stream_app.errors import CannotRunError
from stream_app.probes import HealthReport
from stream_app.service import FAILED

# A fork shares the libraries that are loaded, which saves seconds and memory. Those of macOS do not survive one.
CAN_FORK = sys.platform == "linux"
_ANSWER_WITHIN_S = 0.5  # Then the last report is used, so that a busy role does not hide the others from the probes.
_SILENT_AFTER_S = 10


class RoleProcess:
    """The worker's side. Make it before any thread or event loop starts, since it may fork.

    The child waits for `run`, and then calls `main` with its end of the connection. `earlier` are the other children.
    """

    def __init__(self, role: str, main: Callable[[Connection], None], earlier: Sequence["RoleProcess"]) -> None:
        self._role = role
        self._connection, childs_end = multiprocessing.Pipe()
        inherited = [each._connection for each in (*earlier, self)] if CAN_FORK else []
        context = multiprocessing.get_context("fork") if CAN_FORK else multiprocessing.get_context("spawn")
        self._process = context.Process(target=_wait_and_run, args=(main, childs_end, inherited), name=role)
        self._process.start()
        childs_end.close()
        self._report = HealthReport([], ["starting"], [])
        self._asked_at: float | None = None  # While a question is open.
        self._answered, self._ended = asyncio.Event(), asyncio.Event()
        self._is_started = False

    async def run(self) -> None:
        """Lets the child go, and ends the worker if it ends. If cancelled, stops the child and waits for that."""
        threading.Thread(target=self._listen, args=[asyncio.get_running_loop()], daemon=True).start()
        self._is_started = True
        self._prompt()
        try:
            await self._ended.wait()
        finally:
            self._process.terminate()
            await self._ended.wait()
        if (code := self._process.exitcode) == FAILED:
            os._exit(FAILED)  # The child has logged the cause, which thus stays the last line.
        if code:
            cause = f"was ended by signal {-code}" if code < 0 else f"stopped with exit code {code}"
            raise CannotRunError(f"the process of the {self._role} role {cause}")
        signal.raise_signal(signal.SIGTERM)  # Whoever has stopped the child has stopped the worker.

    async def report(self) -> HealthReport:
        if self._is_started and self._asked_at is None:
            self._asked_at = monotonic()
            self._answered.clear()
            self._prompt()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._answered.wait(), _ANSWER_WITHIN_S)
        if self._asked_at and (silent_s := monotonic() - self._asked_at) > _SILENT_AFTER_S:
            silence = [f"the {self._role} role has not answered for {silent_s:.0f} s"]
            return self._report._replace(unhealthy=silence, unready=silence)
        return self._report

    def _prompt(self) -> None:
        with suppress(OSError):  # It has ended, which `_listen` deals with.
            self._connection.send(None)

    def _listen(self, loop: asyncio.AbstractEventLoop) -> None:
        with suppress(EOFError, OSError):
            while True:
                loop.call_soon_threadsafe(self._take, self._connection.recv())
        self._process.join()
        loop.call_soon_threadsafe(self._ended.set)

    def _take(self, report: HealthReport) -> None:
        self._report, self._asked_at = report, None
        self._answered.set()


def _wait_and_run(main: Callable[[Connection], None], connection: Connection, inherited: list[Connection]) -> None:
    for workers_end in inherited:  # A child sees that the worker has ended only if nobody else holds its ends open.
        workers_end.close()
    with suppress(EOFError, KeyboardInterrupt):
        connection.recv()
        main(connection)


def report_to_worker(connection: Connection, health: RoleHealth) -> None:
    """The child's side. It listens in a thread, so that it ends with the worker even if its event loop is busy."""
    loop = asyncio.get_running_loop()

    def answer() -> None:
        with suppress(OSError):
            connection.send(health.report())

    def listen() -> NoReturn:
        with suppress(EOFError, OSError):
            while True:
                connection.recv()
                loop.call_soon_threadsafe(answer)
        os._exit(FAILED)

    threading.Thread(target=listen, daemon=True).start()
