"""What a worker costs when idle, and over a long run. Memory is read from Linux's /proc."""

import statistics
import time

from benchmarks.processes import cpu_s
from benchmarks.stream.bench import Bench
from benchmarks.stream.deployment import PATIENCE_S, Deployment, Worker
from benchmarks.stream.feed import TRADING_DAY_S
from benchmarks.stream.latency import send_on_time

SOAK_DAYS, LOOKS_A_DAY = 40, 6
IDLE_SPANS = 7  # The median counts, since the wall clock closes the last day during one of them.


def _wait_for_state(deployment: Deployment, worker: Worker) -> None:
    worker.wait_until_ready()
    worker.wait_for("the state of every name", deployment.holds_every_name)


def measure_idle(bench: Bench) -> dict:
    deployment = bench.deploy(bench.sizes.names)
    with deployment.worker() as worker:
        _wait_for_state(deployment, worker)
        shares = [_share_of_a_core(worker, bench.sizes.idle_s / IDLE_SPANS) for _ in range(IDLE_SPANS)]
        return {"cpu_pct": 100 * statistics.median(shares), "memory_mb": worker.memory_mb("VmRSS")}


def _share_of_a_core(worker: Worker, seconds: float) -> float:
    began, before = time.monotonic(), cpu_s(worker.process.pid)
    time.sleep(seconds)
    return (cpu_s(worker.process.pid) - before) / (time.monotonic() - began)


def measure_soak(bench: Bench) -> dict:
    """Forty market days at the busy rate. Growth compares the last quarter of the run with the second."""
    sizes = bench.sizes
    deployment = bench.deploy(sizes.many_names)
    feed, producer = deployment.feed, deployment.producer(5, deployment.quotes_topic)
    quotes = round(sizes.busy_rate * sizes.soak_s / (SOAK_DAYS * LOOKS_A_DAY))
    memory_mb = []
    with deployment.worker() as worker:
        _wait_for_state(deployment, worker)
        for _ in range(SOAK_DAYS):
            feed.next_day()
            for _ in range(LOOKS_A_DAY):
                ticks = feed.ticks(feed.rounds(quotes), TRADING_DAY_S / LOOKS_A_DAY)
                send_on_time(producer, deployment.quotes_topic, list(feed.records(ticks)), sizes.busy_rate, time.sleep)
                worker.process.check()
                memory_mb.append(round(worker.memory_mb("VmRSS"), 1))
        producer.flush(PATIENCE_S)
        worker.check(quotes * len(memory_mb))
    quarter = len(memory_mb) // 4
    early, late = statistics.median(memory_mb[quarter : 2 * quarter]), statistics.median(memory_mb[-quarter:])
    return {"quotes": quotes * len(memory_mb), "growth_pct": 100 * (late / early - 1), "memory_mb": memory_mb}
