"""We use private API of Faust and aiokafka. If one of these fails after an upgrade, mend what it calls."""

import asyncio
import gc
import re
import weakref
from importlib.metadata import requires, version

import pytest
from aiokafka import AIOKafkaClient, TopicPartition

from stream_app.agents.runtime.agent import PartitionAgent
from stream_app.agents.runtime.table import KernelTable, manifest_in
from stream_app.agents.runtime.tasks import running
from stream_app.kafka.record_batches import records_in
from stream_app.kafka.topics import Topic
from stream_app.patches import aiokafka as private
from stream_app.patches.faust import FedApp
from tests.rig.topics import create_topic, produce


def test_the_installed_versions_are_the_tested_ones():
    pins = dict(re.findall(r"^([\w-]+)(?:\[.*\])?==([\d.]+)$", "\n".join(requires("cds-alarm")), re.MULTILINE))
    assert {name: version(name) for name in ("faust-streaming", "mode-streaming", "aiokafka")} == pins


class Kernel:
    def __init__(self):
        self.restored, self.changed = None, {}

    async def restore(self, state, own):
        self.restored = state, own

    async def save(self):
        return self.changed, b"own"


def new_app():
    return FedApp("test", Agent=PartitionAgent, Table=KernelTable)


def test_a_fetch_reaches_its_faust_agent_as_one_event():
    async def run():
        app, partition, received, fetch = new_app(), TopicPartition("quotes", 3), asyncio.Queue(), object()

        @app.agent(app.topic("quotes"), reader=None)
        async def receive(stream):
            async for each in stream:
                received.put_nowait(each)

        async with asyncio.timeout(30), app.running():
            await app.assign([partition])
            await app.deliver(partition, 9, fetch)
            assert await received.get() is fetch

    asyncio.run(run())


def test_an_isolated_partition_that_waits_holds_up_no_other_and_is_let_go_of_when_it_ends():
    async def run():
        app, received, alive = new_app(), asyncio.Queue(), weakref.WeakSet()
        table = app.Table("state", changelog_topic=app.topic("changelog"))

        @app.agent(app.topic("inbox"), reader=None, isolated_partitions=True)
        async def process(stream):
            async for waits, _ in stream:
                received.put_nowait(waits)
                if waits:
                    await asyncio.Future()

        async def partition(*waits):
            alive.add(kernel := Kernel())
            for each in waits:
                yield each, table.of_partition(kernel).data
            await asyncio.Future()

        async with asyncio.timeout(30), app.running():
            async with running(process.run_on(partition(True, True)), process.run_on(partition(False, False))):
                assert sorted([await received.get() for _ in range(3)]) == [False, False, True]
                assert len(alive) == 2
            while alive:
                await asyncio.sleep(0.05)
                gc.collect()

    asyncio.run(run())


def test_a_table_restores_its_kernel_and_checkpoints_its_changes_but_keeps_no_value():
    async def run():
        app, first, second = new_app(), Kernel(), Kernel()
        declared = app.Table("state", changelog_topic=app.topic("changelog"))
        table, first.changed = declared.of_partition(first), {"a": b"1", "b": b"2", "never-stored": b""}
        assert not await table.recover({"left-over": b"0"}, None)
        await table.take_changes()
        log = table.end_checkpoint(7, {"alerts/0": 3})
        manifest = manifest_in(log, "")
        assert log | {"manifest": (manifest.offset, manifest.written, manifest.keys)} == {
            **{"left-over": None, "lane/0": b"own", "state/a": b"1", "state/b": b"2"},
            "manifest": (7, {"alerts/0": 3}, 4),
        }

        table, second.changed = declared.of_partition(second), {"a": b"", "c": b"3"}
        assert await table.recover({key: value for key, value in log.items() if value}, manifest)
        assert (first.restored, second.restored) == (None, ({"a": b"1", "b": b"2"}, b"own"))
        await table.take_changes()
        log = table.end_checkpoint(8, {})
        assert (log["state/a"], log["state/c"], "state/b" in log) == (None, b"3", False)
        assert table.data.data == dict.fromkeys(["lane/0", "state/b", "state/c", "manifest"])

    asyncio.run(run())


@pytest.mark.smoke
def test_the_connections_of_every_kind_of_client_are_where_we_close_them(cluster):
    async def run():
        for started in (cluster.consumer(), cluster.producer(), cluster.admin()):
            async with started as client:
                assert isinstance(private.connections_of(client), AIOKafkaClient)

    asyncio.run(run())


@pytest.mark.smoke
@pytest.mark.apache_kafka
def test_a_poll_gives_whole_batches_and_commits_keep_their_notes(cluster):
    partition = TopicPartition(cluster.name(Topic.QUOTES), 0)
    create_topic(cluster.brokers, partition.topic)
    produce(cluster.brokers, partition.topic, [b"%d" % n for n in range(10)], {"linger.ms": 500})

    async def run():
        async with cluster.consumer(group_id=cluster.settings.prefix) as consumer:
            private.poll_whole_batches(consumer)
            consumer.assign([partition])
            consumer.seek(partition, 7)
            (batch,) = (await consumer.getmany(timeout_ms=30_000))[partition]
            records = records_in([batch], 7)
            assert [(record.offset, record.value) for record in records] == [(7, b"7"), (8, b"8"), (9, b"9")]
            assert private.position(consumer, partition) == 10
            await consumer.commit({partition: (9, "note")})
            assert await private.committed(consumer, [partition]) == {partition: (9, "note")}

    asyncio.run(run())
