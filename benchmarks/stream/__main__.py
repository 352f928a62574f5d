"""Measure the product beside its rivals, on Apache Kafka and Redis. Needs Linux, Java, Maven and a quiet machine."""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import time
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import first_run, staging
from benchmarks.stream.bench import QUICK, Bench, Sizes
from benchmarks.stream.footprint import measure_idle, measure_soak
from benchmarks.stream.latency import measure_latency
from benchmarks.stream.plot import throughput_svg
from benchmarks.stream.replay import measure_replay
from benchmarks.stream.report import lines_of
from benchmarks.stream.throughput import measure_scale, measure_throughput
from tests.rig.kafka import ApacheKafka, can_run_apache_kafka
from tests.rig.redis import RedisServer
from tests.rig.released import released_tree

RESULTS = Path(__file__).parents[1] / "results"
PARTS = {
    "throughput": measure_throughput,
    "scale": measure_scale,
    "latency": measure_latency,
    "first-run": lambda _: {"lines": first_run.measure()},
    "staging": lambda _: {"lines": staging.measure(released_tree())},
    "replay": measure_replay,
    "idle": measure_idle,
    "soak": measure_soak,
}
ON_REQUEST = ("replay", "idle", "soak")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stream", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small stream, to try the harness")
    parser.add_argument("--only", choices=PARTS, action="append", help="may be repeated; else all but the last three")
    options = parser.parse_args()
    if not can_run_apache_kafka():
        parser.error("java and mvn must be on the PATH")
    parts = [part for part in PARTS if (part in options.only if options.only else part not in ON_REQUEST)]
    file = RESULTS / ("stream-quick.json" if options.quick else "stream.json")
    with (
        TemporaryDirectory(prefix="cds-alarm-bench-") as folder,
        ApacheKafka(Path(folder, "kafka"), heap="1g", quick_start=False) as kafka,
        RedisServer(Path(folder, "redis")) as redis,
    ):
        subprocess.run([sys.executable, "-m", "stream_app.agents.fill_cache"], check=True)
        bench = Bench(kafka.address, redis.url, Path(folder), QUICK if options.quick else Sizes())
        for part in parts:
            began, context = time.monotonic(), _context(bench.sizes)
            bench.results[part] = PARTS[part](bench) | context
            _save(file, bench.results)
            print(f"{part.upper()} ({time.monotonic() - began:.0f} s)", *lines_of(part, bench.results), sep="\n")
            print(flush=True)
    print(f"Results are in {file}", file=sys.stderr)


def _context(sizes: Sizes) -> dict:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    machine = {
        "processor": model[1] if model else platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "python": platform.python_version(),
        "load_before": round(os.getloadavg()[0], 2),
    }
    return {"measured": datetime.now(UTC).isoformat(timespec="seconds"), "sizes": asdict(sizes), "machine": machine}


def _save(file: Path, results: dict[str, dict]) -> None:
    """Parts of earlier runs stay. Each part holds both sides of its own ratios."""
    RESULTS.mkdir(exist_ok=True)
    earlier = json.loads(file.read_text()) if file.exists() else {}
    file.write_text(json.dumps(earlier | results, indent=1) + "\n")
    if "throughput" in results:
        file.with_suffix(".svg").write_text(throughput_svg(results["throughput"]))


if __name__ == "__main__":
    main()
