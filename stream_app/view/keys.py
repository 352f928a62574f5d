"""Where the view lives in Redis. docs/desk.md describes every key."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import msgspec
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from stream_app.errors import CannotRunError

FORMAT = "1"
TIMEOUT_S = 5


@dataclass(frozen=True)
class Keys:
    prefix: str

    def __call__(self, *parts: str) -> str:
        """
        >>> Keys("cds")("instruments", "Acme")
        'cds:view:instruments:Acme'
        """
        return ":".join((self.prefix, "view", *parts))

    def chart(self, kind: str, entity: str, series: str) -> str:
        return self(kind, msgspec.json.encode([entity, series]).decode())

    def check_format(self, meta: Mapping[str, str]) -> None:
        if meta and meta.get("format") != FORMAT:
            raise CannotRunError(
                f"the view in Redis has format {meta.get('format')}, and this release knows format {FORMAT}. "
                f"Run the same release everywhere, then delete the key {self('meta')} to have the view rebuilt"
            )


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
        client.connection_pool.make_connection()  # Finds unknown options now.
    except (ValueError, TypeError):
        raise CannotRunError(
            "the Redis URL is not valid. Write redis://[USER:PASSWORD@]HOST:PORT[/DB], or rediss:// for TLS, "
            "and percent-encode the password"
        ) from None
    return client
