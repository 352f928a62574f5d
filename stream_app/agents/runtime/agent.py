"""A Faust agent that keeps an object for each partition that it reads."""

from collections.abc import AsyncIterable, Callable
from typing import Any

import faust
from mode.utils.trees import Node

from stream_app.agents.runtime.assignment import Fetch, PartitionReader


class PartitionAgent(faust.Agent):
    """`reader` is called with the group and the assignment, whenever this worker is given a partition of the topic.

    With `isolated_partitions`, the function runs once for each partition, so one that waits holds up no other. Faust
    would start that at the assignment. Here the reader does, with `run_on`: it has to recover its table first, and to
    stop the function before its last checkpoint.
    """

    mundane_level = "debug"  # Else each agent would log its start and its end.

    def __init__(
        self, fun: Any, *, channel: faust.TopicT, reader: Callable[..., PartitionReader], **options: Any
    ) -> None:
        super().__init__(fun, channel=channel, **options | {"name": channel.get_topic_name()})
        self.reader = reader

    async def on_start(self) -> None:
        if not self.isolated_partitions:
            await super().on_start()

    async def run_on(self, fetches: AsyncIterable[Fetch]) -> None:
        """Runs the agent's function on a stream of one partition's fetches, until it is cancelled."""
        # Outside the app's tree of services, which would keep the partition's state after it is handed over.
        stream = self.app.stream(fetches, beacon=Node(None), enable_acks=False)
        steps: Any = self.fun(stream)
        await steps
