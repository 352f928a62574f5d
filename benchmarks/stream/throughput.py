"""Clearing a backlog of several days. Every reader gets the same records, and its clock starts with the first."""

import time

from benchmarks.stream.bench import Bench, summary
from benchmarks.stream.deployment import Deployment, Metrics
from benchmarks.stream.rival_runs import RIVALS, rate_of_rival
from stream_app.kafka.topics import Topic

OURS = "cds-alarm"
RUN_AGAIN = ("bare_librdkafka", "quix_streams")


def measure_throughput(bench: Bench) -> dict:
    """Two rivals run after the worker as well as before it, so that a slow spell of the machine shows."""
    deployment = bench.deploy(bench.sizes.names)
    starts = deployment.ends(Topic.QUOTES)
    send_backlog(bench, deployment)
    rates = {rival: [rate_of_rival(bench, rival, starts)] for rival in RIVALS}
    ours = clear_backlog(bench, deployment)
    for rival in RUN_AGAIN:
        rates[rival].append(rate_of_rival(bench, rival, starts))
    rates[OURS] = [ours["quotes_per_s"]]
    return {"quotes_per_s": {reader: summary(runs) for reader, runs in rates.items()}, "worker": ours}


def measure_scale(bench: Bench) -> dict:
    """As many quotes and instruments as in `measure_throughput`, for ten times the names."""
    deployment = bench.deploy(bench.sizes.many_names)
    send_backlog(bench, deployment)
    return {"worker": clear_backlog(bench, deployment)}


def send_backlog(bench: Bench, deployment: Deployment) -> None:
    deployment.send(deployment.feed.whole_day(bench.sizes.quotes_a_day) for _ in range(bench.sizes.days))


def clear_backlog(bench: Bench, deployment: Deployment) -> dict:
    """A worker comes back to the backlog, and so closes a day before each of its days.

    The clock runs from the last look at which nothing had been read until every quote has reached its detector, the
    book is assessed at the last of those closes, and Redis has all the signals and stages.
    """
    quotes = bench.sizes.days * bench.sizes.quotes_a_day
    with deployment.worker() as worker:
        began, before = worker.started, Metrics()

        def has_begun(metrics: Metrics) -> bool:
            nonlocal began, before
            if metrics.quotes or metrics.total("cds_alarm_records_total", deployment.quotes_topic):
                return True
            began, before = time.monotonic(), metrics
            return False

        worker.wait_for("the first quote", has_begun)
        worker.wait_for_quotes(quotes)
        deployment.wait_for_stages_and_view(worker)
        seconds, after = time.monotonic() - began, worker.wait_for("the metrics", bool)
        worker.check(quotes)

        def rise(metric: str) -> float:
            return after.total(metric) - before.total(metric)

        return {
            "quotes_per_s": quotes / seconds,
            "seconds": seconds,
            "cpu_s": rise("process_cpu_seconds_total"),
            "checkpoints": rise("cds_alarm_checkpoint_seconds_count"),
            "stage_events": rise("cds_alarm_stage_events_total"),
            "start_s": began - worker.started,
            "peak_mb": worker.memory_mb("VmHWM"),
        }
