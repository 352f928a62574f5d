"""The staging kernel: events in, stages out.

News is first filed by its own time: see filing.py. Each instrument that it concerns then goes back to that time, if it
had passed it, and on as far as is safe. So the order of arrival decides when an event is sent, not what is true.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from stream_app.events.stage import Stage
from stream_app.staging.checks import StagingInput
from stream_app.staging.filing import NewsFiler
from stream_app.staging.risk.assessment import BATCH, Assessment, Assessor
from stream_app.staging.risk.estimates import NotYetError
from stream_app.staging.risk.scenarios import ScenarioPath
from stream_app.staging.settings import StagingSettings
from stream_app.staging.state import UnsavedChanges, load, records_of
from stream_app.staging.timeline.closes import SeriesClose
from stream_app.staging.timeline.history import History
from stream_app.staging.timeline.holding import Holding
from stream_app.staging.timeline.holdings import BY_INSTRUMENT, Holdings, drop_bands
from stream_app.staging.timeline.publishing import StagePublisher
from stream_app.staging.timeline.runs import QUEUED, Publish, RunProgress, RunQueue
from stream_app.staging.timeline.steps import closing, date_text, last_close


class Book:
    """Instruments, and the history of names and markets that they are staged on. It does no I/O and reads no clock.

    `apply` and `advance` return the events that they cause. Given `publish`, they hand them to it in the same order,
    some thousands at a time, and return none: a list of a million takes a gigabyte.
    """

    def __init__(self, settings: StagingSettings, only_for: Sequence[int] = (), transfers_only: bool = False) -> None:
        """`only_for`, in ascending order, are the only days for which `positions` may be asked.

        The days between are skipped, which is faster, and the events that come out are then incomplete. With
        `transfers_only` they are right, but no `remeasured` events are made, and that too is faster.
        """
        transfers_only = transfers_only or bool(only_for)
        self._history = history = History(settings, only_for)
        self._assessor = Assessor(history, settings, transfers_only)
        self._publisher = StagePublisher(history, settings, transfers_only)
        self._changes = UnsavedChanges()
        self._queue = RunQueue(history, self._assessor, self._publisher, self._changes.holdings)
        self._holdings = Holdings()
        self._filer = self._new_filer()
        self.assessed_to: int | None = None  # The day of the last `advance` that has finished.
        self.progress: RunProgress | None = None

    def __len__(self) -> int:
        return len(self._holdings)

    @property
    def waiting(self) -> int:
        """How many instruments are not yet assessed up to the clock. Another thread may ask during a long call."""
        return max(len(self._queue), self._queue.behind)

    @property
    def runs(self) -> int:
        """A count that rises while instruments are taken forward. It shows another thread that a call is not stuck."""
        return self._queue.runs

    def apply(self, events: Iterable[StagingInput | SeriesClose], publish: Publish | None = None) -> list[Stage]:
        """Takes in news, and assesses the instruments that it concerns as far as the news so far allows.

        The events must have passed `check_input`. The result is the same however they are cut into calls, but many
        in one call are much faster.
        """
        stages = self._begin(publish)
        for event in events:
            self._filer.file(event)
        self._finish()
        return stages

    def advance(self, day: int, publish: Publish | None = None) -> list[Stage]:
        """Says that all input up to the close of `day` has been applied, and assesses every instrument up to there.

        Give the same day again after a later backlog. That costs only as much as the news since the last call.
        """
        history, heard, stages = self._history, self._filer.heard, self._begin(publish)
        history.clock, self._changes.clock = max(history.clock, day), True
        for entity in history.names if heard is None else heard:
            if (name := history.names[entity]).loading:
                name.loading = False
                self._changes.names.add(entity)
        affected = self._filer.take_up_late_news()
        if heard is None or history.clock != self.assessed_to:
            affected = self._holdings.in_order()
        else:
            linked = (holding for entity in heard for holding in self._holdings.of(entity))
            affected = sorted({*affected, *linked}, key=BY_INSTRUMENT)
        self._queue.run(affected)
        self._finish()
        self.assessed_to, self._filer.heard = history.clock, set()
        return stages

    def positions(self, day: int) -> list[Stage]:
        """Every instrument recognised by the close of `day`, measured then. `advance(day)` must just have run."""
        return list(self.each_position(day))

    def each_position(self, day: int) -> Iterator[Stage]:
        """As `positions`, but made as they are asked for. The book must not change meanwhile."""
        holdings = self._holdings.in_order()
        self._assessor.forget()
        for start in range(0, len(holdings), BATCH):
            if self.progress and start % QUEUED == 0:
                self.progress(start, len(holdings))
            for holding, found in self._as_they_stand(holdings[start : start + BATCH], day):
                yield self._publisher.snapshot(holding, found)

    def explain(self, instrument: str, day: int) -> tuple[Stage, Assessment] | None:
        """One of `positions`, with all that went into it. None if it is unknown or not yet recognised."""
        self._assessor.forget()
        for holding, found in self._as_they_stand(filter(None, [self._holdings.get(instrument)]), day):
            return self._publisher.snapshot(holding, found), found
        return None

    @property
    def forecasts(self) -> Sequence[Sequence[ScenarioPath]]:
        """The scenarios that the `forecast` of an assessment's inputs stands for."""
        return self._assessor.scenarios.forecasts

    def changed_state(self) -> dict[str, bytes]:
        """The records that have changed since the last call, by key. An empty value deletes its key."""
        return self._changes.take(self._history, self._filer.late)

    def restore(self, state: Mapping[str, bytes]) -> None:
        """Loads the latest value of each key that `changed_state` has given, into a new book.

        A changed policy applies from each instrument's next close; what was published stands.
        """
        self._filer.heard = None
        for position in load(state, self._history, self._filer.late):
            self._filer.hold(Holding(position, self._history))
            is_outdated = position.published and position.published.policy != self._assessor.policy
            if is_outdated and position.state.on_book and position.wake is not None:
                next_close = closing(max(last_close(position.cursor), self._history.clock) + 1)
                position.wake = min(position.wake, next_close)

    def history_of(self, entity: str) -> dict[str, bytes]:
        """The stored records of a name's closes and alarms, for another book to `adopt`. Empty for an unknown name."""
        return records_of(self._history, entity)

    def adopt(self, records: Mapping[str, bytes]) -> None:
        """Takes in stored records of names or instruments that are new to this book, and will save them as its own.

        Nothing is restated, so they must come before any instrument that depends on them. A name's records may be
        spread over several calls, in the order of `history_of`.
        """
        self.restore(records)
        self._changes.adopted.update(records)
        self._assessor.estimator.forget_peers()
        for key in records:
            if key.startswith("name/"):
                drop_bands(self._holdings.of(key.removeprefix("name/")))

    def _new_filer(self) -> NewsFiler:
        shared = self._history, self._holdings, self._changes, self._queue
        return NewsFiler(*shared, self._assessor.estimator, self._assessor.settings.has_index_paths)

    def _begin(self, publish: Publish | None) -> list[Stage]:
        """Gives the list that gathers the events, unless they go to `publish`."""
        stages: list[Stage] = []
        self._queue.publish, self._queue.progress = publish or stages.extend, self.progress
        return stages

    def _finish(self) -> None:
        self._queue.process_pending()
        self._queue.publish = len

    def _as_they_stand(self, holdings: Iterable[Holding], day: int) -> list[tuple[Holding, Assessment]]:
        """Those that are recognised by the close of `day`, each with its assessment then."""
        asked = [
            (holding, holding.question(closing(day), as_it_stands=True))
            for holding in holdings
            if holding.position.published and holding.position.recognised <= day
        ]
        self._assessor.assess([found for _, found in asked])
        if any(found.must_wait for _, found in asked):
            raise NotYetError(f"the book has not been advanced to {date_text(day)}")
        return asked
