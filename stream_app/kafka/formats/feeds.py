"""Finding vendors' topics. Unlike ours, they are never created or written to."""

from aiokafka import TopicPartition

from stream_app.errors import CannotRunError
from stream_app.kafka.admin import partition_counts
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.topics import Topic


async def check_feeds(cluster: Cluster) -> None:
    for name in cluster.formats.feeds:
        await feed_partitions(cluster, name)


async def feed_partitions(cluster: Cluster, name: str) -> list[TopicPartition]:
    """Raises CannotRunError if the feed's topic does not exist, or is one of ours."""
    topic = cluster.formats.feeds[name].topic
    if topic in map(cluster.name, Topic):
        raise CannotRunError(
            f"formats.feeds.{name}.topic is {topic}, which `publish` and the workers write to with our own fields and "
            "units. Give the feed a topic of its own, or choose another kafka.prefix"
        )
    counts = await partition_counts(cluster)
    if topic not in counts:
        raise CannotRunError(f"formats.feeds.{name}.topic is {topic}, which does not exist or is hidden from this user")
    return [TopicPartition(topic, number) for number in range(counts[topic])]
