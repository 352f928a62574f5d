"""A Faust table whose values live in a kernel, so that state is held once.

The kernel keeps its state in the form that it computes with. The table keeps the keys. It hands a recovered changelog
to the kernel, and at a checkpoint takes from it the values that have changed, which it holds until they are written.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import chain
from typing import Any, NoReturn, Protocol, Self, cast

import faust
import msgspec
from faust.stores.base import Store

from stream_app.agents.runtime.stored import pack, unpack
from stream_app.kafka.outbox import MAX_VALUE_BYTES
from stream_app.pacing import Pacer

_STATE = "state/"
_OWN = "lane/"
_MANIFEST = "manifest"


class CheckpointManifest(msgspec.Struct):
    offset: int  # The next record of the inbox.
    written: dict[str, int]  # Per output topic, where the events that follow from there begin.
    keys: int  # In the table, this one included. Fewer means that the changelog was trimmed.
    own_parts: int = msgspec.field(name="lane_parts")


class Checkpoint(msgspec.Struct):
    offset: int
    written: dict[str, int]
    state: Mapping[str, bytes]  # The kernel's, by key.
    own: bytes  # The processor's own.


def manifest_in(found: Mapping[str, bytes], place: str) -> CheckpointManifest | None:
    """`found` is the latest value of each key in the changelog partition that errors call `place`."""
    decoder = msgspec.msgpack.Decoder(CheckpointManifest)
    return unpack(found[_MANIFEST], decoder, place) if _MANIFEST in found else None


def checkpoint_in(found: Mapping[str, bytes], manifest: CheckpointManifest) -> Checkpoint | None:
    """None if a part of the processor's own state is missing."""
    own = [found.get(f"{_OWN}{part}", b"") for part in range(manifest.own_parts)]
    state = {key.removeprefix(_STATE): value for key, value in found.items() if key.startswith(_STATE)}
    return Checkpoint(manifest.offset, manifest.written, state, b"".join(own)) if all(own) else None


class Kernel(Protocol):
    async def restore(self, state: Mapping[str, bytes], own: bytes) -> None:
        """Take up the latest value of each key that `save` has given, and the latest `own`."""

    async def save(self) -> tuple[Mapping[str, bytes], bytes]:
        """The keys that have changed since the last call, where b"" deletes; and the processor's own state, whole."""


class KernelStore(Store[str, bytes]):
    """Knows which keys there are. Their values are the kernel's, and cannot be read one by one."""

    def __init__(self, table: "KernelTable", kernel: Kernel) -> None:
        super().__init__("kernel://", table.app, table)
        self.data: dict[str, Any] = {}
        self.own_parts = 0
        self._kernel = kernel

    def __setitem__(self, key: str, _: bytes) -> None:
        self.data[key] = None

    def _unsupported(self, *_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError("this table's values are in its kernel, and its only copy is its changelog")

    __getitem__ = items = values = apply_changelog_batch = reset_state = _unsupported
    backup_partition = restore_backup = _unsupported

    async def restore(self, found: Mapping[str, bytes], manifest: CheckpointManifest | None) -> bool:
        """Notes the keys of a changelog. True if it holds a checkpoint, which the kernel then has."""
        self.data = dict.fromkeys(found)
        if not manifest or not (checkpoint := checkpoint_in(found, manifest)):
            return False
        self.own_parts = manifest.own_parts
        await self._kernel.restore(checkpoint.state, checkpoint.own)
        return True

    async def changes(self) -> Iterator[tuple[str, bytes]]:
        """What has changed in the kernel since the last call, under the changelog's keys. b"" deletes."""
        state, own = await self._kernel.save()
        parts = [own[start : start + MAX_VALUE_BYTES] for start in range(0, len(own), MAX_VALUE_BYTES)]
        changes = {f"{_OWN}{n}": part for n, part in enumerate(parts + [b""] * (self.own_parts - len(parts)))}
        self.own_parts = len(parts)
        return chain(changes.items(), ((_STATE + key, value) for key, value in state.items()))


class KernelTable(faust.Table[str, bytes]):
    """The app declares it, and each partition processor works on its own part, from `of_partition`."""

    def __init__(self, app: faust.App, **options: Any) -> None:
        super().__init__(app, **options)
        self._unwritten: dict[str, bytes | None] = {}

    def of_partition(self, kernel: Kernel) -> Self:
        return cast(Self, self.clone(options={"kernel": kernel}))

    @cached_property
    def data(self) -> KernelStore:  # type: ignore[override]
        assert self.options, "only a partition's table has a kernel"
        return KernelStore(self, self.options["kernel"])

    def on_key_set(self, key: str, value: bytes) -> None:
        self._unwritten[key] = value

    def on_key_del(self, key: str) -> None:
        self._unwritten[key] = None

    async def recover(self, found: Mapping[str, bytes], manifest: CheckpointManifest | None) -> bool:
        """True if the kernel was restored. Else it starts empty, and the next checkpoint deletes what was found."""
        if not (restored := await self.data.restore(found, manifest)):
            for key in found:
                del self[key]
        return restored

    async def take_changes(self) -> None:
        """Begins a checkpoint, of the kernel as it is when this is called."""
        changes, pacer = await self.data.changes(), Pacer()
        for key, value in changes:
            if value:
                self[key] = value
            elif key in self:
                del self[key]
            if pacer.is_due():
                await pacer.yield_if_due()

    def end_checkpoint(self, offset: int, written: dict[str, int]) -> dict[str, bytes | None]:
        """The records to write to the changelog in one transaction. The table then lets go of their values."""
        keys = len(self) + (_MANIFEST not in self)
        self[_MANIFEST] = pack(CheckpointManifest(offset, written, keys, self.data.own_parts))
        records, self._unwritten = self._unwritten, {}
        return records
