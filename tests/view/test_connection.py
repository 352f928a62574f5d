"""The client that the view's writer and the desk share, against a real Redis."""

import asyncio

import pytest

from stream_app.errors import CannotRunError
from stream_app.view.connection import connect

pytestmark = pytest.mark.smoke


@pytest.mark.parametrize("pipelined", [False, True])
def test_a_task_that_talks_to_redis_can_be_cancelled_at_any_turn_of_the_loop(redis_server, pipelined):
    async def chatter(redis):
        for _ in range(50):
            await (redis.pipeline().echo("stale").execute() if pipelined else redis.echo("stale"))

    async def run():
        async with connect(redis_server.url) as redis:
            for turns in range(40):
                assert await redis.echo("fresh") == "fresh"  # No answer to a cancelled question is left over.
                task = asyncio.create_task(chatter(redis))
                for _ in range(turns):
                    await asyncio.sleep(0)
                task.cancel()
                await asyncio.wait([task])
                assert task.cancelled(), f"a cancellation after {turns} turns was lost"

    asyncio.run(run())


def test_a_sentinel_url_gives_the_primary_and_the_sentinels_their_own_logins():
    url = "rediss+sentinel://desk:p%40ss@one:1,[::1]/main/3?sentinel_password=other&ssl_cert_reqs=none"
    pool = connect(url).connection_pool
    primary = [pool.service_name, *map(pool.connection_kwargs.get, ("username", "password", "db"))]
    assert primary == ["main", "desk", "p@ss", 3]
    sentinels = [each.connection_pool for each in pool.sentinel_manager.sentinels]
    logins = [tuple(map(each.connection_kwargs.get, ("host", "port", "password"))) for each in sentinels]
    assert logins == [("one", 1, "other"), ("::1", 26379, "other")]
    assert all(hasattr(each.make_connection(), "ssl_context") for each in (pool, *sentinels))


@pytest.mark.parametrize("place", ["one:1", "one:x/main", ",/main", "one/main/first", "one/main?unknown=1"])
def test_a_malformed_sentinel_url_is_refused_without_repeating_it(place):
    with pytest.raises(CannotRunError, match="Redis URL is not valid") as refusal:
        connect(f"redis+sentinel://:s3cret@{place}")
    assert "s3cret" not in str(refusal.value)
