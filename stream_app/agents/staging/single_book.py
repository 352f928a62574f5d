"""The one book that release 0.1 kept in the staging changelog, and its split into partitions.

It stays whole for as long as the inbox has records of format 1, because an old worker may have published their stages,
or may yet. No old worker gets past the first record of a later format, so that is where it is split.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
from msgspec import Struct

from stream_app.agents.staging.messages import Clock, StagingMessage, pack_item, unpack_items
from stream_app.agents.staging.router import Relay, Router
from stream_app.agents.staging.routes import RoutingFields
from stream_app.staging.book import Book
from stream_app.staging.settings import StagingSettings
from stream_app.staging.timeline.runs import Publish


class _NameStart(Struct, tag="name", array_like=True):
    """The first fields of a record of staging/state.py, as are the next three."""

    entity: str
    group: str | None


class _FactStart(Struct, tag="fact", array_like=True):
    fact: tuple[int, int, RoutingFields]


class _Versions(Struct, array_like=True):
    versions: list[tuple[int, RoutingFields]]


class _PositionStart(Struct, tag="position", array_like=True):
    position: _Versions


_decode = msgspec.msgpack.Decoder(_NameStart | _FactStart | _PositionStart).decode


class SingleBook:
    def __init__(self, settings: StagingSettings) -> None:
        self.book = Book(settings)
        self._stored: dict[str, bytes] = {}

    def apply(self, message: StagingMessage, publish: Publish) -> None:
        if isinstance(message, Clock):
            self.book.advance(message.day, publish)
        else:
            self.book.apply(unpack_items(message.kind, message.items), publish)

    def changed_state(self) -> dict[str, bytes]:
        changes = self.book.changed_state()
        self._stored |= changes
        return changes

    def restore(self, state: Mapping[str, bytes]) -> None:
        self._stored = dict(state)
        self.book.restore(state)

    def split(self, router: Router, relay: Relay) -> None:
        """Leaves the names with a new router, and sends the rest to the partitions as it is stored."""
        unsaved, routes = self.changed_state(), router.routes
        router.book.restore(kept := self._records("clock", "name/", "closes/"))
        router.unsaved = unsaved | dict.fromkeys(self._stored.keys() - kept.keys(), b"")

        for value in self._records("name/").values():
            name = _start_of(value)
            routes.note_group(name.entity, name.group)
        holders: dict[str, Iterable[int]] = {}
        for key, value in self._records("position/").items():
            for _, version in reversed(_start_of(value).position.versions):
                holders[key] = routes.of_instrument(version)
        facts = {key: routes.of_credit_event(_start_of(value).fact[2]) for key, value in self._records("fact/").items()}

        self._send(dict.fromkeys(self._records("clock", "market/"), routes.everywhere) | facts, relay)
        router.send_histories(relay)
        self._send(holders, relay)

    def _records(self, *prefixes: str) -> dict[str, bytes]:
        """In order of their keys, so that a split that is done again gives the same items."""
        keys = sorted(key for key, value in self._stored.items() if value and key.startswith(prefixes))
        return {key: self._stored[key] for key in keys}

    def _send(self, targets: Mapping[str, Iterable[int]], relay: Relay) -> None:
        for key, partitions in targets.items():
            relay.add(partitions, "stored", pack_item((key, self._stored[key])))


def _start_of(value: bytes) -> Any:
    return _decode(value[1:])  # The book has read these records, and has checked their version.
