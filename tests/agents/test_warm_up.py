"""A worker that has no machine code yet must keep up with a small feed, however long the compiler takes."""

import asyncio

from stream_app.agents.monitor.warm_up import WarmUp


def test_a_feed_that_comes_a_little_at_a_time_never_waits_for_the_compiler():
    async def feed():
        compiling, waits = asyncio.create_task(asyncio.Event().wait()), []
        warm_up = WarmUp(compiling)
        for _ in range(100):
            await warm_up.admit(5_000, lambda: (waits.append(1), compiling.cancel()))
        return waits

    assert asyncio.run(feed()) == []


def test_a_backlog_waits_for_the_compiler_and_says_so_meanwhile():
    async def backlog():
        noted = asyncio.Event()
        compiling = asyncio.create_task(noted.wait())
        await WarmUp(compiling).admit(100_000, noted.set)
        return compiling.done()

    assert asyncio.run(backlog())
