"""The monitor's speed and size: `python -m benchmarks.detection`. Times are CPU time; short ones the best of five."""

import math
import time
import timeit

import numpy as np

from stream_app.compiled import expect
from stream_app.detection.market import Market
from stream_app.detection.monitor import Monitor
from stream_app.detection.replay import Replay
from stream_app.detection.settings import DetectionSettings
from stream_app.events.codec import encode
from stream_app.events.times import DAY, SECOND
from tests.detection import reference
from tests.detection.feeds import PRICER, calm, priced, session

SETTINGS = DetectionSettings()
NAMES = 10_000
RANDOM = np.random.default_rng(0)


def microseconds(work, prepare="pass"):
    return min(timeit.repeat(work, prepare, timer=time.process_time, number=1, repeat=5)) * 1e6


def one_quote_each(names):
    return priced([session(0, [100], f"NAME {n}", group=f"sector {n % 10}")[0] for n in range(names)])


def shaken(batch, shift):
    batch.rows["time"] += shift
    factor = np.exp(RANDOM.normal(0, 0.005, len(batch)))
    batch.rows["spread_bp"] *= factor
    batch.rows["intensity"] *= factor
    return batch


def warm_market(names):
    replay, batch = Replay(SETTINGS, PRICER), one_quote_each(names)
    for _ in range(12):
        replay.feed(shaken(batch, DAY))
    return replay, batch


def trading_days(names, size, quotes_a_day=200_000, days=4):
    """µs for each tick, in batches of `size` with the names in random order; and for each name's close."""
    replay, template = warm_market(names)
    ticking = closing = 0.0
    for _ in range(days):
        day = shaken(shaken(template, DAY).take(RANDOM.integers(names, size=quotes_a_day)), np.arange(quotes_a_day))
        began = time.process_time()
        replay.feed(day.take(slice(1)))
        closed = time.process_time()
        for start in range(1, quotes_a_day, size):
            replay.monitor.observe(day.take(slice(start, start + size)))
        closing, ticking = closing + closed - began, ticking + time.process_time() - closed
    return 1e6 * ticking / days / quotes_a_day, 1e6 * closing / days / names


def main():
    expect(math.inf)
    spreads, still = calm(5_000), [0.0] * 5_000
    plain = microseconds(lambda: reference.adaptive(spreads, still, still)) / len(spreads)
    print(f"the plain Python reference: {plain:.2f} µs a close")
    replay, batch = warm_market(50)
    day = microseconds(lambda: [replay.feed(shaken(batch, DAY)) for _ in range(50)]) / 50
    print(f"a whole day of 50 names, one quote each: {day:.0f} µs")
    print(f"a batch of one tick: {trading_days(1_000, 1, 2_000)[0]:.0f} µs")
    for names, size in ((5_000, 50), (5_000, 5_000), (50_000, 5_000)):
        tick, close = trading_days(names, size)
        print(f"{names:,} names, batches of {size:,}: {tick:.2f} µs a tick, and {close:.1f} µs a name to close the day")

    replay, batch = warm_market(NAMES)
    monitor = replay.monitor

    def touch():
        monitor.observe(shaken(batch, SECOND))

    def restore():
        Monitor(SETTINGS, Market(SETTINGS), PRICER).restore(stored, None)

    first = microseconds(lambda: Monitor(SETTINGS, Market(SETTINGS), PRICER).observe(batch))
    print(f"a new series: {first / NAMES:.1f} µs")
    stored = monitor.changed_state()
    signals = microseconds(lambda: list(map(encode, monitor.snapshots(500))), touch)
    print(f"a signal, built and encoded: {signals / 500:.1f} µs")
    print(f"a checkpoint after a tick: {microseconds(monitor.changed_state, touch) / NAMES:.1f} µs a name")
    whole = microseconds(monitor.changed_state, lambda: replay.feed(shaken(batch, DAY)))
    print(f"a checkpoint after a close: {whole / NAMES:.1f} µs a name")
    size = sum(map(len, stored.values())) // NAMES
    print(f"a restore: {microseconds(restore) / NAMES:.1f} µs a name, from {size:,} bytes")


if __name__ == "__main__":
    main()
