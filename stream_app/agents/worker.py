"""A worker: its roles, its probes, and the order in which they start and stop.

The first role runs in the worker's own process, and each other in a child. In one process they would share an event
loop and Python's lock, and alerts would wait whenever staging or the view had a day's close to take in.
"""

import asyncio
import gc
import logging
import os
import sys
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from functools import partial
from multiprocessing.connection import Connection
from typing import NoReturn, get_args

from stream_app import app
from stream_app.agents.health import RoleHealth, combined
from stream_app.agents.monitor.warm_up import warming_up
from stream_app.agents.role_process import RoleProcess, report_to_worker
from stream_app.agents.runtime.feed_copies import copied_feeds
from stream_app.agents.runtime.group import Group
from stream_app.agents.runtime.tasks import running
from stream_app.agents.runtime.topic_watch import watch_topics
from stream_app.agents.runtime.worker_context import connect
from stream_app.errors import CannotRunError
from stream_app.kafka.admin import ensure_topics
from stream_app.kafka.formats.avro_copies import keep_avro_copies
from stream_app.probes import HealthReport, serve_probes
from stream_app.service import run_service
from stream_app.settings import Role, Settings
from stream_app.view.writer import ViewProbe, keep_view

log = logging.getLogger(__name__)

_FaustApp = Callable[[Group], AbstractAsyncContextManager[None]]


def run_worker(settings: Settings) -> NoReturn:
    roles = [role for role in get_args(Role) if role in settings.worker.roles and (role != "view" or settings.redis)]
    if not roles:
        raise CannotRunError("the view role needs --redis URL")
    gc.freeze()  # No collection then walks through the libraries' objects, so the processes go on sharing them.
    children: list[RoleProcess] = []
    nice = settings.worker.nice if "monitor" in roles else 0  # Where CPU is short, alerts need it most.
    for role in roles[1:]:
        children.append(RoleProcess(role, partial(_run_child, settings, role, nice), earlier=children))
    _run_as_service(settings, partial(_lead, settings, roles, children))


def _run_as_service(settings: Settings, main: Callable[[], Awaitable[None]]) -> NoReturn:
    sys.setswitchinterval(0.0003)  # How long the event loop waits, at each system call, for a thread that computes.
    run_service(main, settings.log_level, blocked_s=3 * settings.worker.stall_wait_s)


def _run_child(settings: Settings, role: Role, nice: int, connection: Connection) -> NoReturn:
    async def main() -> None:
        report_to_worker(connection, health := RoleHealth())
        await _run_role(settings, role, health)

    os.nice(nice)
    _run_as_service(settings, main)


async def _lead(settings: Settings, roles: list[Role], children: list[RoleProcess]) -> None:
    health = RoleHealth()

    async def report() -> HealthReport:
        of_children = await asyncio.gather(*(child.report() for child in children))
        return combined([health.report(), *of_children])

    async with serve_probes(settings.host, settings.port, report):
        await ensure_topics(settings.cluster)  # Before the children start, so that a wrong broker is reported once.
        log.info("running as %s", ", ".join(roles))
        works = [_run_role(settings, roles[0], health), *(child.run() for child in children)]
        async with running(*works, watch_topics(settings.cluster)):
            await asyncio.Future()


async def _run_role(settings: Settings, role: Role, health: RoleHealth) -> None:
    if role == "monitor":
        async with warming_up(settings) as warm_up:
            gc.freeze()  # The compiler's objects too.
            apps: dict[str, _FaustApp] = {"monitor": partial(app.monitor, warm_up=warm_up)}
            apps |= {"feeds": app.feeds} if copied_feeds(settings.cluster) else {}
            async with running(*([keep_avro_copies(settings.cluster)] if settings.formats.avro else [])):
                await _run_apps(settings, apps, health)
    elif role == "staging":
        await _run_apps(settings, {"staging": app.staging}, health)
    elif settings.redis:
        health.is_starting, health.unready = False, [(probe := ViewProbe()).problems]
        await keep_view(settings.cluster, settings.redis.get_secret_value(), settings.view, probe)


async def _run_apps(settings: Settings, apps: dict[str, _FaustApp], health: RoleHealth) -> None:
    """Each with a consumer group of its name."""

    async def serve(group: Group) -> None:
        async with apps[group.role](group):
            await asyncio.Future()

    async with connect(settings) as worker:
        groups = [Group(worker, name) for name in apps]
        health.unhealthy, health.unready = [each.unhealthy for each in groups], [each.unready for each in groups]
        health.is_starting = False
        async with running(*map(serve, groups)):
            await asyncio.Future()
