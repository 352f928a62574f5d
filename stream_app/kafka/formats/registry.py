"""A client of the Schema Registry's REST API, as Confluent defines it."""

import asyncio
import logging
import ssl
from base64 import b64encode
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import quote
from uuid import UUID

import msgspec

from stream_app.errors import CannotRunError, InvalidEventError
from stream_app.kafka.formats.settings import FormatsSettings

log = logging.getLogger(__name__)

T = TypeVar("T")

_TIMEOUT_S = 10
_LONGEST_PAUSE_S = 5
_MEDIA_TYPE = "application/vnd.schemaregistry.v1+json"
_NOT_FOUND = (40401, 40402, 40403)  # The registry's own codes for a subject, a version and a schema.
_MOST_REFERENCES = 200


class RegistryDownError(Exception):
    """No usable answer came. That says nothing about the record, which is to wait."""


class UnknownSchemaError(InvalidEventError):
    """The registry itself says that it has no such schema."""


class Reference(msgspec.Struct, frozen=True):
    name: str
    subject: str
    version: int


class RegisteredSchema(msgspec.Struct, frozen=True, rename={"text": "schema", "kind": "schemaType"}):
    text: str
    kind: str | None = None  # AVRO if not given, PROTOBUF or JSON.
    references: list[Reference] | None = None


class _Registration(msgspec.Struct):
    id: int


class _Failure(msgspec.Struct):
    error_code: int
    message: str = ""


class Registry:
    """Keeps no connection, because it is asked only once for each schema. Its methods raise RegistryDownError."""

    def __init__(self, settings: FormatsSettings) -> None:
        self._urls = (settings.registry_url or "").split(",")
        self._headers = {"Accept": f"{_MEDIA_TYPE}, application/json", "Content-Type": _MEDIA_TYPE}
        if settings.registry_password:
            credentials = f"{settings.registry_username}:{settings.registry_password.get_secret_value()}"
            self._headers["Authorization"] = f"Basic {b64encode(credentials.encode()).decode()}"
        if settings.registry_token:
            self._headers["Authorization"] = f"Bearer {settings.registry_token.get_secret_value().strip()}"
        try:
            self._tls = ssl.create_default_context(cafile=settings.registry_ca_file)
            if settings.registry_cert_file:
                self._tls.load_cert_chain(settings.registry_cert_file, settings.registry_key_file, "")
        except OSError as error:
            raise CannotRunError(f"cannot load formats.registry_ca_file, _cert_file or _key_file: {error}") from None

    async def schema(self, schema_id: int | UUID) -> tuple[RegisteredSchema, dict[str, str]]:
        """A schema, and the text of all that it refers to, by name. Each of those comes after those that it needs."""
        path = f"/schemas/{'guids' if isinstance(schema_id, UUID) else 'ids'}/{schema_id}"
        found: dict[str, str] = {}
        begun: set[str] = set()

        async def follow(schema: RegisteredSchema) -> None:
            for reference in schema.references or ():
                if reference.name not in begun:
                    begun.add(reference.name)
                    if len(begun) > _MOST_REFERENCES:
                        raise InvalidEventError("schema", f"{path} has over {_MOST_REFERENCES} references")
                    version = f"/subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
                    await follow(referred := await self._ask(f"{version}?deleted=true", RegisteredSchema))
                    found[reference.name] = referred.text

        await follow(schema := await self._ask(path, RegisteredSchema))
        return schema, found

    async def register(self, subject: str, avro_schema: str) -> int:
        """The schema's id. A user who may not register schemas gets it too, once somebody else has."""
        path, body = f"/subjects/{quote(subject, safe='')}", msgspec.json.encode({"schema": avro_schema})
        for route in (path, f"{path}/versions"):  # Look it up, or else add it.
            with suppress(UnknownSchemaError):
                registration: _Registration = await self._ask(route, _Registration, body)
                return registration.id
        raise RegistryDownError(f"it did not take a schema for {subject}")

    async def _ask(self, path: str, answer: type[msgspec.Struct], body: bytes | None = None) -> Any:
        import aiohttp  # Slow to import, and most commands never get here.

        problems = []
        for url in self._urls:
            try:
                async with (
                    aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_TIMEOUT_S), headers=self._headers) as session,
                    session.request("POST" if body else "GET", url + path, data=body, ssl=self._tls) as response,
                ):
                    status, content = response.status, await response.read()
                if status == 200:
                    return msgspec.json.decode(content, type=answer)
                problems.append(f"{url} answers {status}{_why(status, content, path)}")
            except (aiohttp.ClientError, OSError, msgspec.DecodeError, UnicodeDecodeError) as error:
                problems.append(f"{url}: {str(error) or type(error).__name__}")
        raise RegistryDownError("; ".join(problems))


async def retry_until_answered(ask: Callable[[], Awaitable[T]], waiting: str) -> T:
    """Asks until the registry answers, and logs each new reason why it does not, with what is `waiting`."""
    pause_s, logged = 0.25, ""
    while True:
        try:
            return await ask()
        except RegistryDownError as error:
            if str(error) != logged:
                log.warning("%s are waiting for the Schema Registry: %s", waiting, logged := str(error))
        await asyncio.sleep(pause_s := min(2 * pause_s, _LONGEST_PAUSE_S))


def _why(status: int, content: bytes, path: str) -> str:
    """Raises UnknownSchemaError on the registry's own 404. A proxy's 404, or one for a wrong URL, is an outage."""
    hint = ". Check the formats.registry_* settings" if status in (401, 403, 404) else ""
    try:
        failure = msgspec.json.decode(content, type=_Failure)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return hint
    if status == 404 and failure.error_code in _NOT_FOUND:
        raise UnknownSchemaError("schema", f"the Schema Registry does not know {path}")
    return f" ({failure.message[:300]}){hint}"
