"""Turns a slice of records into the Redis commands that apply it."""

from collections.abc import Sequence

from msgspec import structs
from msgspec.json import decode

from stream_app.events.alert import Alert
from stream_app.events.credit_event import CreditEvent
from stream_app.events.entity import Entity
from stream_app.events.exposure import Exposure
from stream_app.events.heartbeat import Heartbeat
from stream_app.events.review import Decision, Review
from stream_app.events.signal import MarketSignal, Signal
from stream_app.events.stage import Stage
from stream_app.kafka.topics import Topic
from stream_app.view.book_edit import BookEdit
from stream_app.view.changes import KEPT_CHANGES, LoggedAction, is_downgrade
from stream_app.view.charts import INTRADAY_STEP, ChartEdits
from stream_app.view.commands import Command, add_bounded, as_json, flattened
from stream_app.view.condition import Condition
from stream_app.view.entity_view import EntityView, TimedFacts, key_of
from stream_app.view.episode import is_withdrawal
from stream_app.view.held_views import HeldViews
from stream_app.view.records import ViewRecord
from stream_app.view.series_view import series_key
from stream_app.view.settings import ViewSettings
from stream_app.view.writer_lease import WriterLease

REMEMBERED_IDS = 100_000  # For each topic. A copy follows its original closely.
_WITH_IDS = (Topic.ALERTS, Topic.REVIEWS, Topic.DECISIONS)
_OF_CONDITIONS = ("market-stress", "market-calm", "feed-stale", "feed-resumed", "flood", "flood-over")


class ViewUpdate:
    """Reads what one slice of records touches, changes it in memory, and lists the writes. It is used once."""

    def __init__(self, lease: WriterLease, views: HeldViews, settings: ViewSettings) -> None:
        self._lease, self._keys, self._views, self._settings = lease, lease.keys, views, settings
        self._commands: list[Command] = []
        self._charts = ChartEdits(lease, settings.closes)
        self._book = BookEdit(lease, settings, views.note_name)
        self._conditions: dict[str, Condition] = {}

    async def commands(self, records: Sequence[ViewRecord]) -> list[Command]:
        """For the lease's next commit. A slice may have up to 1,000 records: Lua limits a command to 8,000 words."""
        records = await self._without_copies(records)
        await self._load(records)
        for record in records:
            self._apply(record)
        for entity, condition in self._conditions.items():
            self._commands.append(["HSET", self._keys("conditions"), entity, as_json(condition)])
        return [*self._commands, *await self._charts.commands(), *self._book.commands(), *self._views.commands()]

    async def _without_copies(self, records: Sequence[ViewRecord]) -> list[ViewRecord]:
        fresh: list[ViewRecord] = []
        firsts: dict[Topic, dict[str, ViewRecord]] = {}
        for record in records:
            if record.topic in _WITH_IDS:
                firsts.setdefault(record.topic, {}).setdefault(_identity(record.event), record)
            else:
                fresh.append(record)
        for topic, by_id in firsts.items():
            key = self._keys("seen", topic.value)
            (scores,) = await self._lease.read([["ZMSCORE", key, *by_id]])
            fresh += (record for record, score in zip(by_id.values(), scores, strict=True) if not score)
            scored = flattened((str(record.received_ms), id_) for id_, record in by_id.items())
            self._commands += add_bounded(key, REMEMBERED_IDS, scored)
        return fresh

    async def _load(self, records: Sequence[ViewRecord]) -> None:
        names, stages = set(), []
        for record in records:
            match event := record.event:
                case Signal():
                    names.add(key_of(event))
                case Stage():
                    names.add(key_of(event))
                    stages.append(event)
                case Alert() if event.kind not in _OF_CONDITIONS:
                    names.add(key_of(event))
                case Alert() | MarketSignal():
                    self._conditions[event.entity] = Condition(event.entity)
                case Review() | CreditEvent() | Entity() | Exposure():
                    names.add(event.entity)
        await self._views.load(names | await self._book.load(stages))
        for entity, text in await self._lease.read_fields("conditions", list(self._conditions)):
            self._conditions[entity] = decode(text, type=Condition)

    def _apply(self, record: ViewRecord) -> None:
        event, time = record.event, record.time
        match event:
            case Signal():
                self._signal(event, record)
            case Stage():
                self._view_of(event)  # It may rename the name.
                self._book.take(record)
            case Alert():
                self._alert(event, record)
            case Review():
                self._views.note_name(event.entity).take_review(event)
                self._add_to_history(record, event.entity)
                self._log(LoggedAction(record.received_ms, review=event))
            case Decision():
                self._log(LoggedAction(record.received_ms, decision=event))
            case CreditEvent():
                self._credit_event(event, record)
            case Entity():
                self._views.note_name(event.entity).facts = TimedFacts(record.received_ms, event)
            case Exposure():
                self._views.note_name(event.entity).take_exposure(event, time)
            case MarketSignal():
                self._conditions[event.entity].take_signal(event, time)
            case Heartbeat():
                self._commands.append(["HSET", self._keys("heartbeats"), event.sender, as_json(event)])

    def _view_of(self, event: Alert | Signal | Stage) -> EntityView:
        view = self._views[key_of(event)]
        if view.take_name(event):
            self._views.note_name(view.entity)
        return view

    def _current_view_of(self, event: Alert | Signal) -> EntityView | None:
        """None for an event of a history that has been replaced. The first event of a new one clears the old away."""
        view = self._view_of(event)
        if event.generation > view.generation:
            self._commands.append(["DEL", self._keys("history", Topic.ALERTS.value, view.entity)])
            for series in view.series:
                self._charts.delete(view.entity, series)
            self._views.note_all(view.entity)
            view.start_generation(event.generation)
        return view if event.generation == view.generation else None

    def _signal(self, signal: Signal, record: ViewRecord) -> None:
        if not (view := self._current_view_of(signal)):
            return
        key, time = series_key(signal), record.time
        series = view.series.get(key) or self._views.note_name(view.entity).series_at(key)
        self._views.note_series(view.entity, key, record)
        if signal.rolled_from and (rolled := view.take_roll(signal)):
            self._views.note_series(view.entity, rolled)
            self._charts.roll(view.entity, rolled, key, series)
        before = series.time
        if not series.take_signal(signal, time):
            return
        if signal.closing:
            self._charts.take_close(view.entity, key, series, signal, time)
        elif before is None or time // INTRADAY_STEP != before // INTRADAY_STEP:
            self._charts.take_sample(view.entity, key, signal, time)

    def _alert(self, alert: Alert, record: ViewRecord) -> None:
        if alert.kind in _OF_CONDITIONS:
            self._conditions[alert.entity].take_alert(alert, record.time)
        elif view := self._current_view_of(alert):
            view.take_alert(alert, record.time, record.received_ms)
            self._views.note_all(view.entity)
            self._add_to_history(record, view.entity)
        elif not is_withdrawal(alert):
            return
        entry = ["received_ms", str(record.received_ms), "alert", as_json(alert)]
        self._commands.append(["XADD", self._keys("alerts"), "MAXLEN", str(self._settings.alerts), "*", *entry])

    def _credit_event(self, event: CreditEvent, record: ViewRecord) -> None:
        view = self._views.note_name(event.entity)
        self._add_to_history(record, event.entity)
        if event.kind in ("override", "override-withdrawn"):
            self._log(LoggedAction(record.received_ms, credit_event=event))
        elif event.kind == "rating" and event.rating and not event.instrument:
            known = view.ratings.get(event.agency or "")
            previous = event.previous or (known.event.rating if known and known.time <= record.time else None)
            view.take_rating(event, record.time)
            if is_downgrade(action := structs.replace(event, previous=previous)):
                scored = str(record.received_ms), as_json(action)
                self._commands += add_bounded(self._keys("changes", "downgrades"), KEPT_CHANGES, scored)

    def _add_to_history(self, record: ViewRecord, name: str) -> None:
        key = self._keys("history", record.topic.value, name)
        self._commands += add_bounded(key, self._settings.history, (str(record.time), as_json(record.event)))

    def _log(self, action: LoggedAction) -> None:
        self._commands.append(["RPUSH", self._keys("actions"), as_json(action)])


def _identity(event: Alert | Review | Decision) -> str:
    """Ids depend on the data alone, so a history that is loaded again repeats them."""
    return f"{event.id}/{event.generation}" if isinstance(event, Alert) and event.generation else event.id
