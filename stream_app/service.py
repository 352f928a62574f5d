"""What every long-running process has: JSON logs, health and metrics over HTTP, and a bounded stop."""

import asyncio
import json
import logging
import os
import re
import signal
import sys
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from typing import NoReturn

import uvloop
from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from stream_app.errors import CannotRunError

STOP_WITHIN_S = 9
_REPEAT_AFTER_S = 10

Check = Callable[[], list[str]]
"""Lists what is wrong; empty when all is well."""

log = logging.getLogger(__name__)
_PASSWORD_IN_URL = re.compile(r"(?<=://)([^/@\s:]*):[^/\s]*@")


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return _PASSWORD_IN_URL.sub(r"\1:***@", json.dumps(line))


class _NotTooOften(logging.Filter):
    """In an outage aiokafka logs the same lines many times a second."""

    def __init__(self) -> None:
        self._last: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        line = (record.pathname, record.lineno)
        if record.name.startswith("aiokafka") and record.created < self._last.get(line, 0) + _REPEAT_AFTER_S:
            return False
        self._last[line] = record.created
        return True


def log_as_json(level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.addFilter(_NotTooOften())
    handler.setFormatter(_JsonFormatter())
    # Never DEBUG for libraries: aiokafka would log the SASL password.
    logging.basicConfig(level=logging.INFO if level == "debug" else logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("stream_app").setLevel(level.upper())
    logging.captureWarnings(True)


def probe_routes(healthy: Check, ready: Check) -> list[web.RouteDef]:
    def probe(check: Check) -> Callable[[web.Request], Awaitable[web.Response]]:
        async def answer(_: web.Request) -> web.Response:
            problems = check()
            return web.json_response({"ok": not problems, "problems": problems}, status=503 if problems else 200)

        return answer

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(), headers={"Content-Type": CONTENT_TYPE_LATEST})

    return [web.get("/healthz", probe(healthy)), web.get("/readyz", probe(ready)), web.get("/metrics", metrics)]


@asynccontextmanager
async def serve_probes(host: str, port: int | None, healthy: Check, ready: Check) -> AsyncIterator[None]:
    """With no port, takes a free one and logs it, so that several processes can share a machine."""
    app = web.Application()
    app.add_routes(probe_routes(healthy, ready))
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port or 0).start()
    except OSError as error:
        raise CannotRunError(f"cannot listen on {host}:{port}: {error.strerror}. Choose another --port") from None
    log.info("health and metrics on http://%s:%d", *runner.addresses[0][:2])
    try:
        yield
    finally:
        await runner.cleanup()


def abort(error: BaseException) -> NoReturn:
    """Exit at once. Every service is safe against a kill, and a tidy shutdown after a fault can hang."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    explained = isinstance(error, CannotRunError)
    log.critical("%s", error if explained else repr(error), exc_info=None if explained else error)
    os._exit(2)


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
    uvloop.run(supervise())
