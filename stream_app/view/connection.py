"""The Redis client of the view's writer and of the desk."""

import asyncio
from typing import Any
from urllib.parse import urlsplit

from redis.asyncio import Redis
from redis.asyncio.connection import AbstractConnection
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from stream_app.errors import CannotRunError

TIMEOUT_S = 5


class _Cancellable(AbstractConnection):
    """redis-py writes under `wait_for`, which in Python 3.11 drops a cancellation that comes as a write ends."""

    async def send_packed_command(self, *args: Any, **options: Any) -> None:
        task = asyncio.current_task()
        assert task is not None
        asked_before = task.cancelling()
        await super().send_packed_command(*args, **options)
        if task.cancelling() > asked_before:
            await self.disconnect(nowait=True)  # Else the next command would read this one's answer.
            raise asyncio.CancelledError


def connect(url: str) -> Any:
    """A client that connects when it is first used. No message repeats the URL, which may hold a password."""
    try:
        urlsplit(url).port  # noqa: B018 - a password with a bare "/" or "#" ends up here.
        client: Any = Redis.from_url(
            url,
            decode_responses=True,
            protocol=2,
            socket_timeout=TIMEOUT_S,
            socket_connect_timeout=TIMEOUT_S,
            retry=Retry(NoBackoff(), 1),  # For a pooled connection that died while idle.
        )
        pool = client.connection_pool
        pool.connection_class = type("Connection", (_Cancellable, pool.connection_class), {})  # TCP, TLS or Unix.
        pool.make_connection()  # Finds unknown options now.
    except (ValueError, TypeError):
        raise CannotRunError(
            "the Redis URL is not valid. Write redis://[USER:PASSWORD@]HOST:PORT[/DB], or rediss:// for TLS, "
            "and percent-encode the password"
        ) from None
    return client
