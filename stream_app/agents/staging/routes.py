"""Which partition of the book holds each instrument, and which partitions follow each name."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Literal

import msgspec
from msgspec import Struct

from stream_app.agents.runtime.stored import pack, unpack
from stream_app.events.fields import clean_name
from stream_app.kafka.outbox import partition_of

ROUTES_PREFIX = "routes/"
_CHANGES_PER_RECORD = 500  # Two names of the greatest length are 1,600 bytes.

_Change = tuple[Literal["holds", "follows", "follows-group", "member", "rated"], str, int | str]
_DECODER = msgspec.msgpack.Decoder(list[_Change])


class RoutingFields(Struct, gc=False):
    """The fields of an instrument or a credit event that decide where it goes."""

    entity: str
    instrument: str | None = None
    proxy: str | None = None
    group: str | None = None
    kind: str | None = None


class Routes:
    """Nothing is ever taken out, so a partition has the whole history of each name that it follows.

    An instrument goes to the partition of the name with which it is first mentioned, and stays there even if it is
    amended to another. That partition follows the instrument's entity and its proxy. It also follows the rated names of
    the instrument's group, since they may be its peers.
    """

    def __init__(self, partitions: int) -> None:
        self.everywhere: Sequence[int] = range(partitions)
        self.newly_followed: list[tuple[int, str]] = []  # Partitions, each with a name whose history it has yet to get.
        self._holders: dict[str, int] = {}  # By instrument.
        self._followers: dict[str, int] = {}  # By name, with a bit for each partition.
        self._group_followers: dict[str, int] = {}
        self._members: defaultdict[str, set[str]] = defaultdict(set)  # By group, the names that have ever been in it.
        self._groups: defaultdict[str, list[str]] = defaultdict(list)  # The same, by name.
        self._rated: set[str] = set()
        self._unsaved: list[_Change] = []
        self._records = 0

    def note_group(self, entity: str, group: str | None) -> None:
        if group and entity not in self._members[group]:
            self._change(("member", group, entity))
            self._follow_as_peer(entity)

    def of_name(self, entity: str) -> tuple[int, ...]:
        """Where a name's close or alert goes."""
        return _partitions_in(self._followers.get(entity, 0))

    def of_instrument(self, fields: RoutingFields) -> tuple[int, ...]:
        """Where an instrument goes, or a credit event about one."""
        assert fields.instrument
        instrument, entity = clean_name(fields.instrument, "instrument"), clean_name(fields.entity, "entity")
        if (holder := self._holders.get(instrument)) is None:
            self._change(("holds", instrument, holder := partition_of(entity, len(self.everywhere))))
        self._follow(entity, holder)
        if fields.proxy:
            self._follow(clean_name(fields.proxy, "proxy"), holder)
        if fields.group:
            self._follow_group(clean_name(fields.group, "group"), holder)
        return (holder,)

    def of_credit_event(self, fields: RoutingFields) -> Sequence[int]:
        """One about a whole name goes everywhere, since any partition may come to hold or follow that name."""
        if fields.instrument:
            return self.of_instrument(fields)
        if fields.kind == "rating" and (entity := clean_name(fields.entity, "entity")) not in self._rated:
            self._change(("rated", entity, 0))
            self._follow_as_peer(entity)
        return self.everywhere

    def changed_state(self) -> dict[str, bytes]:
        """The routes are stored as a log of their changes."""
        changes, self._unsaved, state = self._unsaved, [], {}
        for start in range(0, len(changes), _CHANGES_PER_RECORD):
            state[f"{ROUTES_PREFIX}{self._records}"] = pack(changes[start : start + _CHANGES_PER_RECORD])
            self._records += 1
        return state

    def restore(self, state: Mapping[str, bytes]) -> None:
        """Takes the records that are its own."""
        for key, value in state.items():
            if key.startswith(ROUTES_PREFIX):
                self._records = max(self._records, int(key.removeprefix(ROUTES_PREFIX)) + 1)
                for change in unpack(value, _DECODER, f"the staging state {key!r}"):
                    self._apply(change)

    def _follow(self, entity: str, partition: int) -> None:
        if not self._followers.get(entity, 0) >> partition & 1:
            self._change(("follows", entity, partition))
            self.newly_followed.append((partition, entity))

    def _follow_group(self, group: str, partition: int) -> None:
        if not self._group_followers.get(group, 0) >> partition & 1:
            self._change(("follows-group", group, partition))
            for entity in sorted(self._members[group] & self._rated):
                self._follow(entity, partition)

    def _follow_as_peer(self, entity: str) -> None:
        if entity in self._rated:
            for group in sorted(self._groups.get(entity, ())):
                for partition in _partitions_in(self._group_followers.get(group, 0)):
                    self._follow(entity, partition)

    def _change(self, change: _Change) -> None:
        self._unsaved.append(change)
        self._apply(change)

    def _apply(self, change: _Change) -> None:
        match change:
            case "holds", instrument, int(partition):
                self._holders[instrument] = partition
            case "follows", entity, int(partition):
                self._followers[entity] = self._followers.get(entity, 0) | 1 << partition
            case "follows-group", group, int(partition):
                self._group_followers[group] = self._group_followers.get(group, 0) | 1 << partition
            case "member", group, str(entity):
                self._members[group].add(entity)
                self._groups[entity].append(group)
            case "rated", entity, _:
                self._rated.add(entity)


@cache
def _partitions_in(bits: int) -> tuple[int, ...]:
    return tuple(partition for partition in range(bits.bit_length()) if bits >> partition & 1)
