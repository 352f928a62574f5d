"""`cds.quotes`: checks and prices each quote, and sends it to the inbox partition that owns its name.

The owner follows from the entity inside the quote, so it does not matter how the feed keyed the record, if at all.
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from stream_app.agents.inbox import QuoteRun, Quotes
from stream_app.agents.monitor.context import SharedContext
from stream_app.agents.monitor.directory import NO_LABELS, Directory
from stream_app.agents.monitor.idle import wait_for_intakes
from stream_app.agents.monitor.label_homes import LabelHomes
from stream_app.agents.monitor.routing import route
from stream_app.agents.monitor.sequencer import runs_of
from stream_app.agents.monitor.watermark import Watermark
from stream_app.agents.runtime.assignment import Assignment
from stream_app.agents.runtime.group import Group
from stream_app.agents.runtime.intake import Intake, TranslatedFetch
from stream_app.events.batch import QuoteBatch, Refusal
from stream_app.events.texts import Texts
from stream_app.events.times import DAY
from stream_app.kafka.record_batches import Record, RecordColumns, columns_in
from stream_app.kafka.topics import Topic
from stream_app.pacing import Pacer

_DAYS_AT_A_TIME = 20


class QuoteIntake(Intake):
    def __init__(self, group: Group, assignment: Assignment) -> None:
        super().__init__(group, assignment)
        self.watermark = Watermark(self.worker.settings.detection.late_days)

    def unpack(self, batches: Sequence[memoryview], start: int) -> Sequence[Record]:
        columns = columns_in(batches, start)
        if columns is None or self.worker.translator.needs_translating(self.assignment.partition.topic, columns):
            return super().unpack(batches, start)
        return columns


class PolledQuotes:
    """What one poll brought for the partitions of a topic of quotes. Each step has a fixed cost, so they share it.

    Until `route`, a quote's origin is its place among all the poll's records, and not its offset.
    """

    def __init__(
        self, poll: list[tuple[QuoteIntake, TranslatedFetch]], context: SharedContext, homes: LabelHomes
    ) -> None:
        self._intakes, self._fetches = [intake for intake, _ in poll], [fetch for _, fetch in poll]
        self._group, self._context, self._homes = self._intakes[0].group, context, homes
        self._directory: Directory = homes.directory
        self._columns = [RecordColumns.of(fetch.records) for fetch in self._fetches]
        self._edges = [0, *accumulate(map(len, self._columns))]
        self._offsets = np.concatenate([columns.offsets for columns in self._columns])
        self._received = max(fetch.original.received for fetch in self._fetches)

    async def wait_for_compiler(self) -> None:
        """Holds up a backlog on a worker's very first run, until it has machine code."""
        await self._context.admit(len(self._offsets))

    async def wait_for_curves(self) -> None:
        """Returns once this worker has the curves that were published before the poll came."""
        await self._context.catch_up_on_curves(self._received)

    def decode(self) -> tuple[QuoteBatch, list[Refusal]]:
        """The valid quotes as columns, and the records that are not valid."""
        values = Texts.joined([columns.values for columns in self._columns])
        return self._directory.decoder.decode(values, np.arange(len(self._offsets)), self._received)

    async def price(self, batch: QuoteBatch) -> tuple[QuoteBatch, list[Refusal]]:
        """The quotes with their intensities, and those that have none.

        It prices a few days at a time: each day of a backlog may need a curve fitted, and the event loop must go on.
        """
        starts = [run.start for run in runs_of(batch.rows["time"] // DAY)]
        if len(starts) <= _DAYS_AT_A_TIME or np.ptp(batch.rows["time"]) <= _DAYS_AT_A_TIME * DAY:
            return self._context.pricer.price(batch)
        parts, refusals, pacer = [], [], Pacer()
        for start, end in pairwise([*starts[:: max(_DAYS_AT_A_TIME, len(starts) // 200)], len(batch)]):
            priced, unpriced = self._context.pricer.price(batch.take(slice(start, end)))
            parts.append(priced.rows)
            refusals += unpriced
            self._intakes[0].note_progress()
            await pacer.yield_if_due()
        return QuoteBatch(batch.labels, np.concatenate(parts)), refusals

    async def route(self, batch: QuoteBatch) -> None:
        """Gives each name its stored spelling, and puts its quotes in the outbox for the partition that owns it."""
        if not len(rows := batch.rows):
            return
        group, days = self._group, rows["time"] // DAY
        spans = [slice(*span) for span in pairwise(rows["origin"].searchsorted(self._edges).tolist())]
        own = [(intake, span) for intake, span in zip(self._intakes, spans, strict=True) if span.stop > span.start]
        before = [intake.watermark.reached for intake, _ in own]
        if any(days[span].max() > intake.watermark.reached for intake, span in own):
            # A history of ratings or share prices that was published before its quotes must not be overtaken.
            await wait_for_intakes(group, Topic.CREDIT_EVENTS, Topic.SHARES)
        rows["label"], rows["origin"] = await self._homes.of(rows["label"]), self._offsets[rows["origin"]]
        runs = []
        for intake, span in own:
            lone = rows["origin"][span][intake.watermark.advance(days[span], self._context.market_day)]
            runs.append(QuoteRun(intake.source, intake.watermark.reached, span.stop - span.start, lone.tolist()))
        ours, *vendors = group.worker.cluster.names_read(Topic.QUOTES)
        arrived = 1_000 * int(min(columns.timestamps[0] for columns in self._columns))
        quotes = Quotes(
            *(runs, len(group.partitions_of(ours)), arrived, NO_LABELS, b""),
            vendor="" if runs[0].source.topic == ours else runs[0].source.topic,
            vendors={vendor: len(group.partitions_of(vendor)) for vendor in vendors},
        )
        for partition, message in route(self._directory, quotes, rows, before):
            group.worker.outbox.send(group.worker.partitions[Topic.MONITOR_INBOX][partition], None, message)

    def finish(self, refusals: list[Refusal]) -> None:
        """Rejects the bad records, and lets each partition's offset be committed once its quotes are on Kafka."""
        refused: list[list[Refusal]] = [[] for _ in self._intakes]
        for refusal in refusals:
            offset = int(self._offsets[refusal.origin])
            refused[bisect_right(self._edges, refusal.origin) - 1].append(refusal._replace(origin=offset))
        for intake, fetch, own in zip(self._intakes, self._fetches, refused, strict=True):
            intake.finish(fetch, own)
