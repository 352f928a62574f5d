"""The client that the view's writer and the desk share, against a real Redis."""

import asyncio

import pytest

from stream_app.view.connection import connect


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
