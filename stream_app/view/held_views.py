"""The writer's copy of the names' views, so that a signal costs no read from Redis."""

from collections.abc import Iterable

from msgspec import structs
from msgspec.json import decode

from stream_app.view.commands import Command, as_json, batched
from stream_app.view.entity_view import EntityView
from stream_app.view.keys import series_field
from stream_app.view.records import ViewRecord
from stream_app.view.series_view import SeriesView
from stream_app.view.writer_lease import WriterLease


class HeldViews:
    """A view is read from Redis the first time that it is needed, and is then changed in memory and written back.

    Each series is stored apart from the rest of its name, so that a signal rewrites only its own. Whoever changes a
    view says which part, with the `note_` methods, and the next `commands` stores those parts.

    This is safe because a commit fails if anything else has changed the view. After any failure this object is ahead
    of Redis, and must be dropped with its lease.
    """

    def __init__(self, lease: WriterLease) -> None:
        self._lease, self._keys = lease, lease.keys
        self._views: dict[str, EntityView] = {}
        self._statuses: dict[str, tuple[str, str | None]] = {}  # By key: the name and the status, as last written.
        self._changed_names: dict[str, EntityView] = {}
        self._changed_series: dict[tuple[str, str], ViewRecord | None] = {}

    async def load(self, keys: Iterable[str]) -> None:
        """Makes these names ready for use. One that Redis does not have starts empty."""
        missing = [key for key in keys if key not in self._views]
        stored = {key: decode(text, type=EntityView) for key, text in await self._lease.read_fields("names", missing)}
        fields = [field for view in stored.values() for field in view.series_fields()]
        series = dict(await self._lease.read_fields("series", fields))
        for key in missing:
            view = self._views[key] = stored.get(key) or EntityView(key)
            view.join_series(series)
            self._statuses[key] = view.name, view.status

    def __getitem__(self, key: str) -> EntityView:
        return self._views[key]

    def note_name(self, key: str) -> EntityView:
        """For a change to anything but the contents of its series. Gives the view."""
        view = self._changed_names[key] = self._views[key]
        return view

    def note_series(self, key: str, series_key: str, signal: ViewRecord | None = None) -> None:
        """For a series that has changed or gone. If `signal` is its latest, that is stored without being encoded."""
        self._changed_series[key, series_key] = signal

    def note_all(self, key: str) -> None:
        for series_key in self.note_name(key).series:
            self.note_series(key, series_key)

    def commands(self) -> list[Command]:
        """Stores what has been noted, as of the lease's next revision."""
        names, series, gone, old_statuses, statuses, revisions = (list[str]() for _ in range(6))
        for view in self._changed_names.values():
            names += view.entity, as_json(view.without_series())
        for (key, series_key), record in self._changed_series.items():
            if found := self._views[key].series.get(series_key):
                series += series_field(key, series_key), _series_json(found, record)
            else:
                gone.append(series_field(key, series_key))
        revision = str(self._lease.revision + 1)
        for key in {*self._changed_names, *(key for key, _ in self._changed_series)}:
            revisions += revision, key
            name, status = self._views[key].name, self._views[key].status
            if (name, status) != (written := self._statuses[key]):
                self._statuses[key] = name, status
                old_statuses += (written[0],) if written[1] else ()
                statuses += (name, status) if status else ()
        self._changed_names, self._changed_series = {}, {}
        return [
            *batched("HSET", self._keys("names"), names),
            *batched("HSET", self._keys("series"), series),
            *batched("HDEL", self._keys("series"), gone),
            *batched("HDEL", self._keys("status"), old_statuses),
            *batched("HSET", self._keys("status"), statuses),
            *batched("ZADD", self._keys("changed"), revisions),
        ]


def _series_json(series: SeriesView, record: ViewRecord | None) -> str:
    return as_json(structs.replace(series, signal=record.json) if record and record.event is series.signal else series)
