"""Creating the topics, and checking those that others have created."""

import asyncio
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import (
    InvalidReplicationFactorError,
    KafkaError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    for_code,
)

from stream_app.errors import CannotRunError
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.outbox import MAX_VALUE_BYTES
from stream_app.kafka.topics import Topic

_LEAST_MESSAGE_BYTES = MAX_VALUE_BYTES + 50_000  # With room for a key and the batch's header.
_UNCLEAN = "unclean.leader.election.enable"
_CHECKED = ("cleanup.policy", "retention.ms", "retention.bytes", "max.message.bytes", _UNCLEAN)
_BROKERS_DEFAULT = -1
_ENOUGH_REPLICAS = 3


async def ensure_topics(cluster: Cluster, topics: Iterable[Topic] | None = None) -> dict[Topic, list[TopicPartition]]:
    """Create those that are missing of `topics`, or of all in use, and give the partitions of each."""
    names = {cluster.name(topic): topic for topic in (cluster.topics if topics is None else topics)}
    loop = asyncio.get_running_loop()
    deadline = loop.time() + max(30, cluster.settings.connect_timeout_s)
    trouble: object = "no leader"
    async with cluster.admin() as admin:
        while loop.time() < deadline:
            try:
                found = await _partitions(admin)
                if missing := names.keys() - found.keys():
                    await _create(cluster, admin, [names[name] for name in sorted(missing)])
                elif all(found[name] and all(p["leader"] >= 0 for p in found[name]) for name in names):
                    return {names[n]: [TopicPartition(n, p) for p in range(len(found[n]))] for n in names}
            except KafkaError as error:  # The broker that was asked may just have gone.
                if not error.retriable:
                    raise
                trouble = error
            await asyncio.sleep(0.1)  # A new topic takes a moment to reach every broker.
    raise CannotRunError(f"some partitions of {', '.join(names)} cannot be reached ({trouble}). Check the brokers")


async def partition_counts(cluster: Cluster) -> dict[str, int]:
    """Of every topic that this user may see, ours or not. It creates none."""
    async with cluster.admin() as admin:
        return {name: len(partitions) for name, partitions in (await _partitions(admin)).items()}


async def _partitions(admin: Any) -> dict[str, list[dict[str, Any]]]:
    """Of every topic. Asking by name could make a broker create the topic, with its own defaults."""
    return {topic["topic"]: topic["partitions"] for topic in await admin.describe_topics()}


async def _create(cluster: Cluster, admin: Any, topics: list[Topic]) -> None:
    settings = cluster.settings
    wanted = [
        NewTopic(cluster.name(t), t.partitions(settings.partitions), 1, None, settings.config_of(t)) for t in topics
    ]
    for topic in wanted:  # The constructor does not know that -1 is allowed.
        topic.replication_factor = settings.replication or _BROKERS_DEFAULT
    answers = sorted((await admin.create_topics(wanted)).topic_errors)
    if denied := [name for name, code, *_ in answers if code == TopicAuthorizationFailedError.errno]:
        raise CannotRunError(
            f"this Kafka user can neither see nor create {', '.join(denied)}. Grant it Read and Write on the topics "
            f"{settings.prefix}.*, and either grant Create too or have them made as `cds-alarm topics` lists them"
        )
    for name, code, *message in answers:
        if code not in (0, TopicAlreadyExistsError.errno) and not for_code(code).retriable:
            advice = (
                "Start the missing brokers, or set kafka.replication"
                if code == InvalidReplicationFactorError.errno
                else "Change its settings in kafka.topic_config, or its replicas in kafka.replication"
            )
            cause = (message[0] if message else None) or for_code(code).__name__
            raise CannotRunError(f"cannot create topic {name}: {cause.rstrip('.')}. {advice}")


class TopicFindings(NamedTuple):
    """What is wrong with the topics in use. Each is given by its full name."""

    partitions: dict[str, list[TopicPartition]]  # Of every topic that exists, ours or not.
    missing: list[str]
    offline: list[str]  # A partition has no leader.
    degraded: list[str]  # A replica is out of step, as when its broker is down.
    unfit: dict[str, list[str]]  # It will lose or refuse records; with the settings to give it.
    settings_seen: bool  # False if this user may not read the topics' settings.


async def inspect_topics(cluster: Cluster) -> TopicFindings:
    """Creates and changes nothing."""
    topics = {cluster.name(topic): topic for topic in cluster.topics}
    async with cluster.admin() as admin:
        everything = await _partitions(admin)
        found = {name: everything[name] for name in sorted(topics.keys() & everything.keys())}
        brokers = {broker["node_id"] for broker in (await admin.describe_cluster())["brokers"]}
        asked = [ConfigResource(ConfigResourceType.TOPIC, name, dict.fromkeys(_CHECKED)) for name in found]
        answers = [resource for response in await admin.describe_configs(asked) for resource in response.resources]
    configs = {name: {key: value for key, value, *_ in entries} for *_, name, entries in answers}
    # A broker that is down is not listed, but its replicas are.
    brokers.update(broker for each in everything.values() for partition in each for broker in partition["replicas"])
    enough = cluster.settings.replication or min(_ENOUGH_REPLICAS, len(brokers))
    unfit = {}
    for name, partitions in found.items():
        replicas = min((len(partition["replicas"]) for partition in partitions), default=enough)
        if mends := list(_mends(topics[name], configs.get(name, {}), replicas, enough)):
            unfit[name] = mends
    return TopicFindings(
        partitions={name: [TopicPartition(name, n) for n in range(len(each))] for name, each in everything.items()},
        missing=sorted(topics.keys() - found.keys()),
        offline=[name for name, each in found.items() if any(p["leader"] < 0 for p in each)],
        degraded=[name for name, each in found.items() if any(len(p["isr"]) < len(p["replicas"]) for p in each)],
        unfit=unfit,
        settings_seen=all(code != TopicAuthorizationFailedError.errno for code, *_ in answers),
    )


def _mends(topic: Topic, config: Mapping[str, str | None], replicas: int, enough: int) -> Iterator[str]:
    """A retention with an end is the operator's to choose. One without is not: those topics are read from the start."""
    for key, needed in topic.config.items():
        if (key == "cleanup.policy" or needed == "-1") and (config.get(key) or needed) != needed:
            yield f"{key}={needed}"
    if int(config.get("max.message.bytes") or _LEAST_MESSAGE_BYTES) < _LEAST_MESSAGE_BYTES:
        yield f"max.message.bytes={_LEAST_MESSAGE_BYTES}"
    if replicas > 1 and config.get(_UNCLEAN) == "true":
        yield f"{_UNCLEAN}=false"
    if replicas < enough:
        yield f"replication.factor={enough}"
