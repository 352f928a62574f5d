"""A worker with several roles is several processes, which an operator must be able to treat as one."""

import json
import os
import signal

import pytest
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from stream_app.agents.health import combined
from stream_app.probes import HealthReport
from tests.faults.rigged_worker import launcher
from tests.operations.acme import CALM, LOAN, TRIPLED, raised
from tests.rig.commands import http_get, wait_until
from tests.rig.processes import forks_of, processes


def last_line(worker):
    return json.loads(worker.output().splitlines()[-1])


@pytest.fixture
def worker(small, redis_url):
    return small.start("--redis", redis_url, settings={"worker.nice": 3}).ready()


@pytest.mark.smoke
def test_one_port_speaks_for_all_roles_and_sigterm_stops_them_all(small, worker):
    children, own = forks_of(worker.pid), os.getpriority(os.PRIO_PROCESS, worker.pid)
    assert [os.getpriority(os.PRIO_PROCESS, pid) for pid in children] == [min(own + 3, 19)] * 2
    small.send("instruments", [LOAN])
    small.send("quotes", CALM + TRIPLED)
    small.wait_for(lambda: worker.metric("cds_alarm_alerts_total", kind="raised") == 1, "the monitor's count")
    small.wait_for(lambda: worker.metric("cds_alarm_stage_events_total", kind="recognised"), "staging's count")
    small.wait_for(lambda: worker.metric("cds_alarm_view_writing") == 1, "the view's gauge")
    assert worker.stop() == 0
    assert [json.loads(line)["message"] for line in worker.output().splitlines()].count("stopping") == 3
    assert not processes().keys() & children


def test_a_role_that_is_killed_ends_the_worker_which_says_so(worker):
    staging, view = forks_of(worker.pid)
    os.kill(staging, signal.SIGKILL)
    assert worker.wait() == 2
    assert last_line(worker)["message"] == "the process of the staging role was ended by signal 9"
    wait_until(lambda: view not in processes(), 30, "the view to end")


def test_no_role_outlives_a_worker_that_is_killed(worker):
    children = forks_of(worker.pid)
    assert len(children) == 2
    worker.send_signal(signal.SIGKILL)  # To that process alone.
    wait_until(lambda: not processes().keys() & children, 30, "the roles to end")


def test_sigterm_to_one_role_stops_the_worker_in_order(worker):
    os.kill(forks_of(worker.pid)[0], signal.SIGTERM)
    assert worker.wait() == 0


def test_a_frozen_role_fails_the_probes_and_holds_up_neither_alerts_nor_metrics(small, worker):
    staging, _ = forks_of(worker.pid)
    os.kill(staging, signal.SIGSTOP)
    small.send("quotes", CALM + TRIPLED)
    small.wait_for(lambda: raised(small.read("alerts")), "the alarm")
    assert worker.metric("cds_alarm_quotes_total") > 0
    small.wait_for(lambda: "the staging role has not answered" in http_get(worker.port, "/healthz")[1], "ill health")
    assert http_get(worker.port, "/readyz")[0] == 503
    os.kill(staging, signal.SIGCONT)
    small.wait_for(lambda: worker.is_ready() and http_get(worker.port, "/healthz")[0] == 200, "good health")


def test_the_roles_also_run_where_a_process_cannot_fork(small, redis_url):
    worker = small.start("--redis", redis_url, launcher=launcher("no-fork")).ready()
    small.send("instruments", [LOAN])
    small.send("quotes", CALM + TRIPLED)
    small.wait_for(lambda: worker.metric("cds_alarm_stage_events_total", kind="recognised"), "a stage")
    assert worker.stop() == 0


def report_of(role, count, lag, unready):
    registry = CollectorRegistry()
    Counter("records", "Read.", registry=registry).inc(count)
    Gauge("lag", "Behind.", registry=registry).set(lag)
    Gauge("process_resident_memory_bytes", "Held.", registry=registry).set(100)
    Histogram("seconds", "Taken.", ["role"], buckets=[1], registry=registry).labels(role).observe(0.5)
    return HealthReport([], unready, list(registry.collect()))


def test_counts_and_memory_of_the_roles_add_up_and_other_gauges_show_the_highest():
    report = combined([report_of("a", 2, 7, ["no Kafka"]), report_of("b", 3, 4, ["no Kafka", "starting"])])
    families = list(text_string_to_metric_families(generate_latest(report).decode()))
    samples = [(each.name, *each.labels.values(), each.value) for family in families for each in family.samples]
    assert [sample for sample in samples if not sample[0].endswith(("_created", "_bucket", "_sum"))] == [
        ("records_total", 5),
        ("lag", 7),
        ("process_resident_memory_bytes", 200),
        ("seconds_count", "a", 1),
        ("seconds_count", "b", 1),
    ]
    assert report.unready == ["no Kafka", "starting"]
