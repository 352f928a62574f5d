"""Reads the view."""

from collections.abc import AsyncIterator, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import msgspec
from msgspec.json import decode

from stream_app.events.alert import Alert
from stream_app.events.credit_event import CreditEvent
from stream_app.events.heartbeat import Heartbeat
from stream_app.events.review import Review
from stream_app.events.stage import Stage
from stream_app.events.times import parse_time
from stream_app.kafka.topics import Topic
from stream_app.view.changes import KEPT_CHANGES, LoggedAction
from stream_app.view.charts import StoredPoint, read_points
from stream_app.view.condition import Condition
from stream_app.view.entity_view import EntityView, TimedStage
from stream_app.view.episode import is_withdrawal
from stream_app.view.keys import Keys
from stream_app.view.stage_index import month_of

T = TypeVar("T")

CHUNK = 250
STAGES_AT_A_TIME = 1_000

# Gives how many names it has finished, how far it came in the next, and the events as one JSON array.
_READ_STAGES = """
local texts, skip, room, done = {}, tonumber(ARGV[1]), tonumber(ARGV[2]), 0
while done + 1 < #KEYS and room > 0 do
  local ids = redis.call('ZRANGE', KEYS[done + 2], skip, skip + room - 1)
  for _, id in ipairs(ids) do texts[#texts + 1] = redis.call('HGET', KEYS[1], id) or nil end
  room = room - #ids
  if room > 0 then done, skip = done + 1, 0 else skip = skip + #ids end
end
return {done, skip, '[' .. table.concat(texts, ',') .. ']'}
"""


class ViewHead(NamedTuple):
    """How the view stood at one instant."""

    meta: dict[str, str]  # Empty if there is no view.
    written: bool  # Whether a worker holds the lease.
    heartbeats: list[Heartbeat]
    conditions: list[Condition]
    changed: list[str]  # The keys of names.
    last_alert: str | None  # Its cursor in the feed.
    has_instruments: bool
    actions: int = 0  # How many have been logged.
    book_day: int | None = None  # The latest day of any stage event.
    stage_offsets: tuple[int, ...] = ()  # How far each partition of `cds.stages` has been applied.

    @property
    def behind(self) -> int:
        """The records on Kafka that the view has yet to apply."""
        return int(self.meta.get("behind", 0))


class FeedEntry(NamedTuple):
    cursor: str
    received_ms: int
    alert: Alert


class HistoryEntry(msgspec.Struct, omit_defaults=True):
    """A line of a name's history. It has one of the four events."""

    time: str
    alert: Alert | None = None
    review: Review | None = None
    stage: Stage | None = None
    credit_event: CreditEvent | None = None


_HISTORY: dict[Topic, tuple[str, Any]] = {
    Topic.REVIEWS: ("review", Review),
    Topic.STAGES: ("stage", Stage),
    Topic.ALERTS: ("alert", Alert),
    Topic.CREDIT_EVENTS: ("credit_event", CreditEvent),
}


def without_withdrawn(alerts: Sequence[Alert]) -> list[Alert]:
    """Of an episode that was withdrawn, only the alert that says so is left."""
    withdrawn = {(alert.episode, alert.generation) for alert in alerts if is_withdrawal(alert)}
    return [alert for alert in alerts if is_withdrawal(alert) or (alert.episode, alert.generation) not in withdrawn]


def _withdraws(restated: Stage, stage: Stage) -> bool:
    earlier = stage.instrument == restated.instrument and stage.sequence < restated.sequence
    return earlier and parse_time(stage.time) >= parse_time(restated.time)


class ViewReader:
    def __init__(self, redis: Any, keys: Keys) -> None:
        self.redis, self._keys = redis, keys
        self._read_stages = redis.register_script(_READ_STAGES)

    async def head(self, since_revision: int | None = None) -> ViewHead:
        """`changed` has the names that changed after `since_revision`, if that is given."""
        keys, batch = self._keys, self.redis.pipeline()
        batch.hgetall(keys("meta")).exists(keys("writer")).hvals(keys("heartbeats")).hvals(keys("conditions"))
        batch.zrangebyscore(keys("changed"), "+inf" if since_revision is None else f"({since_revision}", "+inf")
        batch.xrevrange(keys("alerts"), count=1).exists(keys("stages")).llen(keys("actions")).hgetall(keys("offsets"))
        batch.zscore(keys("latest"), "stages")
        meta, written, beats, conditions, changed, last, has_stages, actions, offsets, book_day = await batch.execute()
        keys.check_format(meta)
        stages = f"{keys.prefix}.{Topic.STAGES.value}/"
        applied = {int(name.removeprefix(stages)): int(at) for name, at in offsets.items() if name.startswith(stages)}
        return ViewHead(
            meta,
            bool(written),
            [decode(text, type=Heartbeat) for text in beats],
            [decode(text, type=Condition) for text in conditions],
            changed,
            last[0][0] if last else None,
            bool(has_stages),
            actions,
            None if book_day is None else int(book_day),
            tuple(applied.get(number, 0) for number in range(max(applied, default=-1) + 1)),
        )

    async def views(self, entities: Sequence[str]) -> AsyncIterator[EntityView]:
        """A commit can fall between reading a name and its series. The next `head` then lists that name again."""
        for start in range(0, len(entities), CHUNK):
            texts = await self.redis.hmget(self._keys("names"), entities[start : start + CHUNK])
            views = [decode(text, type=EntityView) for text in texts if text]
            fields = [field for view in views for field in view.series_fields()]
            texts = await self.redis.hmget(self._keys("series"), fields) if fields else ()
            series = dict(zip(fields, texts, strict=True))
            for view in views:
                view.join_series(series)
                yield view

    async def feed(self, after: str | None) -> list[FeedEntry]:
        """The alerts after that cursor, or all, in the order in which the view took them."""
        entries: list[FeedEntry] = []
        while True:
            found = await self.redis.xrange(self._keys("alerts"), f"({after}" if after else "-", "+", CHUNK)
            entries += (FeedEntry(id_, int(f["received_ms"]), decode(f["alert"], type=Alert)) for id_, f in found)
            if len(found) < CHUNK:
                return entries
            after = entries[-1].cursor

    async def actions(self, start: int) -> list[LoggedAction]:
        """Reviews, decisions and overrides, from the one numbered `start` on. Each topic's are in its own order."""
        return [decode(text, type=LoggedAction) for text in await self.redis.lrange(self._keys("actions"), start, -1)]

    async def changes(self, kind: str, after_ms: int, as_type: type[T]) -> tuple[list[tuple[int, T]], bool]:
        """Those that reached Kafka after `after_ms`, oldest first and with that time; and whether none is missing."""
        found = await self.redis.zrangebyscore(self._keys("changes", kind), f"({after_ms}", "+inf", withscores=True)
        return [(int(score), decode(text, type=as_type)) for text, score in found], len(found) < KEPT_CHANGES

    async def last_change_ms(self) -> int:
        """When the latest downgrade or change to the book reached Kafka; 0 if there is none."""
        batch = self.redis.pipeline()
        for kind in ("book", "downgrades"):
            batch.zrange(self._keys("changes", kind), -1, -1, withscores=True)
        return max((int(score) for found in await batch.execute() for _, score in found), default=0)

    async def points(self, entity: str, series: str, last: int = 0) -> list[StoredPoint]:
        """A series' daily closes, or the `last` few, and then its samples of a day that has no close yet."""
        batch = self.redis.pipeline().lrange(self._keys.chart("closes", entity, series), -last, -1)
        closes, samples = await batch.lrange(self._keys.chart("intraday", entity, series), 0, -1).execute()
        points = list({point.day: point for point in read_points(closes)}.values())
        return points + sorted(
            (point for point in read_points(samples) if not points or point.seconds > points[-1].seconds),
            key=lambda point: point.seconds,
        )

    async def history(self, spellings: Iterable[str]) -> list[HistoryEntry]:
        """Newest first, without what has been withdrawn."""
        batch, kinds = self.redis.pipeline(), []
        for name in spellings:
            for topic, kind in _HISTORY.items():
                batch.zrevrange(self._keys("history", topic.value, name), 0, -1)
                kinds.append(kind)
        entries = [
            HistoryEntry(event.time, **{field: event})
            for (field, kind), texts in zip(kinds, await batch.execute(), strict=True)
            for event in (decode(text, type=kind) for text in texts)
        ]
        alerts = {alert.id for alert in without_withdrawn([entry.alert for entry in entries if entry.alert])}
        restatements = [entry.stage for entry in entries if entry.stage and entry.stage.restated]
        return sorted(
            (
                entry
                for entry in entries
                if not (entry.alert and entry.alert.id not in alerts)
                and not (entry.stage and any(_withdraws(later, entry.stage) for later in restatements))
            ),
            key=lambda entry: parse_time(entry.time),
            reverse=True,
        )

    async def stages(self, entities: Sequence[str]) -> AsyncIterator[list[TimedStage]]:
        """The last event of each instrument that these names have on the book, some at a time.

        If a name changes meanwhile, an instrument of it may be missed or come twice, and `head` lists it as changed.
        """
        keys, skip = [self._keys("instruments", entity) for entity in entities], 0
        while keys:
            done, skip, text = await self._read_stages([self._keys("stages"), *keys], [skip, STAGES_AT_A_TIME])
            del keys[:done]
            yield [timed for timed in decode(text, type=list[TimedStage]) if timed.stage.kind != "derecognised"]

    async def is_whole(self) -> bool:
        """False while there is no view, or a rebuild has yet to come as far as the topics were when it began."""
        tenure, rebuilding = await self.redis.hmget(self._keys("meta"), ["tenure", "rebuilding"])
        return bool(tenure and not rebuilding)

    async def stage_offsets_for(self, day: int) -> tuple[int | None, int]:
        """For the book at `day`: the first offset of the events since replaced, if any; and the end of all events."""
        batch = self.redis.pipeline().zscore(self._keys("stages-from"), month_of(day))
        first, lasts = await batch.zrange(self._keys("stages-to"), 0, -1, withscores=True).execute()
        end = max((int(offset) + 1 for each, offset in lasts if int(each) <= day), default=0)
        return None if first is None else int(first), end
