"""A recovery writes exactly the events that the last owner did not, even where an event equals an earlier one."""

import asyncio
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition

from stream_app.agents.runtime.output import Output
from stream_app.agents.runtime.worker_context import connect
from stream_app.events.heartbeat import Heartbeat
from stream_app.kafka.topics import Topic
from stream_app.settings import Settings
from tests.rig.topics import read_events

pytestmark = [pytest.mark.apache_kafka, pytest.mark.smoke]

CHECKPOINT = "|"


@pytest.mark.parametrize(
    ("lives", "written"),
    [
        (["1|2", "21"], "121"),  # As when a close is corrected, and then corrected back.
        (["|12", "1|2", "21"], "121"),  # A checkpoint in the middle of a recovery.
        (["|1", "12|", "1"], "121"),  # One after the recovery has passed the last owner's events.
        (["|121", "1212"], "1212"),
    ],
)
def test_each_owner_goes_on_from_the_last_checkpoint(cluster, lives, written):
    """A life lists the events that an owner makes before it dies. Like closes, they have no ids."""

    async def run():
        saved = {}
        async with connect(Settings(broker=cluster.brokers, kafka=cluster.settings)) as worker:
            group = SimpleNamespace(worker=worker, still_holds=lambda _: True)
            for life in lives:
                output = Output(group, SimpleNamespace(partition=TopicPartition("", 0), progress=0), [Topic.HEARTBEATS])
                await output.read_back(saved)
                await output.find_ends()
                checkpoint = None
                for step in life:
                    if step == CHECKPOINT:
                        checkpoint = output.written()
                    else:
                        output.send(Heartbeat(time="2024-01-02", partition=int(step), partitions=3), "Acme")
                await worker.outbox.acknowledged()
                saved = await checkpoint if checkpoint else saved

    asyncio.run(run())
    events = read_events(cluster.brokers, cluster.name(Topic.HEARTBEATS))
    assert "".join(str(event["partition"]) for event in events) == written
