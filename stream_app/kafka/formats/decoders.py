"""For each schema that records name, the function that decodes them."""

import asyncio
import time
from collections.abc import Callable, Collection
from importlib.util import find_spec
from typing import Any

from stream_app.errors import CannotRunError, InvalidEventError
from stream_app.events.codec import decode_json
from stream_app.kafka.formats.framing import SchemaId
from stream_app.kafka.formats.registry import (
    RegisteredSchema,
    Registry,
    RegistryDownError,
    UnknownSchemaError,
    retry_until_answered,
)
from stream_app.kafka.formats.settings import FormatsSettings

Decode = Callable[[bytes], Any]
"""From a record's data to dicts, lists and plain values. Raises InvalidEventError."""

_REPLICA_LAG_S = 1
_GIVE_UP_AFTER_S, _ASK_AGAIN_AFTER_S = 2, 10
_MOST_UNKNOWN = 10_000


class Decoders:
    """A schema never changes, so each is fetched once, and an outage holds up only records with a new one."""

    def __init__(self, settings: FormatsSettings) -> None:
        if not all(map(find_spec, ("fastavro", "grpc_tools"))):
            raise CannotRunError("formats.registry_url needs an extra: pip install 'cds-alarm[registry]'")
        self._registry = Registry(settings)
        self._known: dict[SchemaId, Decode] = {}
        self._unknown: set[SchemaId] = set()  # Unknown when last asked for. They may be registered later.
        self._waiting = 0
        self._down_until = 0.0

    @property
    def delay(self) -> str | None:
        """Why records are waiting, if any are."""
        return "waiting for the Schema Registry" if self._waiting else None

    async def get(self, ids: Collection[SchemaId], wait: bool) -> dict[SchemaId, Decode]:
        """A decoder for each id. That of a schema which is unknown or unusable refuses every record.

        While the registry is down, this waits for it, or without `wait` raises RegistryDownError.
        """
        found = {schema_id: self._known[schema_id] for schema_id in ids if schema_id in self._known}
        if missing := [schema_id for schema_id in ids if schema_id not in found]:
            found |= await (self._fetch_when_up(missing) if wait else self._fetch_or_give_up(missing))
        return found

    async def _fetch_when_up(self, ids: list[SchemaId]) -> dict[SchemaId, Decode]:
        self._waiting += 1
        try:
            return await retry_until_answered(lambda: self._fetch_all(ids), "records with a new schema")
        finally:
            self._waiting -= 1

    async def _fetch_or_give_up(self, ids: list[SchemaId]) -> dict[SchemaId, Decode]:
        if time.monotonic() < self._down_until:
            raise RegistryDownError("it was down a moment ago")
        fetching = asyncio.ensure_future(self._fetch_all(ids))
        fetching.add_done_callback(lambda task: task.cancelled() or task.exception())
        try:  # Shielded, so that a slow answer is there for the next call.
            return await asyncio.wait_for(asyncio.shield(fetching), _GIVE_UP_AFTER_S)
        except (RegistryDownError, TimeoutError) as error:
            self._down_until = time.monotonic() + _ASK_AGAIN_AFTER_S
            raise RegistryDownError(str(error) or "it is slow to answer") from None

    async def _fetch_all(self, ids: list[SchemaId]) -> dict[SchemaId, Decode]:
        if len(self._unknown) > _MOST_UNKNOWN:
            self._unknown.clear()
        new = [schema_id for schema_id in ids if schema_id not in self._unknown]
        found = {schema_id: await self._fetch(schema_id) for schema_id in ids}
        if doubtful := self._unknown.intersection(new):  # A replica may not have a schema that was just registered.
            await asyncio.sleep(_REPLICA_LAG_S)
            found |= {schema_id: await self._fetch(schema_id) for schema_id in doubtful}
        return found

    async def _fetch(self, schema_id: SchemaId) -> Decode:
        if schema_id not in self._known:
            try:
                self._known[schema_id] = await asyncio.to_thread(_compile, *await self._registry.schema(schema_id))
            except UnknownSchemaError as error:
                self._unknown.add(schema_id)
                return _refusing(error.detail)
            except InvalidEventError as error:
                self._known[schema_id] = _refusing(f"schema {schema_id} cannot be used: {error.detail}")
            self._unknown.discard(schema_id)
        return self._known[schema_id]


def _compile(schema: RegisteredSchema, references: dict[str, str]) -> Decode:
    if schema.kind == "JSON":  # The producer has checked the record against it, and we check the event.
        return decode_json
    if schema.kind == "PROTOBUF":
        from stream_app.kafka.formats.protobuf import protobuf_decoder

        return protobuf_decoder(schema.text, references)
    if schema.kind in (None, "AVRO"):
        from stream_app.kafka.formats.avro import avro_decoder

        return avro_decoder(schema.text, references)
    raise InvalidEventError("schema", f"its type is {schema.kind}, not AVRO, PROTOBUF or JSON")


def _refusing(why: str) -> Decode:
    def refuse(_: bytes) -> Any:
        raise InvalidEventError("schema", why)

    return refuse
