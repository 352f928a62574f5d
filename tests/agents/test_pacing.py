"""A long loop must leave the event loop to work that needs many short turns, but not for ever."""

import asyncio
import itertools
import math

import pytest

from stream_app import pacing


@pytest.mark.parametrize("idle_turn_s", [0.000002, 0.00004])
@pytest.mark.parametrize(("busy_turns", "expected"), [(0, 1), (20, 21), (10_000, 26)])
def test_it_stays_away_until_a_turn_is_idle_or_its_time_is_up(monkeypatch, idle_turn_s, busy_turns, expected):
    clock, turns = [0.0], itertools.count()

    async def turn(_):
        clock[0] += 0.000199 if 0 < next(turns) <= busy_turns else idle_turn_s

    monkeypatch.setattr(pacing, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(pacing.asyncio, "sleep", turn)
    monkeypatch.setattr(pacing.Pacer, "_quickest_turn_s", math.inf)
    pacer = pacing.Pacer()
    for _ in range(2):  # The first time, the loop is idle.
        assert not pacer.is_due()
        clock[0] += pacing.HOLD_S
        asyncio.run(pacer.yield_if_due())
    assert (next(turns) - 1, pacer.is_due()) == (expected, False)
