"""Serving HTTP, and the health and metrics routes that every service has."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from stream_app.errors import CannotRunError

log = logging.getLogger(__name__)

Check = Callable[[], list[str]]
"""Lists what is wrong; empty when all is well."""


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
async def serving(app: web.Application, what: str, host: str, port: int) -> AsyncIterator[None]:
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port).start()
    except OSError as error:
        raise CannotRunError(f"cannot listen on {host}:{port}: {error.strerror}. Choose another --port") from None
    log.info("%s on http://%s:%d", what, *runner.addresses[0][:2])
    try:
        yield
    finally:
        await runner.cleanup()


def serve_probes(host: str, port: int | None, healthy: Check, ready: Check) -> AbstractAsyncContextManager[None]:
    """With no port, takes a free one and logs it, so that several processes can share a machine."""
    app = web.Application()
    app.add_routes(probe_routes(healthy, ready))
    return serving(app, "health and metrics", host, port or 0)
