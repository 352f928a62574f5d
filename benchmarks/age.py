"""What age costs: python -m benchmarks.age

One deployment is fed ten years of a market and another one year. Each is then stopped, loses what a week's retention
would have deleted, and is started again role by role. Needs Java and Maven.
"""

import argparse
import json
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.processes import cpu_s, memory_mb
from stream_app.kafka.topics import Topic
from tests.faults.deployment import Deployment
from tests.faults.market import make_market
from tests.rig.commands import wait_until
from tests.rig.kafka import ApacheKafka
from tests.rig.redis import RedisServer
from tests.rig.stream import Stream
from tests.rig.topics import delete_records

DAYS_A_YEAR = 261
TENORS = ("1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "20Y", "30Y")
ROLES = {"monitor-a": "monitor", "staging": "staging and view", "notifier": "notifier"}
SETTINGS = {"worker.checkpoint_s": 5, "worker.stall_wait_s": 300}


def daily_curves(market):
    return [
        {
            "time": day[0]["time"][:10] + "T06:00:00Z",
            "currency": currency,
            "kind": "swap",
            "points": [{"tenor": tenor, "rate_pct": 2 + n / 10 + number % 97 / 100} for n, tenor in enumerate(TENORS)],
        }
        for number, day in enumerate(market.days)
        for currency in ("USD", "EUR", "GBP")
    ]


def usage(process):
    """CPU seconds and peak resident megabytes so far. Linux only."""
    return {"cpu_s": cpu_s(process.pid), "peak_mb": memory_mb(process.pid, "VmHWM")}


def megabytes(kafka, stream, topics):
    logs = (log for topic in topics for log in kafka.folder.glob(f"data-0/{stream.topic(topic.value)}-[0-9]*/*.log"))
    return round(sum(log.stat().st_size for log in logs) / 1e6, 2)


def restart(deployment, name, is_whole):
    began = time.monotonic()
    deployment.start(name)
    process = deployment.processes[name]
    wait_until(lambda: deployment.is_ready() and is_whole(), 600, name, [process])
    cost = {"wall_s": time.monotonic() - began, **usage(process)}
    assert deployment.processes.pop(name).stop() == 0
    return cost


def measure(kafka, folder, years, names, repeats):
    folder.mkdir()
    market = make_market(days=years * DAYS_A_YEAR, names=names)
    with RedisServer(folder / "redis") as redis, Stream(kafka.address, folder.name, folder, SETTINGS) as stream:
        deployment, view = Deployment(stream, redis.url), stream.enter_context(redis.client())
        for name in ROLES:
            deployment.start(name)
        deployment.wait(deployment.is_ready, "the start")
        stream.send("curves", daily_curves(market))
        stream.send("instruments", market.instruments)
        stream.send("quotes", market.quotes)
        stream.drain(3_600)

        def view_is_current():
            return view.hget(f"{stream.prefix}:view:meta", "behind") == "0"

        deployment.wait(lambda: view_is_current() and deployment.told()[0] == deployment.published()[0], "all", 3_600)
        shown = deployment.shown(view)
        for name in ROLES:
            assert deployment.processes.pop(name).stop() == 0
        retention = {topic: topic.config.get("retention.ms") for topic in Topic}
        expiring = [topic for topic, ms in retention.items() if ms not in (None, "-1")]
        disk = {
            "kept_for_ever": megabytes(kafka, stream, [topic for topic, ms in retention.items() if ms == "-1"]),
            "expiring": megabytes(kafka, stream, expiring),
        }
        for topic in expiring:
            delete_records(kafka.address, stream.topic(topic.value))

        def is_whole():
            return "staging" not in deployment.processes or (view_is_current() and deployment.shown(view) == shown)

        costs = {}
        for name, role in ROLES.items():
            runs = []
            for _ in range(repeats):
                view.flushall()
                runs.append(restart(deployment, name, is_whole))
            costs[role] = {key: round(statistics.median(run[key] for run in runs), 2) for key in runs[0]}
        return {"years": years, "alerts": len(stream.read("alerts")), "disk_mb": disk, "restart": costs}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--names", type=int, default=30)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ApacheKafka(Path(folder) / "kafka", heap="1g") as kafka:
        young, old = (measure(kafka, Path(folder) / f"years{n}", n, **vars(arguments)) for n in (1, 10))
    ratios = {
        role: {key: round(value / young["restart"][role][key], 2) for key, value in costs.items()}
        for role, costs in old["restart"].items()
    }
    a_year = {kind: round((size - young["disk_mb"][kind]) / 9, 2) for kind, size in old["disk_mb"].items()}
    for line in (young, old, {"ten_years_over_one": ratios, "disk_mb_a_year": a_year}):
        print(json.dumps(line))


if __name__ == "__main__":
    main()
