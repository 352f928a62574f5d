"""The kernel must give the very events, and store the very state, that the plain reference does."""

import random

import pytest

from stream_app.compiled import running_as
from stream_app.events.codec import encode
from stream_app.staging.book import Book
from stream_app.staging.risk.assessment import Assessor
from stream_app.staging.timeline import runs
from tests.staging.make import bond, closes, day, policy
from tests.staging.plain import PlainBook
from tests.staging.worlds import creeping_world, random_instrument, random_quotes, random_world

SEEDS = [1, *(pytest.param(seed, marks=pytest.mark.long) for seed in (0, *range(2, 12)))]


def make(book, call):
    return list(map(encode, book.advance(call) if isinstance(call, int) else book.apply(call)))


@pytest.mark.parametrize("seed", SEEDS)
def test_it_equals_the_reference_through_late_news_and_restarts(seed, monkeypatch):
    settings, calls = random_world(seed)
    monkeypatch.setattr(runs, "QUEUED", 5 if seed % 3 else 2_048)
    options = ({}, {}, {}, {"transfers_only": True}, {"only_for": [calls[-1]]})[seed % 5]
    book, plain, stored, expected = Book(settings, **options), PlainBook(settings, **options), {}, {}
    rng, count = random.Random(seed), 0
    for call in calls:
        events = make(book, call)
        assert events == make(plain, call)
        stored |= book.changed_state()
        expected |= plain.changed_state()
        # A market's record also holds figures that are worked out only when they are needed.
        assert all(stored[key] == value for key, value in expected.items() if not key.startswith("market/"))
        count += len(events)
        if rng.random() < 0.03:
            book = Book(settings, **options)
            book.restore(stored)
    assert count > 20
    assert book.positions(calls[-1]) == plain.positions(calls[-1])


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 12))])
def test_no_close_that_matters_is_skipped(seed):
    settings, calls = creeping_world(seed)
    book, plain = (kind(settings, transfers_only=seed % 3 == 2) for kind in (Book, PlainBook))
    assert [make(book, call) for call in calls] == [make(plain, call) for call in calls]


@pytest.mark.smoke
def test_an_instrument_comes_out_the_same_alone_and_in_any_company():
    rng, settings = random.Random(0), policy(preset="steady")
    quotes = [event for entity in "AB" for _, event in random_quotes(rng, entity, 6)]
    instruments = [random_instrument(rng, f"{n:03}", "AB"[n % 2], 6) for n in range(120)]
    instruments = [each for each in instruments if not each.rating]

    def staged(chosen):
        book = Book(settings)
        stages = book.apply([*quotes, *chosen]) + book.advance(day(5))
        return sorted(stages, key=lambda stage: (stage.instrument, stage.sequence))

    together = staged(instruments)
    for size in (1, 2, 20):
        chosen = rng.sample(instruments, size)
        names = {each.instrument for each in chosen}
        for way in ("python", "machine code"):
            with running_as(way):
                assert staged(chosen) == [stage for stage in together if stage.instrument in names]


def test_quiet_closes_are_not_assessed(monkeypatch):
    book, assessed, assess = Book(policy()), [], Assessor.assess
    book.apply([bond(coupon_pct=4), *closes(0, 1, 0.02)])
    book.advance(day(1))
    monkeypatch.setattr(Assessor, "assess", lambda self, batch: assessed.extend(batch) or assess(self, batch))
    assert book.apply(closes(2, 20, 0.021)) + book.advance(day(20)) == []
    assert assessed == []
    book.apply(closes(21, 21, 0.05))
    assert [stage.stage for stage in book.advance(day(21))] == [2]
    assert len(assessed) == 1


def test_publish_is_given_the_same_events_in_pieces(monkeypatch):
    monkeypatch.setattr(runs, "QUEUED", 4)
    events, pieces = [*closes(0, 1, 0.02), *(bond(f"B{n}") for n in range(10))], []
    book = Book(policy())
    assert book.apply(events, pieces.append) == []
    assert len(pieces) == 3
    assert [stage for piece in pieces for stage in piece] == Book(policy()).apply(events)
