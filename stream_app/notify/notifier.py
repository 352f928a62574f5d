"""The notifier as a service: it waits to be elected, and then reads, stores and delivers until it has to resign."""

import asyncio
import logging
import time
from contextlib import AsyncExitStack, aclosing
from typing import Any, NoReturn

from aiokafka.errors import KafkaError

from stream_app.errors import CannotRunError
from stream_app.kafka.admin import ensure_topics
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.outbox import is_fenced
from stream_app.kafka.topics import Topic
from stream_app.notify import metrics
from stream_app.notify.alertmanager import AlertmanagerReceiver
from stream_app.notify.changelog import StateChangelog, open_changelog, state_partition
from stream_app.notify.election import Election, count_notifiers, group_name
from stream_app.notify.news_log import NewsLog, NewsRules
from stream_app.notify.positions import POSITIONS, ReceiverPosition
from stream_app.notify.reader import TOPICS, open_reader
from stream_app.notify.receiver import Receiver
from stream_app.notify.receiver_client import ReceiverClient
from stream_app.notify.settings import Webhook
from stream_app.notify.webhook import EventWebhook, PeopleWebhook
from stream_app.probes import reporter_of, serve_probes

KAFKA_CHECK_S = 5
LAST_SAVE_S = 2

log = logging.getLogger(__name__)


async def run_notifier(cluster: Cluster, rules: NewsRules, host: str, port: int | None) -> None:
    """Runs until cancelled."""
    if not rules.notify.receivers:
        raise CannotRunError("no one to notify: give --alertmanager URL or --webhook URL, or set them under [notify]")
    notifier = _Notifier(cluster, rules)
    async with serve_probes(host, port, reporter_of(notifier.problems)):
        await notifier.run()


class _Notifier:
    def __init__(self, cluster: Cluster, rules: NewsRules) -> None:
        self._cluster = cluster
        self._rules = rules
        self._clients: dict[str, ReceiverClient] = {}
        self._receivers: list[Receiver] = []  # Only while it delivers.
        self._election: Election | None = None
        self._kafka_answers = True
        metrics.READING.set_function(lambda: not self.problems())
        metrics.ACTIVE.set_function(lambda: bool(self._receivers))

    def problems(self) -> list[str]:
        """A receiver that is down is not one: restarting the notifier would not mend it. Nor is standing by."""
        if not self._kafka_answers:
            return ["Kafka does not answer"]
        if not (self._election and self._election.joined):
            return [f"joining {group_name(self._cluster)}"]
        is_starting = self._election.is_assigned and not self._receivers
        return ["has not read the topics to the end yet"] if is_starting else []

    async def run(self) -> NoReturn:
        cluster, settings = self._cluster, self._rules.notify
        await ensure_topics(cluster, [*TOPICS, Topic.NOTIFIER_POSITIONS])
        session_ms = int(1_000 * cluster.settings.session_timeout_s)
        resign_ms = int(1_000 * (settings.timeout_s + LAST_SAVE_S)) + session_ms
        async with AsyncExitStack() as stack:
            for endpoint in settings.receivers:
                client = await stack.enter_async_context(aclosing(ReceiverClient(endpoint, settings)))
                self._clients[endpoint.receiver] = client
            member = await stack.enter_async_context(
                cluster.consumer(
                    group_id=group_name(cluster),
                    session_timeout_ms=session_ms,
                    heartbeat_interval_ms=min(1_000, session_ms // 3),
                    rebalance_timeout_ms=resign_ms,
                    request_timeout_ms=resign_ms + 10_000,
                )
            )
            self._election = election = Election(member, state_partition(cluster))
            tasks = await stack.enter_async_context(asyncio.TaskGroup())
            tasks.create_task(election.run())
            tasks.create_task(self._watch_kafka(member))
            while True:
                await election.won()
                try:
                    await self._serve(election.resign)
                except (KafkaError, CannotRunError) as error:
                    if not _is_transient(error):
                        raise
                    log.warning("no longer active, and asking to be elected again: %r", error.__cause__ or error)
                finally:
                    election.resigned()

    async def _serve(self, resign: asyncio.Event) -> None:
        """One turn as the active notifier. At its end, requests that are under way finish and are recorded."""
        alone = await count_notifiers(self._cluster) <= 1
        async with open_changelog(self._cluster, alone) as changelog:
            caught_up = asyncio.Event()
            saving = asyncio.create_task(self._keep_saving(changelog, caught_up))
            working = asyncio.create_task(self._read_and_deliver(changelog, caught_up))
            resigning = asyncio.create_task(resign.wait())
            try:
                done, _ = await asyncio.wait([saving, working, resigning], return_when=asyncio.FIRST_COMPLETED)
                for receiver in self._receivers:  # Unlike a stop, a handover can wait for a slow answer.
                    receiver.finish_within_s = self._rules.notify.timeout_s
                for task in done:
                    task.result()
            finally:
                working.cancel()
                await asyncio.wait([working])
                if caught_up.is_set():
                    last: list[asyncio.Future[Any]] = [changelog.save_soon(), saving]
                    await asyncio.wait(last, timeout=LAST_SAVE_S, return_when=asyncio.FIRST_COMPLETED)
                saving.cancel()
                resigning.cancel()
                self._receivers = []

    async def _keep_saving(self, changelog: StateChangelog, caught_up: asyncio.Event) -> NoReturn:
        await caught_up.wait()  # A backlog that is only half read is not stored: it would pass for a whole one.
        await changelog.run()

    async def _read_and_deliver(self, changelog: StateChangelog, caught_up: asyncio.Event) -> None:
        cluster, settings = self._cluster, self._rules.notify
        known = changelog.state.table(POSITIONS, ReceiverPosition)
        for number, endpoint in enumerate(settings.receivers, 1):
            status = "as before" if endpoint.receiver in known else "a new receiver"
            log.info("receiver %d is %s, %s", number, endpoint.receiver, status)
        news_log = NewsLog(changelog.state, self._rules, self._clients, time.time())
        async with open_reader(cluster, news_log) as reader:
            await reader.catch_up([p for found in (await ensure_topics(cluster, TOPICS)).values() for p in found])
            receivers = self._make_receivers(news_log, changelog)
            caught_up.set()
            await changelog.save()
            log.info("active: read the topics to the end, and delivering")
            self._receivers = receivers

            def wake_receivers() -> None:
                for receiver in receivers:
                    receiver.wake()

            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(reader.follow(wake_receivers))
                for receiver in receivers:
                    tasks.create_task(receiver.run())

    def _make_receivers(self, news_log: NewsLog, changelog: StateChangelog) -> list[Receiver]:
        settings, receivers = self._rules.notify, list[Receiver]()
        for endpoint in settings.receivers:
            parts = (self._clients[endpoint.receiver], news_log, changelog, settings)
            if isinstance(endpoint, Webhook):
                receivers.append((PeopleWebhook if endpoint.is_for_people else EventWebhook)(endpoint, *parts))
            else:
                receivers.append(AlertmanagerReceiver(endpoint, *parts, self._cluster.settings.prefix))
        return receivers

    async def _watch_kafka(self, consumer: Any) -> NoReturn:
        """To a consumer, a broker that is gone looks just like a quiet market."""
        while True:
            await asyncio.sleep(KAFKA_CHECK_S)
            try:
                async with asyncio.timeout(KAFKA_CHECK_S):
                    await consumer.end_offsets([state_partition(self._cluster)])
                self._kafka_answers = True
            except (TimeoutError, KafkaError):
                self._kafka_answers = False


def _is_transient(error: BaseException) -> bool:
    """Whether to try again with a new producer: another has fenced this one, its id has expired, or Kafka was away."""
    cause = error.__cause__ or error
    return is_fenced(error) or (isinstance(cause, KafkaError) and cause.retriable)
