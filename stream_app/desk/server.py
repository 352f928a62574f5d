"""Serves the page and the API."""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path

from aiohttp import web
from redis.exceptions import AuthenticationError, RedisError

from stream_app.desk.access import Access, require_authentication_off_loopback
from stream_app.desk.kafka_link import KafkaLink
from stream_app.desk.mirror import Mirror
from stream_app.desk.positions import Positions
from stream_app.desk.refusal import ErrorAnswer, RefusedError
from stream_app.desk.route import json_response
from stream_app.desk.routes import routes_of
from stream_app.desk.settings import DeskSettings
from stream_app.errors import CannotRunError
from stream_app.events.fields import MAX_RECORD_BYTES
from stream_app.kafka.settings import KafkaSettings
from stream_app.probes import probe_routes, reporter_of, serving
from stream_app.staging.settings import StagingSettings
from stream_app.view.connection import connect
from stream_app.view.keys import Keys
from stream_app.view.reader import ViewReader

DEFAULT_PORT = 8080
PAGE = Path(__file__).with_name("page")
MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


async def serve_desk(
    redis_url: str,
    broker: str | None,
    host: str,
    port: int | None,
    kafka: KafkaSettings,
    settings: DeskSettings,
    staging: StagingSettings | None = None,
) -> None:
    """Runs until cancelled. A Redis that is down is waited for; one that refuses the password is not."""
    require_authentication_off_loopback(host, settings)
    port = DEFAULT_PORT if port is None else port
    async with connect(redis_url) as redis:
        mirror = Mirror(ViewReader(redis, Keys(kafka.prefix)), settings)
        try:
            await mirror.refresh()
        except AuthenticationError as error:
            raise CannotRunError(f"Redis refused the desk: {error}. Check the password in --redis") from None
        except (RedisError, OSError):
            pass  # Mirror.run reports it.
        link = KafkaLink(broker, kafka)
        positions = Positions(mirror, link)
        app = build_app(mirror, link, positions, staging or StagingSettings())
        async with serving(app, "the desk is", host, port), asyncio.TaskGroup() as tasks:
            tasks.create_task(positions.keep_up())
            await mirror.run()


def build_app(mirror: Mirror, link: KafkaLink, positions: Positions, staging: StagingSettings) -> web.Application:
    access = Access(mirror.settings)
    probes = probe_routes(
        reporter_of(lambda: [] if mirror.head and not mirror.fault else ["the desk cannot read Redis"])
    )
    unguarded = {probe.path for probe in probes}

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if request.path not in unguarded:
                access.check_host(request)
            return await handler(request)
        except RefusedError as error:
            return _refusal(error.status, str(error))
        except RedisError as error:
            return _refusal(503, f"the desk cannot read Redis: {error}")
        except web.HTTPClientError as error:
            return _refusal(error.status, error.reason.lower())

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)

    app = web.Application(middlewares=[guard], client_max_size=MAX_RECORD_BYTES)
    app.on_response_prepare.append(add_headers)
    app.add_routes([*probes, *(route.served(access) for route in routes_of(mirror, access, link, positions, staging))])
    app.add_routes(_file_route(file) for file in PAGE.rglob("*") if file.suffix in MEDIA_TYPES)
    return app


def _refusal(status: int, text: str) -> web.Response:
    response = json_response(ErrorAnswer(text), status)
    if status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response


def _file_route(file: Path) -> web.RouteDef:
    async def serve(_: web.Request) -> web.FileResponse:
        return web.FileResponse(file, headers={"Content-Type": f"{MEDIA_TYPES[file.suffix]}; charset=utf-8"})

    return web.get("/" if file.name == "index.html" else f"/page/{file.relative_to(PAGE).as_posix()}", serve)
