"""The order of arrival, copies, the clock and restarts must not change what is true."""

import math
import random
from itertools import pairwise

import pytest
from msgspec.structs import replace

from stream_app.events.alert import Alert
from stream_app.events.credit_event import CreditEvent
from stream_app.events.instrument import Instrument
from stream_app.events.signal import Signal
from stream_app.staging.book import Book
from stream_app.staging.replay import take_through
from stream_app.staging.reporting.ledger import standing_events
from tests.staging.make import alert, bond, close, day, fact, market, moves, on, override, policy, run

DAYS = 150
QUOTED = ("A", "B", "C", "D")
WEEKEND = (3, 4)
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 6))]


def world(seed):
    """A policy, and a queue for each partition of each topic."""
    rng = random.Random(seed)
    settings = policy(
        alarm=rng.choice(["watch", "stage-2"]),
        preset="paper",
        probation_days=rng.choice([0, 8]),
        cure_days=5,
        stale_days=6,
        expired_days=30,
        forbearance_days=12,
        min_peers=2,
        cycle={"transitions": {"BBB": [0.9, 0.095, 0.005], "BB": [0.1, 0.87, 0.03]}},  # Quick to simulate.
    )
    queues = {"market": [market(n, rng.gauss(0, 0.08), name) for n in range(DAYS) for name in ("group:g", "portfolio")]}
    for entity in QUOTED:
        signals = queues[f"signals {entity}"] = []
        alerts = queues[f"alerts {entity}"] = []
        level, episode, silent_from = 0.02, None, rng.randrange(DAYS)
        for n in range(rng.randrange(20), DAYS):
            level *= math.exp(rng.gauss(0, 0.05))
            if entity == "B" and n % 7 == 0:
                signals.append(close(n, 3 * level, entity, pd_source="merton"))
            if n % 7 in WEEKEND or 0 <= n - silent_from < 40:
                continue
            if rng.random() < 0.05:
                alerts.append(alert(n, "cleared" if episode else "raised", entity, episode or f"{entity}{n}"))
                episode = None if episode else f"{entity}{n}"
            signals.append(close(n, level, entity, episode, group="g"))
    for entity in (*QUOTED, "UNQUOTED", "CHILD"):
        instruments = queues[f"instruments {entity}"] = []
        for n in range(2):
            terms = {"rating": rng.choice([None, "BBB"]), "group": "g", "proxy": "A" if entity == "CHILD" else None}
            life, plan = rng.choice([70, 900]), rng.choice(["bullet", "linear"])
            instruments.append(bond(f"{entity}{n}", entity, rng.randrange(-30, 60), life, repayment=plan, **terms))
        instruments.append(replace(instruments[0], lgd=0.3, proxy="C", time=on(rng.randrange(60, DAYS))))
        facts = queues[f"facts {entity}"] = [fact(-50, "rating", entity, rating="BBB")]
        for n in rng.sample(range(DAYS), 4):  # In any order: some are back-dated.
            about = rng.choice([None, f"{entity}0", f"{entity}1"])
            choices = [
                fact(n, "past-due", entity, days_past_due=rng.choice([0, 25, 80]), instrument=about),
                fact(n, rng.choice(["default", "cure", "cure", "forbearance"]), entity, instrument=about),
                fact(n, "rating", entity, rating=rng.choice(["BBB-", "BB"])),
                fact(n, "sold", entity, instrument=f"{entity}1", time=f"{on(n)}T09:00:00Z"),
                override(n, rng.choice([1, 2]), n + 10, entity=entity, instrument=about),
            ]
            facts.append(rng.choice(choices))
    return settings, queues


def with_every_feature(seed):
    """The same world under `steady`, with scenarios, own PDs and triggers."""
    settings, queues = world(seed)
    rng = random.Random(-seed)
    kept = settings.model_dump(exclude_defaults=True, exclude={"low_risk_bp"})
    scenarios = [{"name": "up", "weight": 0.5, "index": [1]}, {"name": "down", "weight": 0.5, "index": [-1]}]
    scenarios.append({"name": "slump", "weight": 1, "index": [-1, -1], "since": on(90)})
    rules = {"preset": "steady", "thresholds": [{"spread_pct": 10}], "confirm_days": 3, "own_pd_days": 15}
    for entity in (*QUOTED, "UNQUOTED"):
        first, second, third = rng.sample(range(DAYS), 3)
        queues[f"facts {entity}"] += [
            fact(first, "pd", entity, pd_12m=rng.uniform(0.01, 0.05)),
            fact(second, "pd", entity, rating="BB"),
            fact(third, "watchlist", entity, expires=on(third + 5)),
        ]
    return policy(**kept | rules | {"scenarios": scenarios if seed % 2 else settings.scenarios}), queues


def as_files(queues):
    events = [event for queue in queues.values() for event in queue]
    known = [event for event in events if isinstance(event, Instrument | CreditEvent)]
    quoted = [event for event in events if not isinstance(event, Instrument | CreditEvent)]
    return known + sorted(quoted, key=lambda event: (event.time[:10], not isinstance(event, Alert)))


def interleave(queues, rng):
    """Long runs from one queue put it far ahead of the others."""
    waiting, mixed = [list(queue) for queue in queues if queue], []
    while waiting:
        queue, count = rng.choice(waiting), rng.choice([1, 1, 3, 20, 200])
        mixed += queue[:count]
        del queue[:count]
        waiting = [queue for queue in waiting if queue]
    return mixed


def with_stale_copies(events, rng):
    copied = []
    for place, event in enumerate(events):
        copied.append(event)
        if rng.random() < 0.3:
            copied.append(events[rng.randint(0, place)])
    return copied


def by_instrument(stages):
    return sorted(stages, key=lambda stage: (stage.instrument, stage.sequence))


def content(stage):
    return replace(stage, id="", sequence=0, restated=False)


def transfers(stages):
    return {
        instrument: [content(each) for each in history if each.kind in ("transfer", "recognised")]
        for instrument, history in standing_events(stages).items()
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_once_the_credit_events_are_in_every_order_gives_the_very_same_events(seed):
    settings, queues = world(seed)
    rng = random.Random(seed)
    _, expected = run(as_files(queues), DAYS, settings)
    first = [event for name, queue in queues.items() if name.startswith(("facts", "instruments")) for event in queue]
    unamended = {event.instrument for event in first if isinstance(event, Instrument) and event.instrument[-1] == "1"}
    late = [event for event in first if isinstance(event, Instrument) and event.instrument in unamended]
    rest = [queue for name, queue in queues.items() if name.startswith(("signals", "alerts", "market"))]
    events = [event for event in first if event not in late] + interleave([*rest, *([each] for each in late)], rng)
    _, stages = run(with_stale_copies(events, rng), DAYS, settings)
    assert by_instrument(stages) == by_instrument(expected)
    assert sum(stage.kind == "transfer" for stage in stages) > 15


@pytest.mark.parametrize("seed", [*SEEDS, 39])
def test_any_order_and_any_clock_leave_the_same_transfers_standing(seed):
    settings, queues = world(seed)
    rng = random.Random(seed)
    files, expected = run(as_files(queues), DAYS, settings)
    book, stages, clock = Book(settings), [], 0
    for event in with_stale_copies(interleave(queues.values(), rng), rng):
        stages += book.apply([event])
        if rng.random() < 0.003:  # A clock that lies: much that it has passed is still to come.
            stages += book.advance(day(clock := rng.randint(clock, DAYS)))
    stages += book.advance(day(DAYS))

    assert any(stage.restated for stage in stages)
    assert transfers(stages) == transfers(expected)
    assert list(map(content, book.positions(day(DAYS)))) == list(map(content, files.positions(day(DAYS))))
    for instrument, history in standing_events(stages).items():
        assert all(a.stage == b.previous_stage and a.time <= b.time for a, b in pairwise(history))
        sent = [stage for stage in stages if stage.instrument == instrument]
        assert max(sent, key=lambda stage: (stage.time, stage.sequence)) == history[-1]
        assert moves(stages, instrument) == moves(expected, instrument)
    assert len({stage.id for stage in stages}) == len(stages)


@pytest.mark.parametrize("seed", SEEDS[:3])
def test_a_live_run_leaves_the_same_transfers_standing_as_the_files(seed):
    settings, queues = world(seed)
    events = as_files(queues)
    book, stages = Book(settings), []
    stages += book.apply([event for event in events if isinstance(event, Instrument)])
    for n in range(-60, DAYS + 1):
        today = [event for event in events if not isinstance(event, Instrument) and event.time[:10] == on(n)]
        stages += book.apply(sorted(today, key=lambda e: (not isinstance(e, Alert), isinstance(e, Signal), e.time)))
        stages += book.advance(day(n))
    expected = run(events, DAYS, settings)[1]
    assert transfers(stages) == transfers(expected)


@pytest.mark.parametrize(("make", "seed"), [(world, 0), (world, 2), (with_every_feature, 1)])
@pytest.mark.long
def test_restarts_and_cuts_change_nothing(make, seed):
    settings, queues = make(seed)
    rng = random.Random(seed)
    events = with_stale_copies(interleave(queues.values(), rng), rng)
    steady, restarted, stored, clock = Book(settings), Book(settings), {}, 0
    cuts = sorted(rng.sample(range(len(events)), 60))
    for start, end in pairwise([0, *cuts, len(events)]):
        expected = [stage for event in events[start:end] for stage in steady.apply([event])]
        assert restarted.apply(events[start:end]) == expected
        if rng.random() < 0.15 or end == len(events):
            clock = rng.randint(clock, DAYS)
            assert restarted.advance(day(clock)) == steady.advance(day(clock))
        stored |= restarted.changed_state()
        if rng.random() < 0.6:
            restarted = Book(settings)
            restarted.restore(dict(rng.sample(sorted(stored.items()), len(stored))))


@pytest.mark.parametrize("make", [world, with_every_feature])
@pytest.mark.parametrize("seed", SEEDS)
def test_skipping_the_days_that_cannot_matter_gives_the_same_positions(seed, make):
    settings, queues = make(seed)
    events = as_files(queues)
    known = [event for event in events if isinstance(event, Instrument | CreditEvent)]
    days = [day(n) for n in sorted(random.Random(seed).sample(range(75, DAYS), 2))]
    found, published = [], []
    for book in (Book(settings), Book(settings, only_for=days)):
        published.append([])
        positions = map(book.positions, take_through(book, known, events[len(known) :], days, published[-1].extend))
        found.append([list(map(content, each)) for each in positions])
    assert found[0] == found[1]
    assert published[0] != published[1]
