"""A partition, for as long as this worker holds it, and what reads it."""

import asyncio
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from aiokafka import TopicPartition

from stream_app.agents.metrics import RECORDS
from stream_app.clock import now
from stream_app.kafka.record_batches import Record, records_in
from stream_app.kafka.saved_offsets import Commit

_MOST_FETCHES_AHEAD = 2
_FULL_FETCH = 200_000  # A fetch weighs its bytes, up to this.


@dataclass
class Fetch:
    """All that one poll brought for a partition. It may be empty: transaction markers take up offsets too."""

    assignment: "Assignment"
    batches: list[memoryview]
    first_offset: int
    next_offset: int
    weight: int
    received: int
    finished: asyncio.Future[None] = field(default_factory=asyncio.Future)

    @cached_property
    def records(self) -> Sequence[Record]:
        """Ask only after `Assignment.begin`: until then, more batches may join."""
        return self.assignment.reader.unpack(self.batches, self.first_offset)


class Assignment:
    """Begins paused. Its reader finds where to start; a rebalance ends it, even if the partition comes back."""

    def __init__(
        self, partition: TopicPartition, consumer: Any, make_reader: Callable[["Assignment"], "PartitionReader"]
    ) -> None:
        self.partition = partition
        self.held = True
        self.lost = False  # Another worker may have it by now, so nothing more may be written for it.
        self.restoring = False  # Its state is being unpacked, which takes as long as it takes.
        self.fetched: int | None = None  # The next offset to fetch; None until the reader has started.
        self.handled = 0  # The next offset to deal with.
        self.progress = 0  # Rises whenever the reader gets something done.
        self.paused_at: int | None = None  # While the reader has all that it can take.
        self.to_commit: Commit | None = None
        self.on_the_way: deque[Fetch] = deque()  # To the agent.
        self._consumer = consumer
        self._ahead = 0
        RECORDS.labels(partition.topic)
        consumer.pause(partition)
        consumer.seek(partition, 0)  # Else the consumer would look for a position of its own.
        self.reader = make_reader(self)

    def start_at(self, offset: int) -> None:
        """Lets the consumer fetch the partition, from this offset on."""
        self.fetched = self.handled = offset
        self._consumer.seek(self.partition, offset)
        self._consumer.resume(self.partition)

    def skip_to(self, offset: int) -> None:
        """The reader gets a fetch even if no record follows, so that the new offset is saved."""
        self.start_at(offset)
        self.fetched = offset - 1

    def take(self, batches: list[memoryview], next_offset: int, received: int) -> Fetch | None:
        """A fetch to deliver, unless these could join a small one that is still waiting for the agent."""
        first_offset, self.fetched = self.fetched or 0, next_offset
        self._weigh(weight := min(sum(map(len, batches)), _FULL_FETCH))
        if self.on_the_way and (waiting := self.on_the_way[-1]).weight < _FULL_FETCH:
            waiting.batches += batches
            waiting.next_offset, waiting.weight, waiting.received = next_offset, waiting.weight + weight, received
            return None
        self.on_the_way.append(fetch := Fetch(self, batches, first_offset, next_offset, weight, received))
        return fetch

    def begin(self, fetch: Fetch) -> bool:
        """From here on no records join the fetch. False if the partition has been handed over since it came."""
        if self.held and self.on_the_way.popleft() is not fetch:
            raise RuntimeError(f"Faust dropped or reordered a fetch of {self.partition}")
        return self.held

    def finish(self, fetch: Fetch) -> None:
        """The fetch is dealt with, which makes room for another."""
        RECORDS.labels(self.partition.topic).inc(len(fetch.records))
        self.handled = fetch.next_offset
        self.progress += 1
        self._weigh(-fetch.weight)
        fetch.finished.set_result(None)

    def _weigh(self, weight: int) -> None:
        """Back-pressure: what the reader is not ready for stays on the broker."""
        self._ahead += weight
        is_full = self._ahead >= _MOST_FETCHES_AHEAD * _FULL_FETCH
        if self.held and is_full != (self.paused_at is not None):
            self.paused_at = now() if is_full else None
            (self._consumer.pause if is_full else self._consumer.resume)(self.partition)


class PartitionReader(ABC):
    """What an agent keeps for one partition: an intake for a public topic, a partition processor for an inbox."""

    @abstractmethod
    async def run(self) -> None:
        """Find where to start and call `Assignment.start_at`. Cancelled when the partition is handed over."""

    @classmethod
    @abstractmethod
    async def deliver_poll(cls, fetches: list[Fetch]) -> None:
        """Queue one topic's fetches for its agent, which gets each in order and ends with `Assignment.finish`."""

    def unpack(self, batches: Sequence[memoryview], start: int) -> Sequence[Record]:
        """The records of these batches, from offset `start` on."""
        return records_in(batches, start)
