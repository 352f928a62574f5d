"""The monitor role without Kafka: real partitions and rounds, over lists for topics and a simulated wall clock."""

import random
from collections import Counter, deque

import msgspec
import numpy as np

from stream_app.agents.inbox import Idle, MonitorMessage, QuoteRun, Quotes, SourcePartition
from stream_app.agents.monitor.directory import NO_LABELS, Directory
from stream_app.agents.monitor.partition import MonitorPartition, Need
from stream_app.agents.monitor.reports import MovesToTakeBack, RecordedMoves
from stream_app.agents.monitor.rounds import Rounds
from stream_app.agents.monitor.routing import route
from stream_app.agents.monitor.shared_market import ContextRecord
from stream_app.agents.monitor.watermark import Watermark
from stream_app.agents.runtime.stored import pack, unpack
from stream_app.events.alert import Alert
from stream_app.events.batch import batch_quotes
from stream_app.events.signal import MarketSignal, Signal
from stream_app.events.times import DAY, SECOND, parse_time
from stream_app.kafka.outbox import partition_of
from stream_app.kafka.topics import Topic
from stream_app.settings import checked_settings
from tests.detection.feeds import PRICER

_MESSAGE, _CONTEXT, _MOVES = map(msgspec.msgpack.Decoder, (MonitorMessage, ContextRecord, RecordedMoves))


class Runner:
    """One partition, as its processor runs it. `crash` starts it again from its last checkpoint."""

    def __init__(self, world, number):
        self.world, self.number = world, number
        self.inbox, self.moves, self.written = [], [], []
        self.stored, self.checkpointed = {}, None
        self.crash()

    def crash(self):
        world = self.world
        self.partition = MonitorPartition(self.number, world.settings, world.directory, PRICER, self)
        self.offset = self.emitted = self.decision = 0
        if self.checkpointed:
            own, self.offset, self.emitted = self.checkpointed
            self.partition.restore_own(own)
            self.partition.restore({key: value for key, value in self.stored.items() if value})
        self.rounds = Rounds(self.partition, world.settings.worker)

    def checkpoint(self):
        changed, own = self.partition.save()
        self.stored |= changed
        self.checkpointed = own, self.offset, self.emitted

    def emit(self, events):
        for event in events:
            if self.emitted < len(self.written):
                before = msgspec.to_builtins(self.written[self.emitted])
                changed = {
                    key: (before.get(key), new)
                    for key, new in msgspec.to_builtins(event).items()
                    if new != before.get(key)
                }
                assert self.written[self.emitted] == event, f"a recovery gave another event: {changed}"
            else:
                self.written.append(event)
                self.world.events.append(event)
            self.emitted += 1

    def reject(self, source, refusal, quote):
        self.world.rejected[source.partition, refusal.origin] = refusal.reason, quote

    def observing(self):
        pass

    def observed(self, quotes):
        pass

    def step(self):
        """False if it has to wait."""
        partition, world = self.partition, self.world
        start = partition.unread[-1][0] + 1 if partition.unread else partition.shared.fold.offset
        partition.unread += deque((n, unpack(world.context[n], _CONTEXT, "")) for n in range(start, len(world.context)))
        need = partition.step()
        if need is Need.SENDING:
            for topic, value in partition.state.outgoing:
                (world.context if topic is Topic.CONTEXT else self.moves).append(value)
            partition.state.outgoing = []
        elif need is Need.MOVES:
            moves = MovesToTakeBack(partition.state.replaced)
            for value in self.moves:
                moves.add(unpack(value, _MOVES, ""))
            partition.taken_back = moves.found
        elif need is Need.INPUT:
            if self.offset == len(self.inbox):
                return False
            value, time = self.inbox[self.offset]
            partition.accept(unpack(value, _MESSAGE, ""), self.offset, time)
            self.offset += 1
        return need is not Need.CONTEXT

    def keep_time(self):
        now = self.world.now
        sources, day = self.partition.sequencer.awaited()
        if sources and now - self.world.day_reached_at >= self.world.settings.worker.idle_wait_s * SECOND:
            self.inbox.append((pack(Idle([number for _, number in sources], day)), now))
        if self.offset >= self.decision:
            decision = self.rounds.answer(now) or (self.rounds.tick(now) if self.rounds.wants_round(now) else None)
            if decision:
                self.inbox.append((pack(decision), now))
                self.decision = len(self.inbox)


class World:
    def __init__(self, partitions=2, seed=0, crashes=0.0, now="2026-06-03T12:00:00Z", **settings):
        self.settings, self.random, self.crashes = checked_settings(settings), random.Random(seed), crashes
        self.now = self.day_reached_at = parse_time(now)
        self.directory = Directory(partitions)
        self.context, self.events, self.rejected = [], [], {}
        self.intakes = [Watermark(self.settings.detection.late_days) for _ in range(partitions)]
        self.offsets = Counter()
        self.runners = [Runner(self, number) for number in range(partitions)]

    def send(self, quotes, wait_s=0):
        """Each quote partition gets its names' quotes as one fetch. A poll brings one or several of these."""
        count, directory = len(self.runners), self.directory
        market_day = max(runner.partition.state.position.open_day or -1 for runner in self.runners)
        polls = [[]]
        for number in self.random.sample(range(count), count):
            if own := [quote for quote in quotes if partition_of(quote.entity[::-1], count) == number]:
                origins = range(self.offsets[number], self.offsets[number] + len(own))
                self.offsets[number] += len(own)
                rows = PRICER.price(batch_quotes(own, directory.labels, origins)[0])[0].rows
                intake, was = self.intakes[number], max(intake.reached for intake in self.intakes)
                before, lone = intake.reached, rows["origin"][intake.advance(rows["time"] // DAY, market_day)].tolist()
                self.day_reached_at = self.now if intake.reached > was else self.day_reached_at
                run = QuoteRun(SourcePartition("quotes", number, 1), intake.reached, len(rows), lone)
                polls[-1].append((run, rows, before))
                polls += [[]] * self.random.randrange(2)
        for poll in filter(None, polls):
            runs, rows, before = zip(*poll, strict=True)
            described = Quotes(list(runs), count, self.now, NO_LABELS, b"")
            for number, message in route(directory, described, np.concatenate(rows), before):
                self.runners[number].inbox.append((message, self.now))
        return self.wait(wait_s)

    def tell(self, entity, message):
        self.runners[partition_of(entity, len(self.runners))].inbox.append((pack(message), self.now))
        return self.wait(0)

    def wait(self, seconds, step_s=0.5):
        self._run()
        for _ in range(int(seconds / step_s)):
            self.now += int(step_s * SECOND)
            for runner in self.runners:
                runner.keep_time()
            self._run()
        return self

    def rest(self):
        """Long enough for the wall clock to end the last day, and for all revisions to go round."""
        return self.wait(4).wait(3 * self.settings.worker.close_wait_s, step_s=3).wait(4)

    def _run(self):
        busy = True
        while busy:
            busy = False
            for runner in self.random.sample(self.runners, len(self.runners)):
                while runner.step():
                    busy = True
                    if (dice := self.random.random()) < self.crashes:
                        runner.crash() if dice < self.crashes / 3 else runner.checkpoint()

    def alerts(self, *kinds):
        return [event for event in self.events if isinstance(event, Alert) and (event.kind in kinds or not kinds)]

    def market(self):
        return market_days(self.events)

    def closes(self):
        return closes(self.events)


def market_days(events):
    days = {(event.entity, event.time): event for event in events if isinstance(event, MarketSignal)}
    return {
        key: (day.names, day.names_in_alarm, round(day.move, 9), day.stressed) for key, day in days.items() if day.names
    }


def closes(events):
    """Of each series and day, the one written last, and of each name only its latest generation."""
    signals = [event for event in events if isinstance(event, Signal) and event.closing]
    generations = {signal.entity: signal.generation for signal in signals}
    last = {(s.entity, s.tenor, s.time[:10]): s for s in signals if s.generation == generations[s.entity]}
    return {
        key: (s.time, s.spread_bp, s.status, s.term_structure) for key, s in last.items() if "withdrawn" not in s.flags
    }
