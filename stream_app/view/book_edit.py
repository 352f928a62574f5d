"""What one slice of stage events does to the view."""

from collections import defaultdict
from collections.abc import Callable, Iterable

from msgspec.json import Decoder

from stream_app.events.stage import Stage
from stream_app.events.times import DAY
from stream_app.kafka.topics import Topic
from stream_app.view.changes import KEPT_CHANGES, BookChange, StoredMove
from stream_app.view.commands import TRIM_OLD, Command, add_bounded, as_json, batched, flattened
from stream_app.view.counted import CountedStage, counted
from stream_app.view.entity_view import EntityView
from stream_app.view.records import ViewRecord
from stream_app.view.settings import ViewSettings
from stream_app.view.stage_index import StageIndexEdit
from stream_app.view.writer_lease import WriterLease

OLD_STAGE_DAYS = 400
URGENCY: dict[int | None, int] = {3: 0, 2: 1, None: 2, 1: 3}  # By stage: the order in which instruments are listed.

_decode = Decoder(CountedStage).decode


class BookEdit:
    """Call `load`, then `take` for each event, and then `commands`. `view_at` gives the view of a name, to change."""

    def __init__(self, lease: WriterLease, settings: ViewSettings, view_at: Callable[[str], EntityView]) -> None:
        self._lease, self._keys, self._settings, self._view_at = lease, lease.keys, settings, view_at
        self._stored: dict[str, CountedStage] = {}  # By instrument: its last event before this slice.
        self._last: dict[str, CountedStage] = {}  # And its last so far.
        self._taken: dict[str, ViewRecord] = {}  # The record of that, if it is in this slice.
        self._histories: dict[str, list[ViewRecord]] = defaultdict(list)  # By name: what to add.
        self._index = StageIndexEdit()
        self._change = BookChange(0)
        self._received_ms = 0

    async def load(self, stages: Iterable[Stage]) -> set[str]:
        """Reads the instruments' last events. Gives the names that they were of, since an amendment can move one."""
        found = await self._lease.read_fields("counted", list({stage.instrument for stage in stages}))
        self._stored = {instrument: _decode(text) for instrument, text in found}
        return {each.key for each in self._stored.values()}

    def take(self, record: ViewRecord) -> None:
        """An event that is older than its instrument's last goes into the history and the index only."""
        stage: Stage = record.event
        new = counted(stage, record.time, record.offset)
        old = self._last.get(stage.instrument) or self._stored.get(stage.instrument)
        self._index.note_event(new.time, new.offset)
        if stage.kind != "remeasured" or stage.restated:
            self._histories[new.key].append(record)
        if old and (new.sequence, new.time) < (old.sequence, old.time):
            self._index.note_replaced(new.offset, new.time, old.time)
            return
        if not self._taken:
            self._change.offset = new.offset
        self._last[stage.instrument], self._taken[stage.instrument] = new, record
        self._received_ms = max(self._received_ms, record.received_ms)
        if old:
            self._index.note_replaced(old.offset, old.time, new.time)
            self._count(old, -1)
            if new.stage != old.stage and new.on_book and old.on_book:
                self._change.moves.append(StoredMove(stage.instrument, old.stage, new.stage))
        self._count(new, 1)

    def _count(self, stage: CountedStage, sign: int) -> None:
        view, ecl = self._view_at(stage.key), self._change.ecl
        view.stage_events += 1
        if stage.on_book:
            view.count(stage, sign)
            ecl[stage.currency] = ecl.get(stage.currency, 0) + sign * stage.ecl

    def commands(self) -> list[Command]:
        commands = self._index.commands(self._keys)
        if self._change.moves or any(self._change.ecl.values()):
            change = str(self._received_ms), as_json(self._change)
            commands += add_bounded(self._keys("changes", "book"), KEPT_CHANGES, change)
        for name, added in self._histories.items():
            commands += self._add_to_history(name, added)
        events, counts, gone = (list[str]() for _ in range(3))
        for instrument, record in self._taken.items():
            old, new = self._stored.get(instrument), self._last[instrument]
            if old and not (new.on_book and new.key == old.key):
                commands.append(["ZREM", self._keys("instruments", old.key), instrument])
            if not new.on_book:
                gone.append(instrument)
                continue
            if not (old and old.on_book and new.key == old.key and new.stage == old.stage):
                commands.append(["ZADD", self._keys("instruments", new.key), str(URGENCY[new.stage]), instrument])
            events += instrument, as_json({"time": new.time, "stage": record.json, "offset": new.offset})
            counts += instrument, as_json(new)
        for key, words in (("stages", events), ("counted", counts)):
            commands += batched("HSET", self._keys(key), words) + batched("HDEL", self._keys(key), gone)
        return commands

    def _add_to_history(self, name: str, added: list[ViewRecord]) -> list[Command]:
        """Old events are thinned out first, or the history would hold every instrument that the name ever had."""
        key = self._keys("history", Topic.STAGES.value, name)
        members = flattened((str(record.time), as_json(record.json)) for record in added)
        return [
            [TRIM_OLD, key, str(added[-1].time - OLD_STAGE_DAYS * DAY), str(self._settings.old_stages)],
            *add_bounded(key, self._settings.history, members),
        ]
