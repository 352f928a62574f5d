import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_app.agents.inbox import Seen, SourcePartition
from stream_app.agents.monitor import sequencer as module
from stream_app.agents.monitor.sequencer import CloseDay, Observe, OpenDay, Position, Sequencer, Waiting
from stream_app.agents.monitor.watermark import Watermark
from stream_app.agents.runtime.flood import FloodGauge
from stream_app.events.batch import QUOTE
from stream_app.events.times import DAY

NOW = 20_000 * DAY


def add(sequencer, partition, reached, *days, lone=(), label=0, partitions=2, offset=0):
    """Gives the days of the quotes that are set aside."""
    rows = np.zeros(len(days), QUOTE)
    rows["time"], rows["origin"], rows["label"] = np.array(days) * DAY, np.arange(len(days)) + offset, label
    sequencer.position.of("", partitions)[partition] = reached
    strays = sequencer.add(Waiting(rows, np.full(len(days), partition, np.int32)), [(partition, n) for n in lone], NOW)
    return (strays.rows["time"] / DAY).tolist()


def steps(sequencer):
    return [
        (step.quotes.rows["time"] / DAY).tolist() if isinstance(step, Observe) else repr(step)
        for step in iter(sequencer.next_step, None)
    ]


def fresh():
    return Sequencer(Position(), far_days=9)


def test_a_day_waits_for_every_source_or_for_word_that_it_is_idle():
    add(sequencer := fresh(), 0, 3, 1.5, 2.5, 3.5)
    assert (steps(sequencer), sequencer.awaited()) == ([], ([("", 1)], 3))
    add(sequencer, 1, 1, 1.25)
    assert steps(sequencer) == [repr(CloseDay(1)), repr(OpenDay(1)), [1.25, 1.5]]
    sequencer.declare_idle("", [1], 3)
    assert steps(sequencer) == [repr(CloseDay(2)), repr(OpenDay(2)), [2.5], repr(CloseDay(3)), repr(OpenDay(3)), [3.5]]
    add(sequencer, 0, 3, 3.75, 1.75)
    assert steps(sequencer) == [[1.75, 3.75]]


def test_a_quote_out_of_order_goes_to_its_own_day_while_that_is_not_over():
    add(sequencer := fresh(), 0, 2, 2.5, 1.5, 2.25)
    add(sequencer, 1, 2, 2.125)
    assert [step for step in steps(sequencer) if isinstance(step, list)] == [[1.5], [2.125, 2.25, 2.5]]


def test_only_so_many_quotes_are_held(monkeypatch):
    monkeypatch.setattr(module, "MOST_HELD", 2)
    add(sequencer := fresh(), 0, 3, 1, 2, 3)
    assert steps(sequencer) == [repr(CloseDay(1)), repr(OpenDay(1)), [1]]


def test_a_quote_far_ahead_is_set_aside_only_by_its_own_series_and_a_live_one_never():
    add(sequencer := fresh(), 0, 1, 1, 400, 20_000, lone=[1, 2], partitions=1)
    assert steps(sequencer)[2:] == [[1], [20_000]]
    assert add(sequencer, 0, 2, 2, label=7, partitions=1, offset=3) == []
    assert add(sequencer, 0, 2, 2, partitions=1, offset=4) == [400]
    assert steps(sequencer)[2:] == [[2, 2]]


@pytest.mark.parametrize(
    ("days", "reached", "lone"),
    [
        ([1, 2, 3, 400, 4, 5], 5, [3]),
        ([1, 2, 3, 400, 400, 400, 401], 401, []),
        ([1, 2, 3, 30, 60, 90, 120], 60, [5, 6]),
        ([400, 1, 1, 2], 2, [0]),
    ],
)
def test_a_partition_follows_a_leap_only_when_three_quotes_make_it(days, reached, lone):
    progress = Watermark(late_days=5)
    assert (progress.advance(np.array(days), -1).tolist(), progress.reached) == (lone, reached)


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(1, 9)), max_size=30), st.randoms(use_true_random=False))
def test_any_interleaving_and_any_restore_give_every_quote_once_in_its_own_day(quotes, random):
    sources = [sorted(day for owner, day in quotes if owner == source) for source in range(3)]
    sequencer, seen = Sequencer(Position(reached=[-1] * 3), 9), []

    def process_pending():
        nonlocal sequencer
        while (step := sequencer.next_step()) is not None:
            if isinstance(step, Observe):
                assert set(step.quotes.rows["time"] // DAY) == {sequencer.position.open_day}
                seen.extend(step.quotes.rows["time"] // DAY)
            held, sequencer = sequencer.held(), Sequencer(copy.deepcopy(sequencer.position), 9)
            for part in held:
                sequencer.hold(part)

    while any(sources):
        source, count = random.choice([n for n in range(3) if sources[n]]), random.randint(1, 4)
        days, sources[source] = sources[source][:count], sources[source][count:]
        add(sequencer, source, days[-1], *days)
        process_pending()
    sequencer.declare_idle("", [0, 1, 2], 9)
    process_pending()
    assert seen == sorted(day for _, day in quotes)


def test_offsets_are_repeats_only_within_their_epoch():
    seen, old, new = Seen(), SourcePartition("quotes", 0, epoch=1), SourcePartition("quotes", 0, epoch=2)
    assert [seen.first_new(old, 9), seen.first_new(old, 5), seen.first_new(old, 12)] == [0, 10, 10]
    assert [seen.first_new(new, 3), seen.first_new(old, 99), seen.first_new(new, 8)] == [0, 100, 4]


def test_a_flood_is_a_run_of_bad_records_or_over_a_tenth_for_long():
    def changes(every):
        gauge = FloodGauge()
        return [(n, change) for n in range(9_000) if (change := gauge.count(n, n < 6_000 and n % every == 0, 100))]

    assert changes(1) == [(99, "flood"), (6_899, "flood-over")]
    assert [change for _, change in changes(8)] == ["flood", "flood-over"]
    assert changes(10) == []
