"""How a long-running process ends: at once on a fault, and within a bound on a signal."""

import asyncio
import logging
import os
import signal
import threading
from collections.abc import Awaitable, Callable
from typing import Any, NoReturn

import uvloop

from stream_app.errors import CannotRunError
from stream_app.kafka.denials import denial
from stream_app.logs import log_as_json

STOP_WITHIN_S = 9


log = logging.getLogger(__name__)


def abort(error: BaseException) -> NoReturn:
    """Exit at once. Every service is safe against a kill, and a tidy shutdown after a fault can hang."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    words = str(error) if isinstance(error, CannotRunError) else denial(error)
    log.critical("%s", words or repr(error), exc_info=None if words else error)
    os._exit(2)


def _mend_writes_to_broken_connections() -> None:
    """On a connection that has just broken, uvloop raises RuntimeError, and aiokafka survives only an OSError."""
    unmended = asyncio.StreamWriter.write

    def write(self: asyncio.StreamWriter, data: Any) -> None:
        if self.is_closing():
            raise ConnectionResetError("the connection has closed")
        unmended(self, data)

    asyncio.StreamWriter.write = write  # type: ignore[method-assign]


def run_service(main: Callable[[], Awaitable[None]], log_level: str = "info") -> NoReturn:
    """Run `main` until SIGTERM or SIGINT cancels it (exit 0) or it fails (exit 2). Neither can hang."""

    async def supervise() -> NoReturn:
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
    _mend_writes_to_broken_connections()
    uvloop.run(supervise())
