"""What a monitor hands out for its checkpoints adds up to its state, however that is spread over time."""

import numpy as np
import pytest

from stream_app.detection.market import Market
from stream_app.detection.monitor import Monitor
from stream_app.errors import CannotRunError
from tests.detection.feeds import PRICER, Run, calm, daily, in_order, noisy, session, ticking
from tests.detection.test_determinism import SETTINGS, unruly_quotes


def memory_of(monitor):
    table = monitor._table
    return {
        series: (table.rows[i].tobytes(), table.settled[i].tobytes(), table.journal(i).tobytes())
        for i, series in enumerate(table.series)
    }


def restored(run, stored):
    monitor = Monitor(run.settings, Market(run.settings), PRICER)
    monitor.restore(stored, None)
    return monitor


@pytest.mark.smoke
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in (1, 2))])
def test_checkpoints_prepared_in_slices_among_late_quotes_restore_the_very_memory(seed):
    random = np.random.default_rng(seed)
    quotes = in_order(unruly_quotes(seed), ticking([100] * 3, 70))
    delays = (random.random(len(quotes)) < 0.05) * random.integers(0, 200, len(quotes))
    quotes = [quotes[n] for n in np.argsort(np.arange(len(quotes)) + delays, kind="stable")]
    run, stored = Run(quotes[:9], **SETTINGS), {}
    for start in range(9, len(quotes), 9):
        run.feed(quotes[start : start + 9]).monitor.prepare_state(3)
        if random.random() < 0.5:
            stored |= run.monitor.changed_state()
            assert memory_of(restored(run, stored)) == memory_of(run.monitor)


def test_a_tick_rewrites_only_the_piece_with_the_live_day():
    first, second = session(20, noisy([100] * 2))
    run = Run([*daily(calm(20)), first])
    assert {"ACME", " 1 ACME"} <= run.monitor.changed_state().keys()
    assert run.feed([second]).monitor.changed_state().keys() == {"ACME", " monitor"}
    assert run.monitor.changed_state() == {}


def test_preparing_ends_though_quotes_keep_coming():
    run = Run(in_order(*(daily([100], f"N{n}") for n in range(10))))
    slices = 1
    while run.monitor.prepare_state(4):
        run.feed(daily([100 + slices], "N0"))
        slices += 1
    assert slices == 3


def test_a_piece_of_another_checkpoint_is_refused():
    run = Run(daily(calm(3)))
    old = run.monitor.changed_state()
    new = old | run.feed(daily(calm(2), start=3)).monitor.changed_state()
    with pytest.raises(CannotRunError, match="the stored state of ACME is damaged"):
        restored(run, new | {" 1 ACME": old[" 1 ACME"]})
