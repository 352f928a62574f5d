"""Runs the scripts in rivals/, each as a process of its own."""

import json
import subprocess
import sys
import uuid
import venv
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from confluent_kafka import Consumer, TopicPartition

from benchmarks.stream.bench import Bench
from benchmarks.stream.deployment import PATIENCE_S
from stream_app.sandbox.child import Child
from tests.rig.kafka import cache_folder
from tests.rig.topics import create_topic

RIVALS = {
    "tutorial_faust": "Faust, as in its tutorial",
    "quix_streams": "Quix Streams 3.28",
    "bytewax_flow": "Bytewax 0.21",
    "bare_aiokafka": "aiokafka, reading only",
    "bare_librdkafka": "librdkafka, reading only",
}
_REQUIREMENTS = {"quix_streams": "quixstreams==3.28.1", "bytewax_flow": "bytewax[kafka]==0.21.1"}


def rate_of_rival(bench: Bench, rival: str, starts: list[TopicPartition]) -> float:
    with run_rival(bench, rival, starts, "rate") as job:
        return float(Path(job["folder"], "rate").read_text())


@contextmanager
def run_rival(bench: Bench, rival: str, starts: list[TopicPartition], file: str) -> Iterator[dict]:
    """Gives the rival's orders once it has written `file`. It reads the quotes from `starts`."""
    group = f"{rival}-{uuid.uuid4().hex[:8]}"
    with closing(Consumer({"bootstrap.servers": bench.broker, "group.id": group})) as consumer:
        consumer.commit(offsets=starts, asynchronous=False)
    (folder := bench.folder / group).mkdir()
    job = {
        "broker": bench.broker,
        "group": group,
        "quotes_topic": starts[0].topic,
        "inbox_topic": f"{group}-inbox",
        "alerts_topic": f"{group}-alerts",
        "partitions": len(starts),
        "folder": str(folder),
        "records": bench.sizes.days * bench.sizes.quotes_a_day,
        "seconds": bench.sizes.rival_s,
    }
    for topic in ("inbox_topic", "alerts_topic"):
        create_topic(bench.broker, job[topic], len(starts))
    script = Path(__file__).with_name("rivals") / f"{rival}.py"
    with Child(rival, [_python_for(rival), script, json.dumps(job)], folder / "log") as process:
        process.wait_until_ready((folder / file).exists, PATIENCE_S)
        yield job


def _python_for(rival: str) -> Path:
    """A framework gets an environment of its own, in the user's cache, because its requirements clash with ours."""
    if rival not in _REQUIREMENTS:
        return Path(sys.executable)
    folder = cache_folder() / _REQUIREMENTS[rival].replace("==", "-").replace("[kafka]", "")
    python = folder / "bin" / "python"
    if not (folder / "installed").exists():
        venv.create(folder, clear=True, symlinks=True, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", _REQUIREMENTS[rival]], check=True)
        (folder / "installed").touch()
    return python
