"""Times a book through some closes, and prints the result as JSON. benchmarks/staging.py runs it in fresh processes.

python benchmarks/staging_book.py month|bank INSTRUMENTS

`month` uses only what release 0.1 has too, so it can be run on either tree.
"""

import json
import math
import os
import random
import resource
import sys
import time
from collections import Counter
from datetime import date, timedelta
from itertools import islice

import msgspec

from stream_app.events.credit_event import CreditEvent
from stream_app.events.instrument import Instrument
from stream_app.events.signal import MarketSignal, Signal, TermPoint
from stream_app.events.times import day_of_date
from stream_app.staging.book import Book
from stream_app.staging.settings import StagingSettings

GRADES = ("A", "BBB+", "BBB", "BBB-", "BB+", "BB", "B+", "B")
GROUPS = tuple(f"sector {n}" for n in range(10))
TENORS = (1, 3, 5, 7, 10)


def working_days(first, count):
    return list(islice((when for n in range(2 * count + 2) if (when := first + timedelta(n)).weekday() < 5), count))


class Market:
    """Each name's curve moves by 2% a day, and each of its five pieces by 0.5% more."""

    def __init__(self, names, rng):
        self.levels, self._rng = {f"name {n}": rng.uniform(0.015, 0.04) for n in range(names)}, rng

    def closes(self, when, factor=1.0):
        fixed = {"tenor": "5Y", "seniority": "senior", "currency": "USD", "pd_source": "cds", "recovery": 0.4}
        fixed |= {"status": "calm", "feed": "live", "statistic": 0, "detector": "adaptive", "model": "isda"}
        events, gauss = [], self._rng.gauss
        for entity in self.levels:
            level = self.levels[entity] = self.levels[entity] * factor * math.exp(gauss(0, 0.02))
            curve = [(years, level * (0.7 + 0.08 * years) * (1 + gauss(0, 0.005))) for years in TENORS]
            points = tuple(TermPoint(years=years, intensity=each, survival=1, pd=0) for years, each in curve)
            figures = {"spread_bp": 6_000 * level, "intensity": level, "term_structure": points}
            events.append(Signal(time=when.isoformat(), entity=entity, closing=True, **fixed | figures))
        counts = {"names": len(events), "names_in_alarm": 0, "statistic": 0, "threshold": 1, "stressed": False}
        return [*events, MarketSignal(time=when.isoformat(), entity="portfolio", move=gauss(0, 0.005), **counts)]


def loan(rng, number, entity, recognised, **more):
    """Decoded from JSON as a worker does it, so that no two share a string or a number."""
    terms = {"instrument": f"loan {number}", "entity": entity, "recognised": recognised}
    terms |= {"maturity": recognised + timedelta(rng.randrange(365, 20 * 365)), "principal": rng.uniform(1e5, 1e7)}
    terms |= {"coupon_pct": rng.uniform(2, 7), "repayment": rng.choice(["bullet", "linear", "annuity"])}
    terms |= {"payments_per_year": rng.choice([1, 2, 4, 12, 12]), "currency": rng.choice(["USD", "EUR"])}
    return msgspec.json.decode(msgspec.json.encode(terms | more), type=Instrument)


def cpu_seconds(work, *arguments):
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def month(book, count):
    """20 instruments to a quoted name, through the closes of a month, and then one that moves them all."""
    rng = random.Random(0)
    market, days = Market(count // 20, rng), working_days(date(2025, 2, 27), 25)
    names = list(market.levels)

    def close(when, factor=1.0):
        events = market.closes(when, factor)
        return cpu_seconds(lambda: len(book.apply(events)) + len(book.advance(day_of_date(when))))

    close(days[0])
    book.apply([loan(rng, n, rng.choice(names), days[1]) for n in range(count)])
    close(days[1]), close(days[2])
    timed = [close(when) for when in days[3:24]]
    return {"days": [seconds for seconds, _ in timed], "events": [n for _, n in timed], "worst": close(days[24], 4)}


def bank_loans(rng, count, names, days):
    """A quarter go by quoted names. Of the rest, four in five have a grade, and one a PD of the day of recognition."""
    for number in range(count):
        kind, entity, more = rng.random(), f"borrower {rng.randrange(count // 3)}", {}
        if kind < 0.25:
            entity = rng.choice(names)
        elif kind < 0.85:
            more = {"rating": rng.choice(GRADES), "group": rng.choice(GROUPS)}
        else:
            more = {"reference_pd_12m": round(rng.uniform(0.001, 0.05), 4)}
        if rng.random() < 0.5:
            more |= {"lgd": round(rng.uniform(0.1, 0.7), 2), "eir_pct": rng.uniform(2, 8)}
        if rng.random() < 0.1:
            more["undrawn"] = rng.uniform(1e4, 1e6)
        yield loan(rng, number, entity, rng.choice(days), **more)


def bank(book, count):
    """A bank's mixed book, with 1% of it in arrears, at an ordinary close and at a month's end."""
    rng, sent = random.Random(0), Counter()
    market, days, found = Market(count // 200, rng), working_days(date(2025, 3, 21), 7), {}

    def publish(stages):
        sent["events"] += len(stages)

    def close(when):
        events, before = market.closes(when), sent["events"]
        seconds, _ = cpu_seconds(lambda: book.apply(events, publish) + book.advance(day_of_date(when), publish))
        return seconds, sent["events"] - before

    for when in days[:5]:
        close(when)
    loans, found["recognising"] = bank_loans(rng, count, list(market.levels), days[1:4]), 0.0
    while some := list(islice(loans, 5_000)):
        late = {"time": days[3].isoformat(), "kind": "past-due", "days_past_due": 5}
        arrears = [CreditEvent(entity=each.entity, instrument=each.instrument, **late) for each in some[::100]]
        found["recognising"] += cpu_seconds(book.apply, arrears + some, publish)[0]
    found |= {"ordinary": close(days[5]), "month_end": close(days[6])}
    unit = 1 if sys.platform == "darwin" else 1_024
    found["peak_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    found["saving"], state = cpu_seconds(book.changed_state)
    found["state_mb"] = sum(map(len, state.values())) / 1e6
    if count <= 100_000:
        found["restoring"] = cpu_seconds(Book(StagingSettings()).restore, state)[0]
    return found


if __name__ == "__main__":
    if hasattr(Book, "each_position"):  # Release 0.1 has no such step: it compiles at a close that is not timed.
        from stream_app.compiled import running_as
        from stream_app.staging.replay import warm_up_staging

        with running_as("machine code"):
            warm_up_staging()
    staged = Book(StagingSettings())
    print(json.dumps({"month": month, "bank": bank}[sys.argv[1]](staged, int(sys.argv[2]))), flush=True)
    os._exit(0)  # Freeing a million instruments one by one takes many seconds.
