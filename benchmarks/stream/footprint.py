"""What a worker costs: with ten times the names, when idle, and over a long run. Memory is read from Linux's /proc."""

import statistics
import time

from benchmarks.stream.bench import Bench, summary
from benchmarks.stream.deployment import PATIENCE_S, Deployment, Worker
from benchmarks.stream.feed import TRADING_DAY_S
from benchmarks.stream.latency import send_on_time
from benchmarks.stream.throughput import Cleared, clear_backlog

SOAK_DAYS, LOOKS_A_DAY = 40, 6


def measure_scale(bench: Bench) -> dict:
    """Of a monitor worker, since at this size staging is best deployed apart; and once with both."""
    sizes = bench.sizes
    few, deployment = (Deployment(bench.broker, bench.folder, n, "monitor") for n in (sizes.names, sizes.many_names))
    runs = [[clear_backlog(one, 3 * sizes.backlog // 2) for one in (few, deployment)] for _ in range(sizes.repeats)]
    recoveries_s = []
    for repeat in range(1, sizes.repeats + 1):
        with deployment.worker() as worker:
            recoveries_s.append(_recovery_s(deployment, worker))
            if repeat == sizes.repeats:
                worker.process.kill()
    with deployment.worker() as worker:
        after_kill_s = _recovery_s(deployment, worker)
    with_staging = Deployment(bench.broker, bench.folder, sizes.many_names)
    return {
        **{
            size: {figure: summary([getattr(run[n], figure) for run in runs]) for figure in Cleared._fields}
            for n, size in enumerate(("few", "many"))
        },
        "many_with_staging": clear_backlog(with_staging, 3 * sizes.backlog // 2)._asdict(),
        "recovery_s": summary(recoveries_s),
        "recovery_after_kill_s": after_kill_s,  # Takes in the wait for the dead worker's session to time out.
    }


def _recovery_s(deployment: Deployment, worker: Worker) -> float:
    """From the start of the process until it is ready and holds every name."""
    worker.wait_until_ready()
    worker.wait_for("the state of every name", deployment.holds_every_name)
    return time.monotonic() - worker.started


def measure_idle(bench: Bench) -> dict:
    with bench.deployment.worker() as worker:
        _recovery_s(bench.deployment, worker)
        time.sleep(bench.sizes.idle_s / 3)
        began, before = time.monotonic(), worker.metrics()["process_cpu_seconds_total"]
        time.sleep(bench.sizes.idle_s)
        used_s = worker.metrics()["process_cpu_seconds_total"] - before
        return {"cpu_pct": 100 * used_s / (time.monotonic() - began), "memory_mb": worker.memory_mb("VmRSS")}


def measure_soak(bench: Bench) -> dict:
    """Forty market days at the busy rate. Growth compares the last quarter of the run with the second."""
    sizes = bench.sizes
    deployment = Deployment(bench.broker, bench.folder, sizes.many_names, "monitor")
    feed, producer = deployment.feed, deployment.producer(linger_ms=5)
    quotes = round(sizes.busy_rate * sizes.soak_s / (SOAK_DAYS * LOOKS_A_DAY))
    memory_mb = []
    with deployment.worker() as worker:
        _recovery_s(deployment, worker)
        for _ in range(SOAK_DAYS):
            feed.next_day()
            for _ in range(LOOKS_A_DAY):
                ticks = feed.ticks(feed.rounds(quotes), TRADING_DAY_S / LOOKS_A_DAY)
                send_on_time(deployment, producer, ticks, sizes.busy_rate, time.sleep)
                worker.process.check()
                memory_mb.append(round(worker.memory_mb("VmRSS"), 1))
        producer.flush(PATIENCE_S)
        worker.finish(quotes * len(memory_mb))
    quarter = len(memory_mb) // 4
    early, late = statistics.median(memory_mb[quarter : 2 * quarter]), statistics.median(memory_mb[-quarter:])
    return {"quotes": quotes * len(memory_mb), "growth_pct": 100 * (late / early - 1), "memory_mb": memory_mb}
