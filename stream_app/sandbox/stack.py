"""The whole system on one machine: the embedded servers, and the real worker and desk as child processes."""

import asyncio
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NoReturn

import aiohttp

from stream_app.desk.settings import DeskSettings
from stream_app.errors import CannotRunError
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.settings import KafkaSettings
from stream_app.sandbox.child import LOOPBACK, Child, free_ports
from stream_app.sandbox.names import ANALYSTS
from stream_app.sandbox.servers import start_broker, start_redis
from stream_app.settings import PREFIX, Settings, WorkerSettings
from stream_app.staging.settings import StagingSettings

# One partition is plenty for one worker. Tansu keeps a group's first member waiting for half the session timeout.
_KAFKA = KafkaSettings(partitions=1, session_timeout_s=6)
# The user's other settings say where their own servers are, and who may reach them.
_SECTIONS_PASSED_ON = ("pricing", "detection", "sources", "staging", "view")
# The quotes are expected to end, and the desk should keep up with the terminal on a busy laptop.
_WORKER = WorkerSettings(feed_wait_s=1e9, nice=0)
LONGEST_OVERRIDE_DAYS = 366  # The simulated market goes through that in a few minutes.
_DESK = DeskSettings(
    approval=True, longest_override_days=LONGEST_OVERRIDE_DAYS, local_users=ANALYSTS, feed_ends=True, feed_timeout_s=10
)


@dataclass(frozen=True)
class Stack:
    cluster: Cluster
    worker_url: str
    desk_url: str
    children: tuple[Child, ...]

    async def watch(self) -> NoReturn:
        """Fails as soon as a child has ended."""
        while True:
            self.check()
            await asyncio.sleep(0.2)

    def check(self) -> None:
        for child in self.children:
            child.check()


async def until_ready(url: str) -> None:
    async with aiohttp.ClientSession() as session:
        while True:
            with suppress(aiohttp.ClientError):
                async with session.get(f"{url}/readyz") as response:
                    if response.ok:
                        return
            await asyncio.sleep(0.2)


@contextmanager
def start_stack(settings: Settings) -> Iterator[Stack]:
    """The desk is on `settings.port`, or on a free one. Nothing is kept, so the end is a plain kill."""
    with ExitStack() as stack:
        with _reserve(settings.port or 0) as reserved:
            desk_port = reserved.getsockname()[1]
            broker_port, redis_port, worker_port = free_ports(3)
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="cds-alarm-demo-")))
        cluster = Cluster(f"{LOOPBACK}:{broker_port}", _KAFKA)
        env = _environment(settings, cluster, f"redis://{LOOPBACK}:{redis_port}")

        def start(command: str, port: int) -> Child:
            arguments = [sys.executable, "-m", "stream_app", command, "--port", str(port)]
            return stack.enter_context(Child(f"the {command}", arguments, folder / f"{command}.log", env))

        worker = start("worker", worker_port)  # First, because it takes the longest to start.
        broker = stack.enter_context(start_broker(broker_port, folder))
        redis = stack.enter_context(start_redis(redis_port, folder))
        children = (broker, redis, worker, start("desk", desk_port))  # Causes before their effects.
        yield Stack(cluster, f"http://{LOOPBACK}:{worker_port}", f"http://{LOOPBACK}:{desk_port}", children)


def _reserve(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise CannotRunError(f"cannot listen on {LOOPBACK}:{port}: {cause}. Choose another --port") from None


def _environment(settings: Settings, cluster: Cluster, redis_url: str) -> dict[str, str]:
    sections = {name: getattr(settings, name) for name in _SECTIONS_PASSED_ON}
    sections |= {
        "kafka": cluster.settings,
        "worker": _WORKER,
        "desk": _DESK.model_copy(update={"fx": settings.desk.fx}),
    }
    if not settings.staging.model_fields_set:
        sections["staging"] = StagingSettings(preset="steady")
    ours = {name: section.model_dump_json(exclude_unset=True, by_alias=True) for name, section in sections.items()}
    ours |= {"broker": cluster.brokers, "redis": redis_url}
    inherited = {name: value for name, value in os.environ.items() if not name.upper().startswith(PREFIX)}
    return inherited | {PREFIX + name.upper(): value for name, value in ours.items()}
