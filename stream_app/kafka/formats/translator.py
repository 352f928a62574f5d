"""The one step between an input topic and its readers: whatever the format, they get our own JSON.

A record is decoded (JSON, or Avro or Protobuf by its schema), taken out of a Connect envelope, given our field names
and units if it is a vendor's, and its values are coerced. Checking the event is left to the reader.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from stream_app.errors import InvalidEventError
from stream_app.events.batch import Refusal
from stream_app.events.codec import check_size, decode_json
from stream_app.events.coercion import coerce_json, coercer, to_json
from stream_app.events.connect import unwrap
from stream_app.events.fields import MAX_RECORD_BYTES, Event
from stream_app.events.netting_set import NettingSet
from stream_app.events.quote import Quote
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.formats.decoders import Decode, Decoders
from stream_app.kafka.formats.framing import SchemaId, unframe
from stream_app.kafka.formats.mapping import FieldMapping
from stream_app.kafka.formats.settings import FeedSettings
from stream_app.kafka.outbox import MAX_VALUE_BYTES
from stream_app.kafka.record_batches import RecordColumns
from stream_app.kafka.topics import INPUTS
from stream_app.pacing import Pacer

Framed = tuple[SchemaId, bytes]


@dataclass(slots=True)
class Translated:
    """Stands in for a Kafka record."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


class _Input(NamedTuple):
    """How the records of one topic are read."""

    kind: type[Event]
    max_bytes: int
    coerce: Callable[[Any], Any]
    mapping: FieldMapping | None

    def to_our_json(self, record: Any, framed: Framed | None, decoders: Mapping[SchemaId, Decode]) -> bytes | None:
        """None for a record that is not meant for us."""
        if not framed and not self.mapping:
            value: bytes = record.value or b""
            return value if self.kind is Quote else coerce_json(value, self.kind, self.max_bytes)
        if record.value is None:  # A tombstone.
            return None
        check_size(record.value, self.max_bytes)
        fields = unwrap(decoders[framed[0]](framed[1]) if framed else decode_json(record.value))
        if self.mapping and (fields := self.mapping.apply(fields, record.key, record.timestamp)) is None:
            return None
        return to_json(self.coerce(fields))


def _input(kind: type[Event], feed: FeedSettings | None = None) -> _Input:
    zone = ZoneInfo(feed.timezone) if feed and feed.timezone else None
    max_bytes = MAX_VALUE_BYTES if kind is NettingSet else MAX_RECORD_BYTES
    return _Input(kind, max_bytes, coercer(kind, zone), FieldMapping(feed) if feed else None)


class Translator:
    def __init__(self, cluster: Cluster) -> None:
        settings = cluster.formats
        self._decoders = Decoders(settings) if settings.registry_url else None
        self._inputs = {feed.topic: _input(feed.kind, feed) for feed in settings.feeds.values()}
        self._inputs |= {cluster.name(topic): _input(kind) for topic, kind in INPUTS.items()}

    @property
    def delay(self) -> str | None:
        """While some call waits for the Schema Registry, a sentence that says so."""
        return self._decoders.delay if self._decoders else None

    def needs_translating(self, topic: str, quotes: RecordColumns) -> bool:
        """False if these records of a topic of quotes are in our own JSON, which `QuoteDecoder` coerces itself."""
        if self._inputs[topic].mapping:
            return True
        return bool(self._decoders) and (quotes.has_headers or not quotes.values.data[quotes.values.starts].all())

    async def translate(
        self, topic: str, records: Sequence[Any], wait: bool = True
    ) -> tuple[Sequence[Any], list[Refusal]]:
        """One partition's Kafka records with their values in our JSON, and a refusal for each that cannot be read.

        Offsets and timestamps are kept. Records that a feed's settings pass over are in neither list. Those of a topic
        that is no input come back as they are, and so do `RecordColumns`, for which ask `needs_translating` first.

        While the Schema Registry is down and a record names a new schema, this waits. Without `wait` it raises
        RegistryDownError, and the records are to be given again later.
        """
        reading = self._inputs.get(topic)
        if reading is None or isinstance(records, RecordColumns):
            return records, []
        frames = self._frames(records)
        ids = {schema_id for schema_id, _ in frames.values()}
        decoders = await self._decoders.get(ids, wait) if self._decoders else {}
        translated, refusals, pacer = [], [], Pacer()
        for record in records:
            try:
                if (value := reading.to_our_json(record, frames.get(record.offset), decoders)) is not None:
                    translated.append(Translated(record.offset, record.timestamp, record.key, value))
            except InvalidEventError as error:
                refusals.append(Refusal(record.offset, error.reason, error.detail))
            await pacer.yield_if_due()
        return translated, refusals

    def _frames(self, records: Sequence[Any]) -> dict[int, Framed]:
        """By offset, for the records that name a schema."""
        if not self._decoders:
            return {}
        return {
            record.offset: framed
            for record in records
            if record.value
            and (record.value[0] == 0 or record.headers)
            and (framed := unframe(record.value, record.headers))
        }
