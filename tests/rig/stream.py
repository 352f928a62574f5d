"""Workers on a broker, and what `replay` says they should write."""

import json
import sys
from collections import Counter
from contextlib import ExitStack

from confluent_kafka import Consumer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from stream_app.sandbox.child import Child, free_ports
from tests.rig.commands import command_environment, http_get, invoke, wait_until
from tests.rig.topics import TopicReader, produce

QUICK = {"kafka.session_timeout_s": 6, "worker.checkpoint_s": 1, "worker.close_wait_s": 3}


class Worker(Child):
    def __init__(self, stream, arguments, settings, launcher):
        (self.port,) = free_ports(1)
        command = [sys.executable, *launcher, "worker", "--broker", stream.broker, "--port", str(self.port), *arguments]
        log = stream.folder / f"worker-{len(stream.workers)}.log"
        super().__init__(log.stem, command, log, command_environment(settings))

    def is_ready(self):
        return http_get(self.port, "/readyz")[0] == 200

    def ready(self):
        self.wait_until_ready(self.is_ready, 180)
        return self

    def metric(self, name, **labels):
        families = list(text_string_to_metric_families(http_get(self.port, "/metrics")[1]))
        assert not families or any(name.startswith(family.name) for family in families), f"no metric {name}"
        samples = [sample for family in families for sample in family.samples if sample.name == name]
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


class Stream(ExitStack):
    """Use with `with`: it ends the workers that it started."""

    def __init__(self, broker, prefix, folder, settings=None):
        super().__init__()
        self.broker, self.prefix, self.folder = broker, prefix, folder
        self.settings = {"kafka.prefix": prefix, **QUICK, **(settings or {})}
        self.workers = []
        self._readers = {}

    def topic(self, name):
        return f"{self.prefix}.{name}"

    def start(self, *arguments, settings=None, launcher=("-m", "stream_app")):
        # Staging must not give way to all the other tests. Release 0.1, which is not run with -m, has no such setting.
        priority = {"worker.nice": 0} if launcher[0] == "-m" else {}
        worker = self.enter_context(Worker(self, arguments, priority | self.settings | (settings or {}), launcher))
        self.workers.append(worker)
        return worker

    def running(self):
        return [worker for worker in self.workers if worker.exit_code is None]

    def send(self, topic, records, config=None):
        produce(self.broker, self.topic(topic), records, config)

    def read(self, topic):
        if topic not in self._readers:
            self._readers[topic] = self.enter_context(TopicReader(self.broker, self.topic(topic)))
        return self._readers[topic].events()

    def wait_for(self, condition, what, timeout_s=120):
        return wait_until(condition, timeout_s, what, self.running())

    def drain(self, timeout_s=240):
        """Wait until every record is dealt with and checkpointed, and the wall clock has ended the last day."""
        quiet_polls = 2 * (float(self.settings.get("worker.idle_wait_s", 2)) + 2.5)
        history = []

        def settled():
            history.append(self._offsets())
            last = history[-int(quiet_polls) :]
            return len(history) >= quiet_polls and last[0] is not None and all(ends == last[0] for ends in last)

        wait_until(settled, timeout_s, "the workers to catch up", self.running(), every_s=0.5)

    def is_read(self):
        """Whether every record that is there now is dealt with and checkpointed."""
        return self._offsets() is not None

    def _offsets(self):
        """The end offsets of what the groups read, or None while one of them lags."""
        ends = []
        for role, topics in (
            (
                "monitor",
                [
                    "quotes",
                    "curves",
                    "firms",
                    "reviews",
                    "entities",
                    "shares",
                    "credit-events",
                    "internal.monitor-inbox",
                ],
            ),
            (
                "staging",
                ["alerts", "signals", "instruments", "credit-events", "internal.staging-inbox", "internal.book-inbox"],
            ),
        ):
            group = {"bootstrap.servers": self.broker, "group.id": f"{self.prefix}-{role}", "log_level": 0}
            if role not in self._readers:
                self._readers[role] = Consumer(group)
                self.callback(self._readers[role].close)
            consumer = self._readers[role]
            known = consumer.list_topics(timeout=30).topics
            partitions = [TopicPartition(t, n) for t in map(self.topic, topics) for n in known[t].partitions]
            # A partition may be far from done with the days in a record that it has checkpointed.
            ends.append(
                consumer.get_watermark_offsets(TopicPartition(self.topic("internal.context"), 0), timeout=30)[1]
            )
            commits = consumer.committed(partitions, timeout=30)
            if role == "staging" and all(commit.offset < 0 for commit in commits):
                continue
            for commit in commits:
                ends.append(consumer.get_watermark_offsets(commit, timeout=30)[1])
                if max(commit.offset, 0) < ends[-1]:
                    return None
        return ends

    def run(self, *arguments):
        """The JSON lines that a command prints, under the workers' settings."""
        done = invoke(*arguments, settings=self.settings)
        assert done.exit_code == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    def save(self, name, events):
        path = self.folder / f"{name}.jsonl"
        path.write_text("".join(json.dumps(event) + "\n" for event in events))
        return path


def by_id(events):
    """Fails if two events share an id but not their content."""
    unique = {}
    for event in events:
        assert unique.setdefault(event["id"], event) == event
    return unique


def copies(events):
    return sum(count - 1 for count in Counter(event["id"] for event in events).values())
