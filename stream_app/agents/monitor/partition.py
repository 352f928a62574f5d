"""All that one monitor partition does with its inbox and the context. It reads no clock, and writes nothing.

docs/time.md explains the model of time that it carries out.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from enum import Enum
from typing import Protocol

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from stream_app.agents.inbox import (
    Adopt,
    FactsMessage,
    Idle,
    MonitorMessage,
    Quotes,
    Rebase,
    Retire,
    Seen,
    SourcePartition,
    Tick,
)
from stream_app.agents.monitor.directory import Directory
from stream_app.agents.monitor.reports import records_of
from stream_app.agents.monitor.sequencer import CloseDay, Observe, OpenDay, Position, Sequencer, Waiting, joined
from stream_app.agents.monitor.shared_market import ContextRecord, Fold, Reported, SharedMarket
from stream_app.agents.monitor.watermark import far_days
from stream_app.agents.runtime.stored import pack, unpack
from stream_app.detection import counters
from stream_app.detection.monitor import Monitor
from stream_app.detection.peers import Moves
from stream_app.detection.replay import MonitorEvent
from stream_app.events.alert import Alert
from stream_app.events.batch import QuoteBatch, Refusal
from stream_app.events.labels import PerLabel
from stream_app.events.quote import Quote
from stream_app.events.times import DAY, SECOND, day_of, format_time
from stream_app.kafka.topics import Topic
from stream_app.pricing.pricer import Pricer
from stream_app.settings import Settings

MOST_HISTORY = 2_000_000  # Quotes that may wait for their market. Beyond it they are judged by what is known.

_Packed = tuple[bytes, msgspec.Raw, bytes]  # Origins, labels and rows.


class Sink(Protocol):
    def emit(self, events: Iterable[MonitorEvent]) -> None:
        """Sends these events, in this order."""

    def reject(self, source: SourcePartition, refusal: Refusal, quote: Quote) -> None:
        """Copies a quote that cannot be used to `cds.rejected`."""

    def observing(self) -> None:
        """Quotes are about to reach the detectors."""

    def observed(self, quotes: int) -> None:
        """So many quotes have just reached the detectors, and their alerts have been emitted."""


class Need(Enum):
    """What a partition must be given before it can go on."""

    NOTHING = "it has done a step, and has more to do"
    SENDING = "its `outgoing` records must be written, after the events so far are acknowledged"
    CONTEXT = "more of the context, in `unread`"
    MOVES = "the moves to take back, in `taken_back`"
    INPUT = "the next inbox message"


class PartitionState(Struct):
    seen: Seen
    position: Position
    held: list[_Packed] = []  # In format 1, the first member is not the origins.
    ahead: list[_Packed] = []
    due: list[_Packed] = []
    sources: list[SourcePartition] = []  # What the origins of waiting quotes count in.
    fold: Fold | None = None  # None in format 1.
    offset: int = -1  # Of the inbox message that is being applied, or was last.
    time: int = 0  # When that was written.
    pending: Tick | Adopt | None = None
    outgoing: list[tuple[Topic, bytes]] = []
    round: int = 0  # The last that it has reported in.
    in_round: bool = False  # It has reported, and not yet adopted.
    open_day_at: int = 0  # When the open day last had a quote. This and the next two are by the wall clock.
    history_since: int = 0
    history_at: int = 0
    replaced: dict[str, int] = {}  # The names whose old moves are still in the market, each with its inbox offset.
    reloading: bool = False
    upgrading: bool = False  # It was stored in format 1, and has yet to read the market from the context.


class MonitorPartition:
    def __init__(self, number: int, settings: Settings, directory: Directory, pricer: Pricer, sink: Sink) -> None:
        self.number = number
        self.state = PartitionState(Seen(), Position())
        self.shared = SharedMarket(settings, directory.partitions)
        self.monitor = Monitor(settings.detection, self.shared.market, pricer)
        self.sequencer = Sequencer(self.state.position, far_days(settings.detection.late_days))
        self.unread: deque[tuple[int, ContextRecord]] = deque()  # The context from `shared.fold.offset` on.
        self.taken_back: list[Moves] | None = None
        self._settings, self._directory, self._sink = settings, directory, sink
        self._labels = directory.labels
        self._is_loaded = PerLabel(lambda label: bool(label.load))

    def restore(self, stored: Mapping[str, bytes]) -> None:
        """May run in a thread, once `restore_own` has been called."""
        self.monitor.restore(stored, self.state.position.open_day)
        if self.state.fold:
            self.shared.restore(stored, self.state.fold)

    def restore_own(self, own: bytes) -> None:
        self.state = state = unpack(own, msgspec.msgpack.Decoder(PartitionState), "the monitor's changelog")
        self.sequencer = Sequencer(state.position, far_days(self._settings.detection.late_days))
        is_format_1 = state.fold is None
        state.upgrading |= is_format_1

        def unpacked(origins: bytes, labels: msgspec.Raw, packed: bytes) -> Waiting:
            rows = self._directory.unpack(labels, packed)
            return Waiting(rows, np.zeros(len(rows), np.int32) if is_format_1 else np.frombuffer(origins, "<i4"))

        for packed in state.held:
            self.sequencer.hold(unpacked(*packed))
        self.sequencer.ahead = [unpacked(*packed) for packed in state.ahead]
        self.sequencer.due = [unpacked(*packed) for packed in state.due]
        state.held, state.ahead, state.due = [], [], []
        state.sources = state.sources or [SourcePartition(f"{self._settings.kafka.prefix}.{Topic.QUOTES.value}", 0, 0)]

    def entities(self) -> list[str]:
        """The names that it has state for, or holds quotes of."""
        waiting = {label for quotes in self.sequencer.held() for label in quotes.rows["label"].tolist()}
        return sorted({*self.monitor.entities(), *(self._labels[label].entity for label in waiting)})

    def save(self) -> tuple[dict[str, bytes], bytes]:
        """The keys that have changed, and the partition's own state."""

        def packed(quotes: Waiting) -> _Packed:
            return quotes.origins.tobytes(), *self._directory.pack(quotes.rows, np.arange(len(quotes.rows)))

        days = self.sequencer.held()  # A backlog has thousands, which are packed far sooner as one.
        held, ahead, due = (
            list(map(packed, waiting))
            for waiting in ([joined(days)] if days else [], self.sequencer.ahead, self.sequencer.due)
        )
        own = msgspec.structs.replace(self.state, held=held, ahead=ahead, due=due, fold=self.shared.fold)
        return self.monitor.changed_state() | self.shared.changed_state(), pack(own)

    def accept(self, message: MonitorMessage, offset: int, timestamp: int) -> None:
        """Takes in an inbox message. Then call `step` until it needs input."""
        state = self.state
        state.offset, state.time = offset, max(state.time, timestamp)
        match message:
            case Quotes():
                self._accept_quotes(message)
            case Idle():
                self.sequencer.declare_idle(message.vendor, message.partitions, message.day)
            case Tick():
                state.pending = message
                if state.position.ahead_since <= message.quiet_since:
                    self.sequencer.release_ahead()
            case Adopt():
                state.pending = message
            case Rebase() if state.seen.first_new(message.source, message.offset) <= message.offset:
                self._emit(self.monitor.rebase(message.review))
            case FactsMessage():
                self._emit(self.monitor.add_facts([*message.ratings, *message.shares, *message.firms]))
            case Retire():
                self._emit(self.monitor.set_retired(message.entity, message.retired))

    def step(self) -> Need:
        """Does the next thing that it can. Between two steps, `save` captures all that is left to do."""
        state, position = self.state, self.state.position
        if state.outgoing:
            return Need.SENDING
        if state.upgrading:
            return self._upgrade()
        if position.next_day is not None:
            while not self.shared.all_have_left(position.next_day):
                if not self.unread:
                    return Need.CONTEXT
                self.shared.add(*self.unread.popleft())
        match self.sequencer.next_step():
            case Observe(quotes):
                self._observe(quotes)
            case CloseDay(next_day):
                self._leave_day(next_day)
            case OpenDay(day):
                state.open_day_at = state.time
                self._adopt(with_history=False)
                self._emit(self.monitor.open_day(day, self.shared.fold.feeds))
            case None if isinstance(state.pending, Tick):
                if state.replaced and self.taken_back is None:
                    return Need.MOVES
                self._report_in_round(state.pending)
            case None if isinstance(state.pending, Adopt):
                while self.shared.fold.offset < state.pending.offset:
                    if not self.unread:
                        return Need.CONTEXT
                    self.shared.add(*self.unread.popleft())
                self._end_round()
            case None:
                return Need.INPUT
        return Need.NOTHING

    def _upgrade(self) -> Need:
        """A checkpoint of format 1 has no market. It is the context up to the open day, whose events were sent."""
        position = self.state.position
        while position.open_day is not None and not self.shared.all_have_left(position.open_day):
            if not self.unread:
                return Need.CONTEXT
            self.shared.add(*self.unread.popleft())
        self.shared.market.close_before(position.open_day or -1)
        self.state.upgrading = False
        if position.next_day is not None:
            self._leave_day(position.next_day)
        return Need.NOTHING

    def _new_quotes(self, message: Quotes) -> Waiting:
        """Without those that an intake has written before. Notes how far each source has come."""
        state, rows = self.state, self._directory.unpack(message.labels, message.rows)
        for vendor, partitions in {"": message.sources, **message.vendors}.items():
            state.position.of(vendor, partitions)
        origins, is_new, start = np.empty(len(rows), np.int32), np.ones(len(rows), bool), 0
        for run in message.runs:
            reached = state.position.of(message.vendor, run.source.partition + 1)
            reached[run.source.partition] = max(reached[run.source.partition], run.reached)
            if run.source not in state.sources:
                state.sources.append(run.source)
            if run.count:
                span = slice(start, start := start + run.count)
                origins[span], offsets = state.sources.index(run.source), rows["origin"][span]
                if offsets[0] < (first_new := state.seen.first_new(run.source, int(offsets[-1]))):
                    is_new[span] = offsets >= first_new
        return Waiting(rows, origins) if is_new.all() else Waiting(rows, origins).take(is_new)

    def _accept_quotes(self, message: Quotes) -> None:
        state, quotes = self.state, self._new_quotes(message)
        lone = [(state.sources.index(run.source), offset) for run in message.runs for offset in run.lone]
        if len(self.monitor) >= (most := self._settings.worker.max_series):
            known = np.array(
                [self.monitor.holds(self._labels[label].series) for label in quotes.rows["label"].tolist()], bool
            )
            self._reject(
                quotes.take(~known),
                "too-many-series",
                f"this partition already holds worker.max_series ({most:,}) series",
            )
            quotes = quotes.take(known)
        if (is_loaded := self._is_loaded(self._labels, quotes.rows["label"])).any():
            quotes = self._begin_loads(quotes, is_loaded > 0)
        strays = self.sequencer.add(quotes, lone, state.time)
        why = "the quote is far ahead of its feed, and its series went on at the earlier date"
        if len(strays.rows):
            self._reject(strays, "ahead", why, counters.AHEAD)

    def _begin_loads(self, quotes: Waiting, is_loaded: NDArray[np.bool_]) -> Waiting:
        """Forgets all that came before for each name whose history a new load replaces."""
        labels, begun = self._labels, {}
        ids, firsts = np.unique(quotes.rows["label"][is_loaded], return_index=True)
        for first, label_id in sorted(zip(is_loaded.nonzero()[0][firsts].tolist(), ids.tolist(), strict=True)):
            label = labels[label_id]
            if not (status := self.monitor.status(label.entity)) or status.load != label.load:
                self._emit(self.monitor.forget_history(label.entity, label.load))
                self.state.replaced[label.entity], begun[label.entity] = self.state.offset, first
        self.state.reloading = True
        if not begun:
            return quotes
        first_kept = PerLabel(lambda label: begun.get(label.entity, -1))
        self.sequencer.keep_only(lambda rows: first_kept(labels, rows["label"]) < 0)
        return quotes.take(np.arange(len(is_loaded)) >= first_kept(labels, quotes.rows["label"]))

    def _observe(self, quotes: Waiting) -> None:
        state, monitor = self.state, self.monitor
        if retired := monitor.retired():
            is_retired = PerLabel(lambda label: label.entity in retired)(self._labels, quotes.rows["label"]) > 0
            self._reject(
                quotes.take(is_retired), "retired", "the name is retired in the topic of entities", counters.RETIRED
            )
            quotes = quotes.take(~is_retired)
        if not len(times := quotes.rows["time"]):
            return
        self._sink.observing()
        alerts, too_late = monitor.observe(QuoteBatch(self._labels, quotes.rows), state.time)
        self._emit(alerts)
        self._sink.observed(len(times))
        late_days = self._settings.detection.late_days
        why = (
            f"the series has later quotes on more than detection.late_days ({late_days}) weekdays, or was re-based "
            "since. `cds-alarm publish --replace` loads a name's history anew"
        )
        if len(too_late):
            self._reject(quotes.take(too_late), "late", why)
        if state.position.open_day in (times[0] // DAY, times[-1] // DAY):
            state.open_day_at = state.time
        if times[0] // DAY < monitor.window_start and (waiting := monitor.waiting_history()):
            state.history_since, state.history_at = state.history_since or state.time, state.time
            if waiting > MOST_HISTORY:
                self._emit(monitor.rejudge(with_history=True))

    def _leave_day(self, next_day: int) -> None:
        self._emit(self.monitor.close_days(next_day))
        self._report(next_day)
        self.monitor.settle()

    def is_day_over(self, quiet_since: int) -> bool:
        """Whether the wall clock ends the open day."""
        day = self.state.position.open_day
        is_quiet = self.state.open_day_at <= quiet_since and not self.sequencer.count
        return day is not None and day < day_of(quiet_since) and is_quiet

    def is_loading(self, time: int) -> bool:
        """Whether history is still arriving. It waits no longer than `worker.stall_wait_s` for the rest."""
        state, worker = self.state, self._settings.worker
        is_fresh = time - state.history_at < worker.idle_wait_s * SECOND
        return is_fresh and time - state.history_since < worker.stall_wait_s * SECOND

    def _report_in_round(self, tick: Tick) -> None:
        state = self.state
        self._emit(self.monitor.close_days(day_of(tick.quiet_since), tick.quiet_since))
        next_day = (state.position.open_day or 0) + self.is_day_over(tick.quiet_since)
        self._report(next_day, tick)
        state.pending, state.round, state.in_round = None, max(state.round, tick.round), True

    def _report(self, next_day: int, tick: Tick | None = None) -> None:
        state = self.state
        moves, feeds = self.monitor.report(next_day, with_history=tick is not None)
        report = Reported(
            *(self.number, len(self.shared.fold.members), (state.offset, next_day, 0), {}, state.reloading, next_day),
            round=tick.round if tick else 0,
            time=tick.time if tick else state.time,
            feeds=feeds,
            loading=bool(tick and self.is_loading(tick.time)),
        )
        state.outgoing = records_of(report, [moves, *(self.taken_back or ())] if tick else [moves])
        state.reloading = state.reloading and (tick is None or report.loading)
        if tick:
            state.replaced, self.taken_back = {}, None

    def _end_round(self) -> None:
        state, members = self.state, self.shared.fold.members
        waited_s = (state.time - state.history_since) / SECOND
        is_complete = not self.is_loading(state.time) and not any(member.loading for member in members)
        with_history = is_complete or waited_s >= self._settings.worker.stall_wait_s
        self._adopt(with_history)
        state.pending, state.in_round = None, False
        state.history_since = 0 if with_history else state.history_since

    def _adopt(self, with_history: bool) -> None:
        # Only the first partition sends the market's events. The others need a feed's health only in their rounds.
        change = self.shared.close(check_feeds=self.number == 0 or self.state.pending is not None)
        if self.number == 0:
            self._sink.emit([*change.alerts, *change.signals])
        self._emit(self.monitor.rejudge(change.first_day, with_history))

    def _emit(self, alerts: list[Alert]) -> None:
        self._sink.emit(alerts)
        self._sink.emit(self.monitor.closing_signals())

    def _reject(self, quotes: Waiting, reason: str, detail: str, counter: int | None = None) -> None:
        for row, origin in zip(quotes.rows, quotes.origins.tolist(), strict=True):
            label = self._labels[row["label"]]
            if counter is not None:
                self.monitor.count_dropped(label, counter)
            prices = {field: float(row[field]) for field in ("spread_bp", "coupon_bp", "recovery") if row[field] >= 0}
            texts = {field: text for field, text in label._asdict().items() if text}
            quote = Quote(time=format_time(row["time"]), **prices, **texts)  # type: ignore[arg-type]
            self._sink.reject(self.state.sources[origin], Refusal(int(row["origin"]), reason, detail), quote)
