"""Measure the worker on Apache Kafka, and hold it to its targets. Needs Linux, Java, Maven and a quiet machine."""

import argparse
import json
import os
import platform
import re
import sys
import time
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from rich import box
from rich.console import Console
from rich.table import Table

from benchmarks.stream.bench import QUICK, Bench, Sizes
from benchmarks.stream.footprint import measure_idle, measure_scale, measure_soak
from benchmarks.stream.latency import measure_latency
from benchmarks.stream.plot import throughput_svg
from benchmarks.stream.replay import measure_replay
from benchmarks.stream.targets import ROWS_OF
from benchmarks.stream.throughput import measure_throughput
from tests.rig.kafka import ApacheKafka, can_run_apache_kafka

RESULTS = Path(__file__).parents[1] / "results"
PARTS = {
    "throughput": measure_throughput,
    "latency": measure_latency,
    "replay": measure_replay,
    "scale": measure_scale,
    "idle": measure_idle,
    "soak": measure_soak,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stream", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the harness; nothing is judged")
    parser.add_argument("--only", choices=PARTS, action="append", help="may be repeated; else all parts but the soak")
    options = parser.parse_args()
    if not can_run_apache_kafka():
        parser.error("java and mvn must be on the PATH")
    parts = [part for part in PARTS if (part in options.only if options.only else part != "soak")]
    file = RESULTS / ("stream-quick.json" if options.quick else "stream.json")
    with (
        TemporaryDirectory(prefix="cds-alarm-bench-") as folder,
        ApacheKafka(Path(folder, "kafka"), heap="1g", quick_start=False) as kafka,
    ):
        bench = Bench(kafka.address, Path(folder), QUICK if options.quick else Sizes())
        for part in parts:
            print(f"{part}...", end=" ", file=sys.stderr, flush=True)
            began, context = time.monotonic(), _context(bench.sizes)
            bench.results[part] = PARTS[part](bench) | context
            _save(file, bench.results)
            print(f"{time.monotonic() - began:.0f} s", file=sys.stderr)
    _print_table(bench.results, judge=not options.quick)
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


def _print_table(results: dict[str, dict], judge: bool) -> None:
    table = Table("Figure", "Median", "Range", "Target", "", box=box.SIMPLE_HEAD)
    table.columns[1].justify = "right"
    for part, result in results.items():
        for *cells, met in ROWS_OF[part](result):
            table.add_row(*cells, "" if met is None or not judge else "met" if met else "[bold red]MISSED")
        table.add_section()
    Console(width=None if sys.stdout.isatty() else 120, highlight=False).print(table)


if __name__ == "__main__":
    main()
