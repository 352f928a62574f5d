"""`cds.quotes`: checks and prices each quote, and sends it to the inbox partition that owns its name.

The owner follows from the entity inside the quote, so it does not matter how the feed keyed the record, if at all.
"""

import asyncio
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from stream_app.agents.inbox import Quotes
from stream_app.agents.monitor.context import SharedContext
from stream_app.agents.monitor.directory import NO_LABELS, Directory
from stream_app.agents.monitor.idle import wait_for_intakes
from stream_app.agents.monitor.label_homes import LabelHomes
from stream_app.agents.monitor.sequencer import runs_of
from stream_app.agents.monitor.watermark import Watermark
from stream_app.agents.runtime.assignment import Assignment
from stream_app.agents.runtime.group import Group
from stream_app.agents.runtime.intake import Intake, TranslatedFetch
from stream_app.agents.runtime.stored import pack
from stream_app.arrays import Rows
from stream_app.events.batch import QuoteBatch, Refusal
from stream_app.events.times import DAY
from stream_app.kafka.outbox import MAX_VALUE_BYTES
from stream_app.kafka.record_batches import Record, RecordColumns, columns_in
from stream_app.kafka.topics import Topic

_ROWS_PER_MESSAGE = 8_000
_DAYS_AT_A_TIME = 20
_QUOTE_BYTES = 150  # About.


class QuoteIntake(Intake):
    def __init__(
        self, group: Group, assignment: Assignment, context: SharedContext, directory: Directory, homes: LabelHomes
    ) -> None:
        super().__init__(group, assignment)
        self._context = context
        self._directory = directory
        self._inboxes = self.worker.partitions[Topic.MONITOR_INBOX]
        self._homes = homes
        self._watermark = Watermark(self.worker.settings.detection.late_days)
        self._own_topic, *self._vendors = self.worker.cluster.names_read(Topic.QUOTES)

    def unpack(self, batches: Sequence[memoryview], start: int) -> Sequence[Record]:
        columns = columns_in(batches, start)
        if columns is None or self.worker.translator.needs_translating(self.assignment.partition.topic, columns):
            return super().unpack(batches, start)
        return columns

    async def wait_for_compiler(self, fetch: TranslatedFetch) -> None:
        """Holds up a backlog on a worker's very first run, until it has machine code."""
        await self._context.admit(_QUOTE_BYTES * len(fetch.records))

    async def wait_for_curves(self, fetch: TranslatedFetch) -> None:
        """Returns once this worker has the curves that were published before the fetch came."""
        await self._context.catch_up_on_curves(fetch.original.received)

    def decode(self, fetch: TranslatedFetch) -> tuple[QuoteBatch, list[Refusal]]:
        """The valid quotes as columns, and the records that are not valid."""
        columns = fetch.records if isinstance(fetch.records, RecordColumns) else RecordColumns.of(fetch.records)
        return self._directory.decoder.decode(columns.values, columns.offsets, fetch.original.received)

    async def price(self, batch: QuoteBatch) -> tuple[QuoteBatch, list[Refusal]]:
        """The quotes with their intensities, and those that have none.

        It prices a few days at a time: each day of a backlog may need a curve fitted, and the event loop must go on.
        """
        starts = [run.start for run in runs_of(batch.rows["time"] // DAY)]
        if len(starts) <= _DAYS_AT_A_TIME or np.ptp(batch.rows["time"]) <= _DAYS_AT_A_TIME * DAY:
            return self._context.pricer.price(batch)
        parts, refusals = [], []
        for start, end in pairwise([*starts[:: max(_DAYS_AT_A_TIME, len(starts) // 200)], len(batch)]):
            priced, unpriced = self._context.pricer.price(batch.take(slice(start, end)))
            parts.append(priced.rows)
            refusals += unpriced
            self.assignment.progress += 1
            await asyncio.sleep(0)
        return QuoteBatch(batch.labels, np.concatenate(parts)), refusals

    async def route(self, batch: QuoteBatch, fetch: TranslatedFetch) -> None:
        """Gives each name its stored spelling, and puts its quotes in the outbox for the partition that owns it."""
        if not len(batch):
            return
        if batch.rows["time"].max() // DAY > self._watermark.reached:
            # A history of ratings or share prices that was published before its quotes must not be overtaken.
            await wait_for_intakes(self.group, Topic.CREDIT_EVENTS, Topic.SHARES)
        batch.rows["label"] = await self._homes.of(batch.rows["label"])
        self._send(batch, 1_000 * fetch.records[0].timestamp)

    def _send(self, batch: QuoteBatch, arrived: int) -> None:
        was, topic = self._watermark.reached, self.assignment.partition.topic
        lone = self._watermark.advance(batch.rows["time"] // DAY, self._context.market_day)
        blank = Quotes(
            *(
                self.source,
                len(self.group.partitions_of(self._own_topic)),
                self._watermark.reached,
                arrived,
                NO_LABELS,
                b"",
            ),
            lone=batch.rows["origin"][lone].tolist(),
            vendor="" if topic == self._own_topic else topic,
            vendors={vendor: len(self.group.partitions_of(vendor)) for vendor in self._vendors},
        )
        owners = self._directory.owner(batch.labels, batch.rows["label"])
        for inbox in self._inboxes:
            rows = batch.rows.compress(owners == inbox.partition)
            if len(rows) or blank.reached > was:  # Every partition must hear of a new day.
                for message in self._messages(blank, rows, was):
                    self.worker.outbox.send(inbox, None, message)

    def _messages(self, blank: Quotes, rows: Rows, was: int) -> Iterator[bytes]:
        if len(rows) <= _ROWS_PER_MESSAGE:
            labels, packed = self._directory.pack(rows)
            lone = np.intersect1d(blank.lone, rows["origin"]).tolist() if blank.lone else []
            if len(message := pack(replace(blank, labels=labels, rows=packed, lone=lone))) <= MAX_VALUE_BYTES:
                yield message
                return
        first, second = np.array_split(rows, 2)
        # Only the last part may say how far the source has got.
        yield from self._messages(replace(blank, reached=was), first, was)
        yield from self._messages(blank, second, was)
