"""One worker's right to write the view, and its way to Redis.

A lease says which worker writes. Safety does not rest on the lease's clock: a commit goes through only if the view is
exactly as this writer left it, and it moves the data and the Kafka offsets in one step.
"""

import uuid
from collections.abc import AsyncIterator, Mapping, Sequence
from itertools import chain
from typing import Any, TypeVar

import msgspec
from msgspec.msgpack import encode as pack

from stream_app.view.commands import RUN_COMMANDS, Command
from stream_app.view.keys import FORMAT, Keys

T = TypeVar("T")

LEASE_MS = 5_000
FIELDS_PER_READ = 1_000
SCANNED_KEYS = 250
SCANNED_FIELDS = 50

_CLAIM = "return redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2], 'NX')"
_WHILE_HELD = """
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
%s
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 1
"""
# A Redis that is out of memory refuses a script's first write or none, so a commit is never made in part.
_COMMIT = f"""
local found = redis.call('HMGET', KEYS[2], 'tenure', 'revision')
if found[1] ~= ARGV[1] or found[2] ~= ARGV[4] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
{RUN_COMMANDS}
if redis.call('EXISTS', KEYS[2]) == 1 then redis.call('HINCRBY', KEYS[2], 'revision', 1) end
return 1
"""
_RELEASE = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end"
_READ = """
local lines = {}
for _, command in ipairs(cmsgpack.unpack(ARGV[1])) do
  local found = redis.call(unpack(command))
  for i = 1, #found do lines[#lines + 1] = found[i] or '' end
  lines[#lines + 1] = '\\30'
end
return table.concat(lines, '\\31')
"""


class LeaseLostError(Exception):
    """Another worker writes the view, or Redis was emptied or rolled back."""


class WriterLease:
    """Every write renews the lease, and raises LeaseLostError if it cannot."""

    def __init__(self, redis: Any, keys: Keys) -> None:
        self.redis, self.keys, self._token = redis, keys, uuid.uuid4().hex
        self._scripts: dict[str, Any] = {}
        self.revision = 0

    async def claim(self) -> str | None:
        """Takes the lease, and gives the format of the view. If there is no view, what is left of one is cleared."""
        await self._run(_CLAIM)
        self.keys.check_format(meta := await self.redis.hgetall(self.keys("meta")))
        if not meta:
            await self.clear()
        return str(meta["format"]) if meta else None

    async def begin(self, facts: Mapping[str, str]) -> None:
        """Shows the view to readers, after `claim`."""
        meta_key = self.keys("meta")
        fields = {"format": FORMAT, "tenure": self._token, **facts}
        writes = [["HSET", meta_key, field, value] for field, value in fields.items()]
        await self.write([*writes, ["HSETNX", meta_key, "revision", "0"]])
        self.revision = int(await self.redis.hget(meta_key, "revision") or 0)

    async def offsets(self) -> dict[str, int]:
        """By partition: the next offset to apply."""
        return {name: int(offset) for name, offset in (await self.redis.hgetall(self.keys("offsets"))).items()}

    async def commit(self, commands: list[Command]) -> None:
        """After `begin`: makes the writes in one step, if the view is exactly as this writer left it."""
        await self._run(_COMMIT, pack(commands), self.revision)
        self.revision += 1

    async def write(self, commands: list[Command]) -> None:
        """Before `begin`: makes the writes in one step, if this writer has held the lease since `claim`."""
        await self.write_by_script(RUN_COMMANDS, pack(commands))

    async def write_by_script(self, lua: str, *arguments: object) -> None:
        """As `write`, with the writes made by Lua statements, which find their arguments from ARGV[3] on."""
        await self._run(_WHILE_HELD % lua, *arguments)

    async def read(self, commands: list[Command]) -> list[list[str]]:
        """The answer to each command, which must be a list of JSON texts or numbers. A missing value is "".

        They come back as one text, divided by control characters that JSON cannot hold, because the client takes
        several microseconds to parse each value of an answer.
        """
        text = await self._script(_READ)(args=[pack(commands)]) if commands else ""
        answers: list[list[str]] = [[]]
        for line in text.split("\x1f"):
            if line == "\x1e":
                answers.append([])
            else:
                answers[-1].append(line)
        return answers[:-1]

    async def read_fields(self, key: str, fields: Sequence[str]) -> list[tuple[str, str]]:
        """Those of the fields that a hash of the view has, each with its JSON."""
        starts = range(0, len(fields), FIELDS_PER_READ)
        texts = chain(*await self.read([["HMGET", self.keys(key), *fields[n : n + FIELDS_PER_READ]] for n in starts]))
        return [(field, text) for field, text in zip(fields, texts, strict=True) if text]

    async def discard_view(self) -> None:
        """The next writer will clear what is left, and rebuild."""
        await self.commit([["DEL", self.keys("meta")]])

    async def end(self) -> None:
        """Gives the lease up, so that another worker need not wait for it to run out."""
        await self._script(_RELEASE)([self.keys("writer")], [self._token])

    async def clear(self) -> None:
        """Deletes every key of the view but the lease."""
        async for found in self.scan_keys():
            await self.write([["UNLINK", key] for key in found if key != self.keys("writer")])

    async def scan_keys(self) -> AsyncIterator[list[str]]:
        """The view's keys, some at a time. A key can come twice."""
        cursor = None
        while cursor != 0:
            cursor, found = await self.redis.scan(cursor or 0, self.keys("*"), SCANNED_KEYS)
            yield found

    async def scan(self, key: str, kind: type[T]) -> AsyncIterator[dict[str, T]]:
        """Before `begin`: a hash of the view, some fields at a time. A field can come twice."""
        cursor = None
        while cursor != 0:
            await self.write([])
            cursor, found = await self.redis.hscan(self.keys(key), cursor or 0, count=SCANNED_FIELDS)
            yield {field: msgspec.json.decode(text, type=kind) for field, text in found.items()}

    def _script(self, lua: str) -> Any:
        if lua not in self._scripts:
            self._scripts[lua] = self.redis.register_script(lua)
        return self._scripts[lua]

    async def _run(self, lua: str, *arguments: object) -> None:
        if not await self._script(lua)([self.keys("writer"), self.keys("meta")], [self._token, LEASE_MS, *arguments]):
            raise LeaseLostError
