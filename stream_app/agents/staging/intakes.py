"""Staging's intakes: they check its inputs and forward them to its inbox, or turn netting sets into exposures."""

from collections.abc import Iterator
from typing import cast

from msgspec.structs import replace

from stream_app.agents.names import Names
from stream_app.agents.runtime.assignment import Assignment
from stream_app.agents.runtime.group import Group
from stream_app.agents.runtime.intake import EventIntake, TranslatedFetch
from stream_app.agents.runtime.stored import pack
from stream_app.agents.staging.messages import MESSAGE_BYTES, Forwarded, ItemKind, pack_item
from stream_app.events.batch import Refusal
from stream_app.events.codec import decode, encode
from stream_app.events.credit_event import CreditEvent
from stream_app.events.fields import Event, clean_name
from stream_app.events.instrument import Instrument
from stream_app.events.netting_set import NettingSet
from stream_app.events.signal import Signal
from stream_app.exposure.saccr import exposure_of
from stream_app.kafka.outbox import MAX_VALUE_BYTES
from stream_app.kafka.record_batches import Record
from stream_app.kafka.topics import EVENT_OF, Topic
from stream_app.staging.checks import check_input
from stream_app.staging.timeline.closes import SeriesClose


class StagingIntake(EventIntake):
    """Checks events, and forwards them with each name in the spelling that the monitor keeps it under."""

    def __init__(self, group: Group, assignment: Assignment, topic: Topic, names: Names) -> None:
        super().__init__(group, assignment)
        self._type, self._names = EVENT_OF[topic], names
        self._kind = cast(ItemKind, "closes" if topic is Topic.SIGNALS else topic.value)
        self._items: dict[int, bytes] = {}  # By offset.
        self._named: list[tuple[int, Event, dict[str, str]]] = []  # The events that users write, with their names.

    def handle(self, record: Record) -> None:
        value = record.value or b""
        if self._type is Signal and b'"closing":false' in value:  # A snapshot; spare the decoding.
            return
        event = decode(value, self._type)
        check_input(event, self.worker.settings.staging)  # type: ignore[arg-type]
        if isinstance(event, Signal):
            if event.closing:
                self._items[record.offset] = pack_item(SeriesClose.of(event))
            return
        if isinstance(event, Instrument | CreditEvent):
            self._named.append((record.offset, event, _names_in(event)))
        self._items[record.offset] = value

    async def pass_on(self, fetch: TranslatedFetch) -> list[Refusal]:
        self._items, self._named = {}, []
        refusals = await super().pass_on(fetch)
        await self._use_homes()
        (inbox,) = self.worker.partitions[Topic.STAGING_INBOX]
        for events in _in_messages(self._items):
            self.worker.outbox.send(inbox, None, pack(Forwarded(self.source, self._kind, events)))
        self._items, self._named = {}, []
        return refusals

    async def _use_homes(self) -> None:
        spellings = dict.fromkeys(name for *_, names in self._named for name in names.values())
        await self._names.learn(spellings, quoted=False)
        homes = {name: self._names.book.home(name) for name in spellings}
        for offset, event, names in self._named:
            if others := {field: homes[name] for field, name in names.items() if homes[name] != name}:
                self._items[offset] = encode(replace(event, **others))


def _in_messages(items: dict[int, bytes]) -> Iterator[list[tuple[int, bytes]]]:
    events, size = [], 0
    for event in items.items():
        events.append(event)
        if (size := size + len(event[1])) > MESSAGE_BYTES:
            yield events
            events, size = [], 0
    if events:
        yield events


def _names_in(event: Instrument | CreditEvent) -> dict[str, str]:
    return {field: clean_name(name, field) for field in ("entity", "proxy") if (name := getattr(event, field, None))}


class NettingSetIntake(EventIntake):
    def handle(self, record: Record) -> None:
        exposure = exposure_of(decode(record.value, NettingSet, MAX_VALUE_BYTES), self.worker.settings.exposure.cap)
        self.worker.emit(exposure, exposure.entity)
