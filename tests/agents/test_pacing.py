"""A long loop must leave the event loop to work that needs many short turns, but not for ever."""

import asyncio
import itertools

import pytest

from stream_app import pacing


@pytest.mark.parametrize(("busy_turns", "expected"), [(0, 1), (20, 21), (10_000, 51)])
def test_it_stays_away_until_a_turn_is_idle_or_its_time_is_up(monkeypatch, busy_turns, expected):
    clock, turns = [0.0], itertools.count(1)

    async def turn(_):
        clock[0] += 0.000099 if next(turns) <= busy_turns else 0

    monkeypatch.setattr(pacing, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(pacing.asyncio, "sleep", turn)
    pacer = pacing.Pacer()
    assert not pacer.is_due()
    clock[0] += pacing.HOLD_S
    asyncio.run(pacer.yield_if_due())
    assert (next(turns) - 1, pacer.is_due()) == (expected, False)
