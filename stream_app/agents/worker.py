"""A worker process: its roles, its probes, and the order in which they start and stop."""

import asyncio
import gc
import logging
import sys
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack
from functools import partial

from stream_app import app
from stream_app.agents.monitor.warm_up import WarmUp, warming_up
from stream_app.agents.runtime.feed_copies import copied_feeds
from stream_app.agents.runtime.group import Group
from stream_app.agents.runtime.tasks import running
from stream_app.agents.runtime.topic_watch import watch_topics
from stream_app.agents.runtime.worker_context import connect
from stream_app.errors import CannotRunError
from stream_app.kafka.formats.avro_copies import keep_avro_copies
from stream_app.probes import serve_probes
from stream_app.settings import Settings
from stream_app.view.writer import ViewProbe, keep_view

log = logging.getLogger(__name__)


async def run_worker(settings: Settings) -> None:
    cluster, roles = settings.cluster, settings.worker.roles
    if roles == ("view",) and not settings.redis:
        raise CannotRunError("the view role needs --redis URL")
    groups: list[Group] = []
    view_probe: ViewProbe | None = None
    starting = ["starting"]

    def unhealthy() -> list[str]:
        return [problem for group in groups for problem in group.unhealthy()]

    def unready() -> list[str]:
        of_view = view_probe.problems() if view_probe else []
        return starting + [problem for group in groups for problem in group.unready()] + of_view

    async with AsyncExitStack() as stack:
        await stack.enter_async_context(serve_probes(settings.host, settings.port, unhealthy, unready))
        warm_up = await stack.enter_async_context(warming_up(settings)) if "monitor" in roles else WarmUp()
        gc.freeze()  # So that no collection holds up the quotes to walk through the libraries' objects.
        sys.setswitchinterval(0.0003)  # How long quotes wait, at each system call, for staging's thread.
        worker = await stack.enter_async_context(connect(settings))
        apps: dict[str, Callable[[Group], AbstractAsyncContextManager[None]]]
        apps = {"monitor": partial(app.monitor, warm_up=warm_up), "staging": app.staging, "feeds": app.feeds}
        groups += [Group(worker, role) for role in ("monitor", "staging") if role in roles]
        if "monitor" in roles and copied_feeds(cluster):
            groups.append(Group(worker, "feeds"))
        works = [_serve(apps[group.role](group)) for group in groups]
        if "monitor" in roles and settings.formats.avro:
            works.append(keep_avro_copies(cluster))
        if "view" in roles and settings.redis:
            view_probe = ViewProbe()
            works.append(keep_view(cluster, settings.redis.get_secret_value(), settings.view, view_probe))
        await stack.enter_async_context(running(*works, watch_topics(cluster)))
        starting.clear()
        log.info("running as %s", ", ".join(role for role in roles if role != "view" or settings.redis))
        await asyncio.Future()


async def _serve(running_app: AbstractAsyncContextManager[None]) -> None:
    async with running_app:
        await asyncio.Future()
