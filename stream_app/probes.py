"""Serving HTTP, and the health and metrics routes that every service has."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import NamedTuple

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, Metric, generate_latest

from stream_app.errors import CannotRunError

log = logging.getLogger(__name__)

Check = Callable[[], list[str]]
"""Lists what is wrong; empty when all is well."""


class HealthReport(NamedTuple):
    unhealthy: list[str]  # The reasons to restart the service.
    unready: list[str]  # The reasons why it is not at work now.
    metrics: list[Metric]

    def collect(self) -> list[Metric]:
        """The name under which Prometheus' client asks for the metrics."""
        return self.metrics


Reporter = Callable[[], Awaitable[HealthReport]]


def reporter_of(unready: Check) -> Reporter:
    """For a service of one process, which is healthy for as long as it answers."""

    async def report() -> HealthReport:
        return HealthReport([], unready(), list(REGISTRY.collect()))

    return report


def probe_routes(report: Reporter) -> list[web.RouteDef]:
    def answer(problems: list[str]) -> web.Response:
        return web.json_response({"ok": not problems, "problems": problems}, status=503 if problems else 200)

    async def healthy(_: web.Request) -> web.Response:
        return answer((await report()).unhealthy)

    async def ready(_: web.Request) -> web.Response:
        return answer((await report()).unready)

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(await report()), headers={"Content-Type": CONTENT_TYPE_LATEST})

    return [web.get("/healthz", healthy), web.get("/readyz", ready), web.get("/metrics", metrics)]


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


def serve_probes(host: str, port: int | None, report: Reporter) -> AbstractAsyncContextManager[None]:
    """With no port, takes a free one and logs it, so that several processes can share a machine."""
    app = web.Application()
    app.add_routes(probe_routes(report))
    return serving(app, "health and metrics", host, port or 0)
