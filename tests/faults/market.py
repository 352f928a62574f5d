"""A seeded market that alarms often, and a feed that sends it while faults happen."""

import json
import random
import threading
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np
from confluent_kafka import Producer

TICKS = ("09:30:00", "12:00:00", "15:30:00")


@dataclass
class Market:
    curves: list
    instruments: list
    days: list  # The quotes that are sent on each.
    ratings: list = field(default_factory=list)

    @property
    def quotes(self):
        """The right ones, in time order."""
        last = {(quote["time"], quote["entity"]): quote for day in self.days for quote in day}
        return sorted(last.values(), key=lambda quote: quote["time"])

    @property
    def is_tidy(self):
        return [quote for day in self.days for quote in day] == self.quotes


def make_untidy(market, seed=1):
    """The same market with a third of its names two days late, and some quotes wrong at first, late or sent twice."""
    dice, days = random.Random(seed), [[] for _ in range(len(market.days) + 5)]
    for n, day in enumerate(market.days):
        for quote in day:
            first = n + 2 * (int(quote["entity"].split()[1]) % 3 == 0)
            if (chance := dice.random()) < 0.005:
                days[first].append(quote | {"spread_bp": round(quote["spread_bp"] * dice.choice([0.4, 3]), 3)})
            days[dice.randint(first, n + 4) if chance < 0.015 else first].append(quote)
            if chance > 0.995:
                days[dice.randint(first, n + 4)].append(quote)
        if n % 10 == 9:  # A whole day of one name, which raises a false alarm.
            name = f"Name {dice.randrange(1, len(day) // len(TICKS), 3)}"
            own = [quote for quote in day if quote["entity"] == name]
            days[n] += [quote | {"spread_bp": 3 * quote["spread_bp"]} for quote in own]
            days[n + 4] += own
    return replace(market, days=days)


def with_peers_and_proxies(market):
    """The same market with ratings, and with loans whose stages depend on names other than their own."""
    rated = {"time": "2009-01-01", "kind": "rating", "agency": "S&P", "rating": "BBB"}
    ratings = [rated | {"entity": f"Name {name}"} for name in range(6)]  # The fewest peers that make a group's curve.
    loans = []
    for n, bond in enumerate(market.instruments[:6]):
        moved = bond | {"instrument": f"Moved {n}"}
        loans += [
            bond | {"instrument": f"Peer {n}", "entity": f"Private {n}", "group": f"group {n % 2}", "rating": "BBB"},
            bond | {"instrument": f"Proxy {n}", "entity": f"Subsidiary {n}", "proxy": f"Name {n + 6}"},
            moved,
            moved | {"entity": f"Name {n + 12}"},
        ]
    return replace(market, instruments=market.instruments + loans, ratings=ratings)


def make_market(seed=1, days=160, names=24):
    dice = np.random.default_rng(seed)
    calendar = (date(2010, 1, 4) + timedelta(n) for n in range(2 * days))
    dates = [day for day in calendar if day.weekday() < 5][:days]
    level = np.log(dice.uniform(60, 200, names)) + dice.normal(0, 0.01, (days, names)).cumsum(0) / 2
    for name in range(names):
        for start in range(int(dice.integers(40, 120)), days, 150):
            level[start : start + 30, name] += dice.uniform(0.9, 1.3)
    quotes = [
        [
            {
                "time": f"{day}T{tick}Z",
                "entity": f"Name {name}",
                "group": f"group {name % 2}",
                "spread_bp": round(float(np.exp(level[n, name] + dice.normal(0, 0.004))), 3),
            }
            for tick in TICKS
            for name in range(names)
        ]
        for n, day in enumerate(dates)
    ]
    curves = [
        {"time": f"{day}T11:00:00Z", "currency": "USD", "kind": "zero", "points": [{"tenor": "5Y", "rate_pct": n % 7}]}
        for n, day in enumerate(dates[::5])
    ]
    terms = {"recognised": str(dates[30]), "maturity": "2035-01-01", "principal": 1e6, "coupon_pct": 4}
    instruments = [{"instrument": f"Bond {name}", "entity": f"Name {name}", **terms} for name in range(names)]
    return Market(curves, instruments, quotes)


class Feed(threading.Thread):
    """Use with `with`. Sends a day at a time, and all that is left when the block ends."""

    def __init__(self, stream, market, days_per_s):
        super().__init__(daemon=True)
        self.stream, self.market, self.pause_s = stream, market, 1 / days_per_s
        self.days_sent = 0
        self._hurry = threading.Event()
        self._failures = []

    def __enter__(self):
        if self.market.ratings:  # They count only for the days that the monitor has yet to settle.
            self.stream.send("credit-events", self.market.ratings)
            self.stream.drain()
        self.stream.send("curves", self.market.curves)
        self.stream.send("instruments", self.market.instruments)
        self.start()
        return self

    def __exit__(self, failure, *_):
        under_load = self.is_alive()
        self._hurry.set()
        self.join(0 if failure else 300)
        if not failure:
            assert under_load, "the feed ran out before the faults were over"
            assert (self.days_sent, self._failures) == (len(self.market.days), [])

    def run(self):
        config = {"bootstrap.servers": self.stream.broker, "enable.idempotence": True, "log_level": 0, "linger.ms": 1}
        producer = Producer({**config, "reconnect.backoff.max.ms": 500})
        for day in self.market.days:
            for quote in day:
                producer.produce(self.stream.topic("quotes"), json.dumps(quote), quote["entity"], callback=self._note)
            producer.flush()
            self.days_sent += 1
            # The last days are kept back, so that a slow machine still has its faults under load.
            self._hurry.wait(self.pause_s if self.days_sent < len(self.market.days) - 5 else 600)

    def _note(self, error, _):
        if error:
            self._failures.append(error)
