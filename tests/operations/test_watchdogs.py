"""The guards against a worker that stands still end one that does, and no other."""

import json
import signal
import subprocess
import sys
import time

import pytest

from tests.faults.rigged_worker import launcher
from tests.operations.acme import CALM, LOAN, TRIPLED, raised

BLOCKED = """
import asyncio, os, re, signal, sys, time
from stream_app import service

async def main():
    exec(sys.argv[1])
    await asyncio.sleep(3)

service.LEAST_BLOCKED_S = 2
service.run_service(main)
"""


def run_blocked(code):
    return subprocess.run([sys.executable, "-c", BLOCKED, code], capture_output=True, text=True, timeout=120)


@pytest.mark.server
def test_a_blocked_event_loop_ends_the_service_with_2_and_a_log_line():
    done = run_blocked("time.sleep(100)")
    (line,) = map(json.loads, done.stderr.splitlines())
    assert (done.returncode, line["level"]) == (2, "critical")
    assert "the event loop has been blocked" in line["message"]
    assert "in main" in line["message"]


@pytest.mark.server
def test_compiled_code_that_holds_the_interpreter_is_ended_by_a_signal():
    done = run_blocked("time.sleep(0.5); sum(range(10**12))")
    assert done.returncode == -signal.SIGPROF
    assert "in main" in done.stderr


@pytest.mark.server
def test_a_service_that_was_frozen_as_a_whole_goes_on():
    assert run_blocked("os.system(f'kill -STOP {os.getpid()}; sleep 3; kill -CONT {os.getpid()}')").returncode == 0


@pytest.mark.apache_kafka
def test_a_recovery_may_outlast_the_watchdog(small):
    worker = small.start("--roles", "staging").ready()
    small.send("instruments", [LOAN])
    small.wait_for(lambda: worker.metric("cds_alarm_checkpoint_seconds_count"), "a checkpoint")
    assert worker.stop() == 0
    slow = small.start("--roles", "staging", launcher=launcher("slow-recovery"), settings={"worker.stall_wait_s": 2})
    assert slow.ready().metric("cds_alarm_recovery_seconds_sum") > 20


@pytest.mark.apache_kafka
def test_one_fetch_may_outlast_the_watchdog(small):
    worker = small.start("--roles", "staging", launcher=launcher("slow-checks"), settings={"worker.stall_wait_s": 2})
    worker.ready()
    small.send("instruments", [b"not an instrument"] * 130, {"linger.ms": 500})
    small.wait_for(lambda: worker.metric("cds_alarm_rejected_total") == 130, "thirteen seconds of work")
    assert worker.stop() == 0


@pytest.mark.apache_kafka
def test_a_worker_that_wakes_from_a_freeze_writes_nothing_that_its_heir_has_written(small):
    sleeper = small.start("--roles", "monitor", launcher=launcher("freeze-before-an-alarm")).ready()
    small.send("quotes", CALM + TRIPLED)
    small.wait_for(lambda: "freezing" in sleeper.output(), "the freeze")
    heir = small.start("--roles", "monitor").ready()
    small.wait_for(lambda: raised(small.read("alerts")), "the heir's alarm")
    time.sleep(2)  # So that the freeze is well over the session's length.
    sleeper.send_signal(signal.SIGCONT)
    small.wait_for(lambda: "was frozen" in sleeper.output(), "the sleeper to notice")
    assert heir.stop() == 0
    small.drain()
    assert len(raised(small.read("alerts"))) == 1
