"""Clearing a day's backlog. Every reader gets the same records, and its clock starts with the first of them."""

import json
import subprocess
import sys
import time
import uuid
import venv
from pathlib import Path
from typing import NamedTuple

from confluent_kafka import Consumer, TopicPartition

from benchmarks.stream.bench import Bench, summary
from benchmarks.stream.deployment import PATIENCE_S, Deployment
from stream_app.sandbox.child import Child
from tests.rig.kafka import cache_folder
from tests.rig.topics import create_topic

OURS = "cds-alarm"
RIVALS = ("tutorial_faust", "quix_streams", "bare_aiokafka", "bare_librdkafka")
QUIX = "quixstreams==3.28.1"


def measure_throughput(bench: Bench) -> dict:
    """The readers take turns, so that a slow spell of the machine falls on all of them."""
    pythons = dict.fromkeys(RIVALS, Path(sys.executable)) | {"quix_streams": _python_with_quix()}
    rates: dict[str, list[float]] = {reader: [] for reader in (OURS, *RIVALS)}
    for _ in range(bench.sizes.repeats):
        starts = _end_offsets(bench.deployment)
        rates[OURS].append(clear_backlog(bench.deployment, bench.sizes.backlog).rate)
        for rival, python in pythons.items():
            rates[rival].append(_rate_of_rival(bench, rival, python, starts))
    return {"quotes_per_s": {reader: summary(runs) for reader, runs in rates.items()}, "quix_streams": QUIX}


class Cleared(NamedTuple):
    rate: float
    steady_rate: float  # Once a third is done: without the recovery and the day's close, which grow with the names.
    peak_mb: float


def clear_backlog(deployment: Deployment, quotes: int) -> Cleared:
    """A worker comes back to one new day of quotes.

    The clock runs from the last look at which nothing had been read until every quote has reached its detector. So
    it takes in the close of the day before, with a signal for every name.
    """
    deployment.send([deployment.feed.whole_day(quotes)])
    with deployment.worker() as worker:
        began = worker.started

        def has_begun(metrics) -> bool:
            nonlocal began
            if metrics.quotes or metrics.total("cds_alarm_records_total", deployment.quotes_topic):
                return True
            began = time.monotonic()
            return False

        worker.wait_for("the first quote", has_begun)
        under_way = worker.wait_for("a third", lambda metrics: metrics.quotes >= quotes / 3 or metrics.unused)
        unread, steady = quotes - under_way.total("cds_alarm_records_total", deployment.quotes_topic), time.monotonic()
        worker.wait_for_quotes(quotes)
        ended = time.monotonic()
        worker.finish(quotes)
        return Cleared(quotes / (ended - began), unread / (ended - steady), worker.memory_mb("VmHWM"))


def _end_offsets(deployment: Deployment) -> list[TopicPartition]:
    consumer = Consumer({"bootstrap.servers": deployment.cluster.brokers, "group.id": "offsets"})
    partitions = [TopicPartition(deployment.quotes_topic, p) for p in range(deployment.cluster.settings.partitions)]
    ends = [TopicPartition(p.topic, p.partition, consumer.get_watermark_offsets(p, PATIENCE_S)[1]) for p in partitions]
    consumer.close()
    return ends


def _rate_of_rival(bench: Bench, rival: str, python: Path, starts: list[TopicPartition]) -> float:
    group = f"{rival}-{uuid.uuid4().hex[:8]}"
    consumer = Consumer({"bootstrap.servers": bench.broker, "group.id": group})
    consumer.commit(offsets=starts, asynchronous=False)
    consumer.close()
    create_topic(bench.broker, f"{group}-alerts")
    folder = bench.folder / group
    folder.mkdir()
    job = {
        "broker": bench.broker,
        "group": group,
        "quotes_topic": starts[0].topic,
        "alerts_topic": f"{group}-alerts",
        "partitions": len(starts),
        "folder": str(folder),
        "records": bench.sizes.backlog,
        "seconds": bench.sizes.rival_s,
    }
    script = Path(__file__).with_name("rivals") / f"{rival}.py"
    with Child(rival, [python, script, json.dumps(job)], folder / "log") as process:
        process.wait_until_ready((folder / "rate").exists, PATIENCE_S)
    return float((folder / "rate").read_text())


def _python_with_quix() -> Path:
    """In an environment of its own, because it needs an older pydantic than we do."""
    folder = cache_folder() / QUIX.replace("==", "-")
    python = folder / "bin" / "python"
    if not (folder / "installed").exists():
        venv.create(folder, clear=True, symlinks=True, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", QUIX], check=True)
        (folder / "installed").touch()
    return python
