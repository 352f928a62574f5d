"""Creating the topics, and checking those that others have created."""

import asyncio
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from aiokafka import TopicPartition
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import TopicAlreadyExistsError, TopicAuthorizationFailedError, for_code

from stream_app.errors import CannotRunError
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.outbox import MAX_VALUE_BYTES
from stream_app.kafka.topics import Topic

_LEAST_MESSAGE_BYTES = MAX_VALUE_BYTES + 50_000  # With room for a key and the batch's header.
_CHECKED = ("cleanup.policy", "retention.ms", "retention.bytes", "max.message.bytes")


async def ensure_topics(cluster: Cluster, topics: Iterable[Topic] = Topic) -> dict[Topic, list[TopicPartition]]:
    """Create the topics that are missing, and give the partitions of each."""
    names = {cluster.name(topic): topic for topic in topics}
    async with cluster.admin() as admin:
        if missing := names.keys() - set(await admin.list_topics()):
            await _create(cluster, admin, [names[name] for name in sorted(missing)])
        for _ in range(300):  # A new topic takes a moment to reach every broker.
            found = {t["topic"]: t["partitions"] for t in await admin.describe_topics() if t["topic"] in names}
            if all(found.get(name) and all(p["leader"] >= 0 for p in found[name]) for name in names):
                return {names[n]: [TopicPartition(n, p) for p in range(len(found[n]))] for n in names}
            await asyncio.sleep(0.1)
    raise CannotRunError(f"some partitions of {', '.join(names)} have no leader. Check the brokers")


async def _create(cluster: Cluster, admin: Any, topics: list[Topic]) -> None:
    settings = cluster.settings
    replication = settings.replication or min(3, len((await admin.describe_cluster())["brokers"]))
    wanted = [NewTopic(cluster.name(t), t.partitions(settings.partitions), replication, None, t.config) for t in topics]
    answers = sorted((await admin.create_topics(wanted)).topic_errors)
    if denied := [name for name, code, *_ in answers if code == TopicAuthorizationFailedError.errno]:
        raise CannotRunError(
            f"this Kafka user can neither see nor create {', '.join(denied)}. Grant it Read and Write on the topics "
            f"{settings.prefix}.*, and either grant Create too or have them made as `cds-alarm topics` lists them"
        )
    for name, code, *message in answers:
        if code not in (0, TopicAlreadyExistsError.errno):
            raise CannotRunError(f"cannot create topic {name}: {for_code(code).__name__} {message}")


async def unfit_topics(cluster: Cluster) -> dict[str, list[str]] | None:
    """The topics whose settings will lose records, each with the settings to give it. None if we may not look."""
    topics = {cluster.name(topic): topic for topic in Topic}
    asked = [ConfigResource(ConfigResourceType.TOPIC, name, dict.fromkeys(_CHECKED)) for name in topics]
    async with cluster.admin() as admin:
        answers = [resource for response in await admin.describe_configs(asked) for resource in response.resources]
    if any(code == TopicAuthorizationFailedError.errno for code, *_ in answers):
        return None
    found = {name: {key: value for key, value, *_ in entries} for *_, name, entries in answers}
    return {name: mends for name in sorted(found) if (mends := list(_mends(topics[name], found[name])))}


def _mends(topic: Topic, config: Mapping[str, str | None]) -> Iterator[str]:
    """A retention with an end is the operator's to choose. One without is not: those topics are read from the start."""
    for key, needed in topic.config.items():
        if (key == "cleanup.policy" or needed == "-1") and (config.get(key) or needed) != needed:
            yield f"{key}={needed}"
    if int(config.get("max.message.bytes") or _LEAST_MESSAGE_BYTES) < _LEAST_MESSAGE_BYTES:
        yield f"max.message.bytes={_LEAST_MESSAGE_BYTES}"
