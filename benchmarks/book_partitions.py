"""What a large book costs a staging worker on Apache Kafka: to take in, to recover, and to restage at a close.

python -m benchmarks.book_partitions [--instruments N] [--names N] [--workers N]
"""

import argparse
import json
import tempfile
import time
import uuid
from contextlib import ExitStack
from datetime import date, timedelta
from pathlib import Path

from benchmarks.age import usage
from tests.rig.commands import wait_until
from tests.rig.kafka import ApacheKafka
from tests.rig.stream import Stream

FIRST_DAY = date(2025, 3, 3)
DAYS_OF_CLOSES = 4
SERIES = {"tenor": "5Y", "seniority": "senior", "currency": "USD", "pd_source": "cds", "closing": True}
JUDGED = {"status": "calm", "feed": "live", "recovery": 0.4, "statistic": 0.0, "detector": "evidence", "model": "isda"}
CALM_MARKET = {"entity": "portfolio", "names": 5, "names_in_alarm": 0, "move": 0, "statistic": 0, "threshold": 1}


def send_day(stream, names, number, factor=1.0):
    day = str(FIRST_DAY + timedelta(number))
    levels = ((f"Name {n}", factor * (0.01 + n % 97 / 5_000 + number / 1e6)) for n in range(names))
    quoted = ({"entity": name, "intensity": level, "spread_bp": 6_000 * level} for name, level in levels)
    stream.send("signals", [{"time": day, **SERIES, **JUDGED, **each} for each in quoted])
    stream.send("market", [{"time": day, "stressed": False, **CALM_MARKET}])
    return day


def send_instruments(stream, count, names):
    terms = {"recognised": str(FIRST_DAY + timedelta(DAYS_OF_CLOSES - 1)), "principal": 1e6, "coupon_pct": 4}
    for start in range(0, count, 50_000):
        numbers = range(start, min(count, start + 50_000))
        own = ({"instrument": f"Loan {n}", "entity": f"Name {n % names}"} for n in numbers)
        loans = [each | terms | {"maturity": f"{2027 + n % 12}-{1 + n % 11:02}-15"} for n, each in enumerate(own)]
        stream.send("instruments", loans)


def measure(stream, instruments, names, count):
    def total(metric, **labels):
        return sum(worker.metric(metric, **labels) for worker in workers)

    def is_done(day, held):
        beats = {beat["partition"]: beat for beat in stream.read("heartbeats")}.values()
        assessed = all(beat.get("market_time", "") > day and not beat.get("waiting") for beat in beats)
        return beats and assessed and sum(beat.get("instruments", 0) for beat in beats) == held and stream.is_read()

    def step(what, units, work, held):
        before = [usage(worker)["cpu_s"] for worker in workers]
        began, stages = time.monotonic(), total("cds_alarm_stage_events_total")
        saving_s = total("cds_alarm_checkpoint_seconds_sum")
        day = work()
        wait_until(lambda: is_done(day, held), 3_600, what, workers, every_s=1)
        cpu_s = [round(usage(worker)["cpu_s"] - start, 1) for worker, start in zip(workers, before, strict=True)]
        figures = {
            "cpu_s": cpu_s,
            "cpu_us_each": round(1e6 * sum(cpu_s) / units, 1),
            "wall_s": round(time.monotonic() - began),
            "checkpoints_s": round(total("cds_alarm_checkpoint_seconds_sum") - saving_s, 1),
            "stage_events": round(total("cds_alarm_stage_events_total") - stages),
            "peak_mb": [round(usage(worker)["peak_mb"]) for worker in workers],
        }
        print(json.dumps({"step": what, **figures}), flush=True)
        return day

    def start():
        started = [stream.start("--roles", "staging") for _ in range(count)]
        wait_until(lambda: all(worker.is_ready() for worker in started), 3_600, "the start", started, every_s=0.5)
        return started

    def send_history():
        return [send_day(stream, names, number) for number in range(DAYS_OF_CLOSES)][-1]

    workers = start()
    day = step("closes that no instrument follows", DAYS_OF_CLOSES * names, send_history, 0)
    step("instruments taken in", instruments, lambda: send_instruments(stream, instruments, names) or day, instruments)
    for worker in workers:
        assert worker.stop() == 0
    began, workers = time.monotonic(), start()
    costs = {key: [round(usage(worker)[key], 1) for worker in workers] for key in ("cpu_s", "peak_mb")}
    print(json.dumps({"step": "a recovery", "wall_s": round(time.monotonic() - began), **costs}), flush=True)
    step("a quiet close", instruments, lambda: send_day(stream, names, DAYS_OF_CLOSES), instruments)
    step("a close that moves all", instruments, lambda: send_day(stream, names, DAYS_OF_CLOSES + 3, 1.5), instruments)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instruments", type=int, default=1_000_000)
    parser.add_argument("--names", type=int, default=50_000)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--broker", help="One that is running, in place of a new Apache Kafka.")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = arguments.broker or stack.enter_context(ApacheKafka(folder / "kafka", heap="1g")).address
        settings = {"worker.checkpoint_s": 15, "kafka.session_timeout_s": 10}  # As they are outside the tests.
        stream = stack.enter_context(Stream(broker, f"book-{uuid.uuid4().hex[:8]}", folder, settings))
        measure(stream, arguments.instruments, arguments.names, arguments.workers)


if __name__ == "__main__":
    main()
