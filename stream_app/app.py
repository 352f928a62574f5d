"""The Faust apps that `cds-alarm worker` runs: one for each role, with its topics, agents and table.

They differ from a stock Faust app in three ways, for the reasons that docs/architecture.md gives:

- An event is not one record, but a fetch: all that a poll brought for a partition. An intake gets a list of them.
- `reader=` makes the object that an agent keeps for each partition, for as long as this worker holds it.
- A table's values live in the kernel, and are written at checkpoints. agents/runtime/processor.py has the order.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from faust import StreamT

from stream_app.agents.monitor import event_intakes
from stream_app.agents.monitor.context import SharedContext
from stream_app.agents.monitor.directory import Directory
from stream_app.agents.monitor.label_homes import LabelHomes
from stream_app.agents.monitor.processor import MonitorProcessor
from stream_app.agents.monitor.quote_intake import PolledQuotes, QuoteIntake
from stream_app.agents.monitor.timers import send_snapshots, take_census
from stream_app.agents.monitor.warm_up import WarmUp
from stream_app.agents.names import Names
from stream_app.agents.runtime.assignment import Fetch
from stream_app.agents.runtime.feed_copies import FeedIntake, copied_feeds
from stream_app.agents.runtime.group import Group
from stream_app.agents.runtime.intake import EventIntake
from stream_app.agents.runtime.processor import PartitionProcessor
from stream_app.agents.runtime.tasks import running
from stream_app.agents.staging.intakes import NettingSetIntake, StagingIntake
from stream_app.agents.staging.messages import STAGING_INPUTS
from stream_app.agents.staging.processor import BookProcessor, RouterProcessor
from stream_app.agents.staging.thread import StagingThread
from stream_app.kafka.topics import Topic


@asynccontextmanager
async def monitor(group: Group, warm_up: WarmUp) -> AsyncIterator[None]:
    """Quotes and the evidence beside them in; alerts, signals and the market's days out."""
    app, topic = group.app, group.topic
    context = SharedContext(group.worker, warm_up)
    directory = Directory(len(group.worker.partitions[Topic.MONITOR_INBOX]))
    names, homes = context.names, LabelHomes(group, context.names, directory)
    table = app.Table("series", changelog_topic=topic(Topic.MONITOR_CHANGELOG))

    for quotes in map(app.topic, group.worker.cluster.names_read(Topic.QUOTES)):  # Ours, and each vendor's.

        @app.agent(quotes, reader=QuoteIntake)
        async def price_quotes(stream: StreamT[list[Fetch]]) -> None:
            async for poll in QuoteIntake.polls(stream):
                polled = PolledQuotes(poll, context, homes)
                await polled.wait_for_compiler()
                await polled.wait_for_curves()
                batch, malformed = polled.decode()
                batch, unpriced = await polled.price(batch)
                await polled.route(batch)  # To the inbox partition that owns each name.
                polled.finish(malformed + unpriced)

    detector = partial(MonitorProcessor, table=table, context=context, directory=directory)

    @app.agent(topic(Topic.MONITOR_INBOX), reader=detector, isolated_partitions=True)
    async def detect(stream: StreamT[Fetch]) -> None:
        async for processor, fetch in MonitorProcessor.fetches(stream):
            for record in fetch.records:
                processor.apply(record)
                await processor.process_pending()  # Judges and emits. At a new day it waits for the market.
            await processor.finish(fetch)

    app.agent(topic(Topic.CURVES), reader=event_intakes.CurveIntake)(pass_on_events)
    app.agent(topic(Topic.FIRMS), reader=partial(event_intakes.FirmIntake, names=names))(pass_on_events)
    app.agent(topic(Topic.CREDIT_EVENTS), reader=partial(event_intakes.RatingIntake, names=names))(pass_on_events)
    app.agent(topic(Topic.SHARES), reader=partial(event_intakes.ShareIntake, names=names))(pass_on_events)
    app.agent(topic(Topic.REVIEWS), reader=partial(event_intakes.ReviewIntake, names=names))(pass_on_events)
    app.agent(topic(Topic.ENTITIES), reader=partial(event_intakes.EntityIntake, names=names))(pass_on_events)

    async with (
        context.following(),
        group.reading(fetch_bytes=2_500_000),
        running(send_snapshots(group), take_census(group)),
    ):
        yield


@asynccontextmanager
async def staging(group: Group) -> AsyncIterator[None]:
    """Alerts, signals, instruments, credit events and netting sets in; stages and exposures out."""
    app, topic, names = group.app, group.topic, Names(group.worker)
    histories = app.Table("histories", changelog_topic=topic(Topic.STAGING_CHANGELOG))
    book = app.Table("book", changelog_topic=topic(Topic.BOOK_CHANGELOG))

    for source in STAGING_INPUTS:
        app.agent(topic(source), reader=partial(StagingIntake, topic=source, names=names))(pass_on_events)
    app.agent(topic(Topic.NETTING_SETS), reader=NettingSetIntake)(pass_on_events)

    # The router relays each input to the partitions of the book that need it. They assess, and emit the stages.
    thread = StagingThread()
    router = partial(RouterProcessor, table=histories, thread=thread)
    stager = partial(BookProcessor, table=book, thread=thread)
    app.agent(topic(Topic.STAGING_INBOX), reader=router, isolated_partitions=True)(process_inbox)
    app.agent(topic(Topic.BOOK_INBOX), reader=stager, isolated_partitions=True)(process_inbox)

    async with running(names.follow()):
        await names.catch_up()
        async with group.reading(fetch_bytes=200_000, gather_s=0.08):
            yield


@asynccontextmanager
async def feeds(group: Group) -> AsyncIterator[None]:
    """Copies vendors' topics of anything but quotes to our own."""
    for name, kind in copied_feeds(group.worker.cluster).items():
        group.app.agent(group.app.topic(name), reader=partial(FeedIntake, kind=kind))(pass_on_events)
    async with group.reading(fetch_bytes=200_000):
        yield


async def pass_on_events(stream: StreamT[list[Fetch]]) -> None:
    """The agent of each topic that is quiet enough to be checked one event at a time."""
    async for poll in EventIntake.polls(stream):
        for intake, fetch in poll:
            if intake.assignment.held:  # It may have been handed over while the last one was passed on.
                refusals = await intake.pass_on(fetch)
                intake.finish(fetch, refusals)


async def process_inbox(stream: StreamT[Fetch]) -> None:
    """The agent of one partition of a staging inbox."""
    async for processor, fetch in PartitionProcessor.fetches(stream):
        for record in fetch.records:
            processor.apply(record)
            await processor.process_pending()
        await processor.finish(fetch)
