"""How a long-running process ends: at once on a fault, and within a bound on a signal."""

import asyncio
import faulthandler
import logging
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Awaitable, Callable
from typing import NoReturn

import uvloop

from stream_app.errors import CannotRunError
from stream_app.kafka.denials import denial
from stream_app.logs import log_as_json

STOP_WITHIN_S = 9
LEAST_BLOCKED_S = 60
FAILED = 2  # The exit code.

log = logging.getLogger(__name__)


def abort(error: BaseException) -> NoReturn:
    """Exit at once. Every service is safe against a kill, and a tidy shutdown after a fault can hang."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    words = str(error) if isinstance(error, CannotRunError) else denial(error)
    log.critical("%s", words or repr(error), exc_info=None if words else error)
    os._exit(FAILED)


def _exit_if_blocked(loop: asyncio.AbstractEventLoop, loop_thread: int, limit_s: float) -> NoReturn:
    """Ends the process if the event loop does not answer for `limit_s`. It runs in a thread of its own.

    It counts its own sleeps and not the clock, so a process that was frozen as a whole goes on. Compiled code that
    holds the interpreter's lock stops this thread too; the timer of CPU time then runs out, and ends the process.
    """
    answered, blocked_s = threading.Event(), 0
    while blocked_s < limit_s:
        signal.setitimer(signal.ITIMER_PROF, 2 * limit_s)
        answered.clear()
        loop.call_soon_threadsafe(answered.set)
        time.sleep(1)
        blocked_s = 0 if answered.is_set() else blocked_s + 1
    stack = "".join(traceback.format_stack(sys._current_frames()[loop_thread], limit=12))
    abort(CannotRunError(f"the event loop has been blocked for {blocked_s} s. Please report this; it is at\n{stack}"))


def run_service(main: Callable[[], Awaitable[None]], log_level: str = "info", blocked_s: float = 0) -> NoReturn:
    """Run `main` until SIGTERM or SIGINT cancels it (exit 0) or it fails (exit 2). Neither can hang.

    An event loop that is blocked for `blocked_s`, and at least `LEAST_BLOCKED_S`, counts as a failure.
    """

    async def supervise() -> NoReturn:
        watched = (asyncio.get_running_loop(), threading.get_ident(), max(blocked_s, LEAST_BLOCKED_S))
        threading.Thread(target=_exit_if_blocked, args=watched, daemon=True).start()
        task = asyncio.ensure_future(main())

        def stop() -> None:
            if not task.cancelling():
                log.info("stopping")
                threading.Timer(STOP_WITHIN_S, os._exit, [0]).start()
                task.cancel()

        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop)
        try:
            await task
        except asyncio.CancelledError as error:
            if not task.cancelling():
                abort(error)
        except Exception as error:
            abort(error)
        os._exit(0)

    log_as_json(log_level)
    faulthandler.register(signal.SIGPROF, chain=True)
    uvloop.run(supervise())
