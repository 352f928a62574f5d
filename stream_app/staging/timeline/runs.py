"""Takes instruments forward through time, many at once.

Each piece of news gives the instruments that it concerns a *turn*, in which they may go on up to a *horizon*. Turns
are queued, so that the steps of many can be assessed in one batch. The events are then put in the order of the turns.
So the result is that of taking each turn at once, provided that pending turns are taken before anything changes that a
queued step would read.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from itertools import islice, repeat
from operator import itemgetter

from msgspec import Struct

from stream_app.events.stage import Stage
from stream_app.staging.risk.assessment import BATCH, Assessment, Assessor
from stream_app.staging.timeline.history import NO_CLOCK, History
from stream_app.staging.timeline.holding import Holding
from stream_app.staging.timeline.publishing import StagePublisher
from stream_app.staging.timeline.quiet import QuietSteps
from stream_app.staging.timeline.steps import NEVER, closing

QUEUED = 2_048  # The most holdings whose events are gathered and put in order at once.

Publish = Callable[[list[Stage]], object]
RunProgress = Callable[[int, int], object]
"""Is told how many of how many instruments are done."""


class _Turns(Struct, gc=False):
    """The turns that some holdings have been given, and the horizon of each. Both lists rise."""

    numbers: list[int]
    horizons: list[int]
    last: int | None  # The last horizon. None for a turn that is taken at once, and so can ask the history for it.


class _Run(Struct, gc=False):
    """A holding on its way through its turns."""

    holding: Holding
    turns: _Turns
    place: int  # In the queue.
    turn: int = 0


class RunQueue:
    """`publish` is given the events. Each holding that moves is added to `moved`, to be stored."""

    def __init__(self, history: History, assessor: Assessor, publisher: StagePublisher, moved: set[Holding]) -> None:
        self._history, self._assessor, self._publisher, self._moved = history, assessor, publisher, moved
        self._quiet = QuietSteps(history, assessor, publisher.transfers_only, moved)
        self._queued: dict[Holding, _Turns] = {}
        self._by_name: dict[str, _Turns] = {}  # For the names whose followers are all queued with the same turns.
        self._reach: dict[str, int] = {}  # By name, the last step that its queued followers have taken or may take.
        self._turn = self._to_go = 0
        self.publish: Publish = len
        self.progress: RunProgress | None = None
        self.runs = 0  # It rises for as long as work goes on.
        self.behind = 0  # How many holdings wait for something before they can be assessed up to the clock.

    def __len__(self) -> int:
        """How many holdings have a turn still to take."""
        return max(len(self._queued), self._to_go)

    def run(self, holdings: Sequence[Holding], is_shown: bool = True) -> None:
        """Gives each holding a turn, and takes it at once. If `is_shown`, `progress` is told how far it has come."""
        self.process_pending()
        self._forget()
        for start in range(0, len(holdings), QUEUED):
            self._to_go = len(holdings) - start
            if self.progress and is_shown:
                self.progress(start, len(holdings))
            self._take(zip(holdings[start : start + QUEUED], repeat(_Turns([0], [], None))))
        self._to_go = 0

    def add(self, holdings: Sequence[Holding]) -> None:
        """Queues a turn for each holding."""
        if len(holdings) > QUEUED or not all(holding.followed for holding in holdings):
            self.run(holdings, is_shown=False)
            return
        if len(self._queued) + len(holdings) > QUEUED:
            self.process_pending()
        self.before_changing(holdings)
        self._turn += 1
        by_name: dict[str, _Turns] = {}
        for holding in holdings:
            followed = holding.followed or ""
            if (turns := by_name.get(followed)) is None:
                horizon = self._history.horizon(followed)
                turns = by_name[followed] = _Turns([self._turn], [horizon], horizon)
            self._queued[holding] = turns
            self._reach[followed] = max(turns.horizons[0], holding.position.cursor, self._reach.get(followed, -NEVER))

    def add_followers(self, entity: str, holdings: Sequence[Holding]) -> None:
        """As `add`, for all the holdings that are linked to a name. A further turn for them costs next to nothing."""
        turns, horizon = self._by_name.get(entity), self._history.horizon(entity)
        if turns and horizon >= turns.horizons[-1]:
            self._turn += 1
            turns.numbers.append(self._turn)
            turns.horizons.append(horizon)
            turns.last, self._reach[entity] = horizon, max(self._reach[entity], horizon)
            return
        self.add(holdings)
        if holdings[0] in self._queued and all(holding.followed == entity for holding in holdings):
            self._by_name[entity] = self._queued[holdings[0]]

    def note_new_follower(self, entity: str) -> None:
        """Call it when a holding is linked to the name. It has none of the turns that the others share."""
        self._by_name.pop(entity, None)

    def has_reached(self, entity: str, step: int) -> bool:
        """False if none of the name's followers can have taken this step. True if some may have."""
        return entity not in self._by_name or step <= self._reach[entity]

    def before_changing(self, holdings: Iterable[Holding]) -> None:
        """Call it before these holdings are amended, rewound or given new facts."""
        if self._queued and not self._queued.keys().isdisjoint(holdings):
            self.process_pending()

    def before_news_of(self, entity: str, step: int) -> None:
        """Call it before the name's history changes from `step` on."""
        if entity in self._reach and step <= self._reach[entity]:
            self.process_pending()

    def before_market_news(self, step: int) -> None:
        """Call it before anything that all names share changes from `step` on."""
        if self._reach and step <= max(self._reach.values()):
            self.process_pending()

    def process_pending(self) -> None:
        """Takes every queued turn, and publishes the events."""
        if self._queued:
            self._forget()
            self._take(self._queued.items())
            self._queued.clear()
            self._by_name.clear()
            self._reach.clear()

    def _forget(self) -> None:
        self._assessor.forget()
        self._quiet.forget()

    def _take(self, holdings: Iterable[tuple[Holding, _Turns]]) -> None:
        """Takes the turns of up to `QUEUED` holdings, and publishes the events."""
        skip, events = self._quiet.skip, list[tuple[int, Stage]]()
        runs = (
            _Run(holding, turns, place)
            for place, (holding, turns) in enumerate(holdings)
            if not (holding.band and skip(holding, holding.band, turns.last))
        )
        # In each round, every run of the batch gets its next assessment, and new runs replace those that end.
        batch = list(islice(runs, BATCH))
        while batch:
            asked = [(run, question) for run in batch if (question := self._question(run))]
            self._assessor.assess([question for _, question in asked])
            batch = [run for run, found in asked if self._act_on(run, found, events)]
            batch += islice(runs, BATCH - len(batch))
            self.runs += 1
        self.runs += 1
        if events:
            events.sort(key=itemgetter(0))
            self.publish([event for _, event in events])

    def _question(self, run: _Run) -> Assessment | None:
        """The next assessment that the run needs. If there is none, the run ends here."""
        holding, horizons = run.holding, run.turns.horizons
        if holding.position.wake is None:  # It has gone back, to a step whose `wake` was not kept.
            return holding.question(holding.position.cursor)
        if (band := holding.band) and (ahead := band.at.ahead):  # `skip` has just stopped there.
            step, horizons = ahead.step if ahead.step < band.due else band.due, horizons or [ahead.horizon]
        else:
            step = holding.next_step(self._quiet.next_news)
            horizons = horizons or [holding.horizon(step)]
        if not band and holding.is_restating:
            for turn in range(run.turn, len(horizons)):
                if (between := holding.restatement_step(step, horizons[turn])) is not None:
                    run.turn = turn
                    return holding.question(between, as_it_stands=True)
                if step <= horizons[turn]:
                    break
        run.turn = bisect_left(horizons, step, run.turn)
        if run.turn < len(horizons):
            return holding.question(step)
        self._stop(holding, step)
        return None

    def _act_on(self, run: _Run, found: Assessment, events: list[tuple[int, Stage]]) -> bool:
        """Returns whether the run goes on."""
        holding, event, band = run.holding, None, None
        if found.must_wait:
            if found.as_it_stands:  # A later turn may ask for another day.
                run.turn += 1
                return True
            self._stop(holding, found.step)
            return False
        if holding.position.wake is None:
            holding.position.wake = found.wake
        elif found.as_it_stands:
            event = self._publisher.restate(holding, found)
        else:
            event = self._publisher.take_step(holding, found)
            band = self._quiet.band_after(holding, found, event is not None)
        if event:
            events.append((run.turns.numbers[run.turn] * QUEUED + run.place, event))
        holding.band = band
        self._moved.add(holding)
        return not (band and self._quiet.skip(holding, band, run.turns.last))

    def _stop(self, holding: Holding, next_step: int) -> None:
        clock = self._history.clock
        is_behind = next_step <= closing(clock) or (clock == NO_CLOCK and holding.position.published is None)
        self.behind += is_behind - holding.is_behind
        holding.is_behind = is_behind
