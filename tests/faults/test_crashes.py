"""Workers that die, freeze, come and go."""

import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.faults.market import Feed, make_market, make_untidy, with_peers_and_proxies
from tests.faults.rigged_worker import STEPS_OF_THE_COMMIT_ORDER, launcher
from tests.faults.verdict import judge
from tests.rig.commands import http_get, wait_until

pytestmark = pytest.mark.apache_kafka


def test_kills_at_random_moments_lose_and_repeat_nothing(stream):
    dice, market = random.Random(1), with_peers_and_proxies(make_market(days=370))
    roles = ["monitor", "monitor", "staging", "staging"]
    workers = [stream.start("--roles", role) for role in roles]
    for worker in workers:
        worker.ready()
    with Feed(stream, market, days_per_s=4):
        for victim, role in enumerate(roles):
            time.sleep(dice.uniform(0, 3))  # The moment of the fault, not a wait for a result.
            workers[victim].kill()
            workers[victim] = stream.start("--roles", role)
            if dice.random() < 0.75:  # Else the next kill falls into this recovery.
                stream.wait_for(lambda: all(worker.is_ready() for worker in workers), "the takeover")
    assert judge(stream, market).copies == 0


@pytest.mark.timeout(600)
def test_a_kill_at_each_step_of_the_commit_order_loses_and_repeats_nothing(stream):
    market = make_market(days=600)
    first = stream.start().ready()

    def die_at_each_step(role):
        for step in STEPS_OF_THE_COMMIT_ORDER:
            worker = stream.start("--roles", role, launcher=launcher(step))
            assert worker.wait(120) == -signal.SIGKILL, worker.output()
        stream.start("--roles", role).ready()

    with Feed(stream, market, days_per_s=4), ThreadPoolExecutor() as pool:
        assert first.stop() == 0
        list(pool.map(die_at_each_step, ["monitor", "staging"]))
    assert judge(stream, market).copies == 0


def test_workers_join_and_leave_while_quotes_are_late_and_corrected(stream):
    market = make_untidy(make_market())
    first = stream.start().ready()
    with Feed(stream, market, days_per_s=6):
        second = stream.start().ready()
        third = stream.start().ready()
        stream.wait_for(lambda: third.metric("cds_alarm_quotes_total"), "the third worker to get a share")
        assert first.stop(10) == 0
        stream.wait_for(lambda: second.is_ready() and third.is_ready(), "the hand-over")
        assert third.stop(10) == 0
    assert judge(stream, market).copies == 0


def test_a_worker_frozen_in_a_checkpoint_cannot_overwrite_newer_state(stream):
    market = make_market(days=300)
    sleeper = stream.start(launcher=launcher("freeze-before-the-state")).ready()
    with Feed(stream, market, days_per_s=10):
        wait_until(lambda: http_get(sleeper.port, "/healthz")[0] is None, 120, "the freeze")
        heir = stream.start().ready()
        stream.wait_for(lambda: heir.metric("cds_alarm_checkpoint_seconds_count") > 12, "newer state")
        sleeper.send_signal(signal.SIGCONT)
        stream.wait_for(lambda: "another worker has taken" in sleeper.output(), "the fence")
        heir.kill()
        stream.wait_for(sleeper.is_ready, "the sleeper to take everything back")
    judge(stream, market)


def test_an_agent_that_raises_or_hangs_ends_the_process_and_skips_nothing(stream):
    market = make_market()
    raising = stream.start(launcher=launcher("exception")).ready()
    with Feed(stream, market, days_per_s=4):
        assert raising.wait(60) == 2
        assert "a fault in an agent" in raising.output()
        hanging = stream.start(launcher=launcher("hang"), settings={"worker.stall_wait_s": 4}).ready()
        wait_until(lambda: http_get(hanging.port, "/healthz")[0] == 503, 60, "the probe to fail")
        assert hanging.wait(60) == 2
        assert "has stood still" in hanging.output()
        stream.start().ready()
    stream.drain()
    # With so short a wait, days were closed without the stuck partitions; but every quote was seen.
    closes = {(signal["entity"], signal["time"][:10]) for signal in stream.read("signals") if signal["closing"]}
    assert closes >= {(quote["entity"], quote["time"][:10]) for day in market.days[:-1] for quote in day}


def test_a_long_restaging_is_not_taken_for_a_standstill(stream):
    settings = {"worker.stall_wait_s": 2}
    worker = stream.start("--roles", "staging", launcher=launcher("slow-instruments"), settings=settings).ready()
    stream.send("instruments", make_market(days=40).instruments)
    inbox = stream.topic("internal.book-inbox")  # Its four partitions wait for each other, since they share a thread.
    stream.wait_for(lambda: worker.metric("cds_alarm_records_total", topic=inbox) >= 4, "twelve seconds of work")
    assert worker.stop() == 0


class TestTheSuiteNoticesAMissingSafeguard:
    def crash_with_alerts_in_flight(self, stream, *faults):
        market = make_market()
        worker = stream.start("--roles", "monitor", launcher=launcher(*faults)).ready()
        with Feed(stream, market, days_per_s=16):
            assert worker.wait(120) == -signal.SIGKILL
        return market

    def test_state_saved_before_alerts_are_acknowledged_loses_them(self, stream):
        market = self.crash_with_alerts_in_flight(stream, "stalled-alerts", "no-waiting")
        stream.start("--roles", "monitor").ready()
        with pytest.raises(AssertionError, match="alerts were lost"):
            judge(stream, market, staging=False)

    @pytest.mark.smoke
    def test_with_the_wait_the_same_crash_loses_none(self, stream):
        market = self.crash_with_alerts_in_flight(stream, "stalled-alerts")
        stream.start("--roles", "monitor").ready()
        assert judge(stream, market, staging=False).copies == 0

    def test_without_reading_back_alerts_come_twice(self, stream):
        market = self.crash_with_alerts_in_flight(stream, "after-the-events")
        stream.start("--roles", "monitor", launcher=launcher("no-reading-back")).ready()
        assert judge(stream, market, staging=False).copies > 0
