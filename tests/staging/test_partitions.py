"""The router and the partitions of the book, without Kafka: they must give the stages of one book."""

import base64
import json
import math
import random
from collections import deque
from pathlib import Path

import msgspec
import pytest
from msgspec.structs import replace

from stream_app.agents.inbox import SourcePartition
from stream_app.agents.staging import router as router_module
from stream_app.agents.staging.messages import Clock, Forwarded, Relayed, pack_item
from stream_app.agents.staging.partition import Received, apply_relayed
from stream_app.agents.staging.router import Relay, Router
from stream_app.agents.staging.single_book import SingleBook
from stream_app.events.codec import encode
from stream_app.events.signal import Signal
from stream_app.kafka.topics import TOPIC_OF
from stream_app.staging.book import Book
from stream_app.staging.reporting.ledger import standing_events
from stream_app.staging.timeline.closes import SeriesClose
from tests.staging.make import alert, bond, close, closes, day, fact, market, on, override, policy

DAYS = 45
QUOTED = [f"Q{n}" for n in range(8)]
SOURCE = SourcePartition("topic", 0, 0)
SETTINGS = policy(
    preset="paper",
    stale_days=4,
    min_peers=2,
    cycle={"transitions": {"BBB": [0.9, 0.095, 0.005], "BB": [0.1, 0.87, 0.03]}},  # Quick to simulate.
)


@pytest.fixture(autouse=True)
def small_messages(monkeypatch):
    """So that a name's history takes several."""
    monkeypatch.setattr(router_module, "MESSAGE_BYTES", 300)


class Partitioned:
    """With `dice`, the router and the partitions crash at random, and go on from their last checkpoints."""

    def __init__(self, partitions, dice=None, single=None, settings=SETTINGS):
        self.count, self.dice, self.settings = partitions, dice, settings
        self.stages, self.crashes = [], 0
        self._inbox, self._single = [], single  # The stored state of a single book, until it is split.
        self._router_saved = 0, dict(single or {})
        self._book_inboxes = [[] for _ in range(partitions)]
        self._books_saved = [(0, {}, Received()) for _ in range(partitions)]
        self._published = [[] for _ in range(partitions)]
        self._recover_router()
        self.books = [self._recovered_book(n) for n in range(partitions)]

    def take(self, message):
        self._inbox.append(message)
        while self._routed < len(self._inbox):
            self._route_next()
        for number in range(self.count):
            while self.books[number].read < len(self._book_inboxes[number]):
                self._stage_next(number)

    def positions(self, until):
        found = [position for book in self.books for position in book.positions(day(until))]
        return sorted(found, key=lambda position: position.instrument)

    def _chance(self, probability):
        return self.dice is not None and self.dice.random() < probability

    def _recover_router(self):
        self._routed, state = self._router_saved
        self.router = Router(self.settings, self.count)
        if self._single is None:
            self.router.restore(state)

    def _route_next(self):
        sent = deque()
        relay = Relay((0, self._routed), lambda number, relayed: sent.append((number, pack_item(relayed))))
        if self._single is not None and not self._routed:
            (single := SingleBook(self.settings)).restore(self._single)
            single.split(self.router, relay)
        self.router.route(self._inbox[self._routed], relay)
        relay.finish()
        self._routed += 1
        crashes = self._chance(0.7 if self._single is not None else 0.02)
        for _ in range(self.dice.randint(0, len(sent)) if crashes else len(sent)):
            number, value = sent.popleft()
            self._book_inboxes[number].append(value)
        if crashes:
            self.crashes += 1
            self._recover_router()
        elif self._single is not None or self._chance(0.1):
            self._router_saved, self._single = (self._routed, stored(self._router_saved[1], self.router)), None

    def _recovered_book(self, number):
        read, state, received = self._books_saved[number]
        book = Book(self.settings)
        book.restore(state)
        book.read, book.received = read, replace(received)
        return book

    def _stage_next(self, number):
        book, published = self.books[number], self._published[number]
        message = msgspec.msgpack.decode(self._book_inboxes[number][book.read], type=Relayed)
        book.received.drop_repeats(message)
        stages = []
        apply_relayed(book, message, stages.extend)
        if book.read < len(published):
            assert stages == published[book.read], "a recovery must repeat exactly"
        else:
            published.append(stages)
            self.stages += stages
        book.read += 1
        if self._chance(0.1):
            self._books_saved[number] = book.read, stored(self._books_saved[number][1], book), replace(book.received)
        elif self._chance(0.01):
            self.crashes += 1
            self.books[number] = self._recovered_book(number)


def stored(state, kernel):
    return {key: value for key, value in (state | kernel.changed_state()).items() if value}


def forwarded(events):
    if (
        isinstance(events[0], Signal) and len(events) % 3
    ):  # The others go whole, as an intake of release 0.1 sends them.
        return Forwarded(SOURCE, "closes", [(0, pack_item(SeriesClose.of(event))) for event in events])
    return Forwarded(SOURCE, TOPIC_OF[type(events[0])].value, [(0, encode(event)) for event in events])


def quoted_names(dice):
    """Their closes and alerts. Some fall silent, one is renamed, one has its history replaced, and some are late."""
    signals, alerts = [], []
    for number, entity in enumerate(QUOTED):
        level, episode, silent_from = 0.02, None, dice.randrange(2 * DAYS)
        for n in range(DAYS):
            level *= math.exp(dice.gauss(0.01, 0.12))
            if 0 <= n - silent_from < 12:
                continue
            if dice.random() < 0.05:
                alerts.append((n, alert(n, "cleared" if episode else "raised", entity, episode or f"{entity}{n}")))
                episode = None if episode else f"{entity}{n}"
            signal = close(n, level, entity, episode, group=f"g{number % 2}")
            if entity == "Q1" and n > 20:
                signal = replace(signal, entity="Renamed", formerly=entity)
            signals.append((n + dice.choice([0] * 12 + [3]), signal))
    reloaded = closes(0, DAYS - 1, 0.03, entity="Q2", group="g0", generation=1)
    return signals + [(max(n, 30), signal) for n, signal in enumerate(reloaded)], alerts


def portfolio(dice):
    """Instruments and credit events that cross names in each way there is, and arrive at any time."""
    instruments = []
    for n in range(12):
        terms = [
            {"entity": dice.choice(QUOTED)},
            {"entity": f"Child {n}", "proxy": dice.choice(QUOTED)},
            {"entity": f"Unquoted {n}", "group": f"g{n % 2}", "rating": "BBB"},
            {"entity": f"Alone {n}", "rating": "BB"},
        ][n % 4]
        given, arrives = bond(f"I{n}", recognised=dice.randrange(10), life=900, **terms), dice.randrange(-20, DAYS)
        instruments.append((arrives, given))
        change = dice.choice([{"entity": dice.choice(QUOTED)}, {"proxy": dice.choice(QUOTED)}, {"group": "g1"}])
        if dice.random() < 0.5:
            instruments.append((dice.randint(arrives, DAYS), replace(given, time=on(dice.randrange(DAYS)), **change)))
    facts = [(dice.randrange(-40, 30), fact(-50, "rating", entity, rating="BBB")) for entity in QUOTED[:7]]
    for _, given in dice.sample(instruments, 6):
        n, entity = dice.randrange(10, DAYS), dice.choice([given.entity, "Somebody Else"])
        facts.append((dice.randrange(DAYS), override(n, 2, n + 5, entity=entity, instrument=given.instrument)))
        facts.append((dice.randrange(DAYS), fact(n, "past-due", given.entity, days_past_due=25)))
    return instruments, facts


def inputs(seed):
    """In order of arrival: lists of one topic's events, and days for the clock."""
    dice = random.Random(seed)
    names = ("portfolio", "group:g0")
    markets = [(n, market(n, dice.gauss(0, 0.08), name)) for n in range(DAYS) for name in names]
    topics, found = [*quoted_names(dice), *portfolio(dice), markets], []
    for n in range(-40, DAYS + 4):
        today = [[event for arrives, event in topic if arrives == n] for topic in topics]
        found += filter(None, dice.sample(today, len(today)))
        if n >= 0 and dice.random() < 0.7:
            found.append(day(min(n, DAYS)))
    return [*found, day(DAYS)]


def through_one(book, steps):
    return [stage for step in steps for stage in (book.advance(step) if isinstance(step, int) else book.apply(step))]


def through(partitioned, steps):
    for step in steps:
        partitioned.take(Clock(step) if isinstance(step, int) else forwarded(step))
    return partitioned


def content(stage):
    """Without what depends on how often it was restated. Its name is the one that was known when it was written."""
    return replace(stage, id="", sequence=0, restated=False, entity=stage.formerly or stage.entity, formerly=None)


def transfers(stages):
    return {
        instrument: [content(each) for each in history if each.kind != "remeasured"]
        for instrument, history in standing_events(stages).items()
    }


def assert_same(partitioned, stages, book, expected):
    assert transfers(stages) == transfers(expected)
    found, wanted = partitioned.positions(DAYS), book.positions(day(DAYS))
    assert [(each.entity, content(each)) for each in found] == [(each.entity, content(each)) for each in wanted]
    for position in wanted:
        sequences = [stage.sequence for stage in stages if stage.instrument == position.instrument]
        assert sequences == list(range(1, len(sequences) + 1))


@pytest.mark.parametrize(
    ("seed", "partitions"),
    [(2, 3), *(pytest.param(*each, marks=pytest.mark.long) for each in [(0, 1), (1, 2), (3, 7)])],
)
def test_any_number_of_partitions_gives_the_stages_of_one_book_through_crashes(seed, partitions):
    steps = inputs(seed)
    expected = through_one(book := Book(SETTINGS), steps)
    partitioned = through(Partitioned(partitions, random.Random(seed)), steps)

    assert_same(partitioned, partitioned.stages, book, expected)
    assert {"cds", "proxy", "peers", "rating"} <= {stage.pd_source for stage in expected}
    assert sum(len(each) > 0 for each in partitioned.books) > partitions / 2
    assert partitioned.crashes


@pytest.mark.parametrize("seed", [4, pytest.param(5, marks=pytest.mark.long)])
def test_a_single_book_is_split_and_carries_on_though_the_split_is_cut_short(seed):
    steps = inputs(seed)
    before, after = steps[: len(steps) * 2 // 3], steps[len(steps) * 2 // 3 :]
    earlier = through_one(book := Book(SETTINGS), before)
    state = stored({}, book)
    partitioned = through(Partitioned(3, random.Random(seed), single=state), after)

    assert_same(partitioned, earlier + partitioned.stages, book, earlier + through_one(book, after))
    assert len(partitioned.router.book) == 0
    assert not [key for key in stored(partitioned._router_saved[1], partitioned.router) if key.startswith("position/")]


def test_the_book_that_release_0_1_stored_is_split_and_publishes_nothing_again():
    sample = json.loads((Path(__file__).parent / "state_format_1.json").read_text())
    state = {key: base64.b64decode(value) for key, value in sample.items()}
    (book := Book(policy())).restore(state)
    partitioned = Partitioned(4, single=state, settings=policy())
    partitioned.take(Clock(-1))
    assert (partitioned.stages, sum(map(len, partitioned.books))) == ([], len(book))
    assert through(partitioned, [day(100)]).stages == book.advance(day(100)) != []


def test_a_partition_is_sent_only_the_names_that_its_instruments_need():
    names = {"Own": "g", "Proxy": "h", "Rated peer": "g", "Unrated peer": "g", "Rated stranger": "h"}
    steps = [
        [close(0, 0.01, entity, group=group) for entity, group in names.items()],
        [fact(0, "rating", entity, rating="BBB") for entity in ("Rated peer", "Rated stranger")],
        [bond("B", "Own", proxy="Proxy", group="g")],
    ]
    books = through(Partitioned(3), steps).books
    held = sorted([name for name in names if book.history_of(name)] for book in books)
    assert held == [[], [], ["Own", "Proxy", "Rated peer"]]


def test_items_that_come_again_are_dropped_however_they_are_cut_into_messages():
    def new(cause, first, count):
        message = Relayed(cause, first, "closes", list(range(first, first + count)))
        received.drop_repeats(message)
        return message.items

    received = Received()
    assert [new((1, 5), 0, 3), new((1, 5), 0, 2), new((1, 5), 2, 3), new((1, 4), 0, 9)] == [[0, 1, 2], [], [3, 4], []]
    assert [new((1, 6), 0, 1), new((1, 5), 3, 9), new((2, 0), 0, 2)] == [[0], [], [0, 1]]
