"""Random books, policies and feeds with every kind of terms and of news, for comparing two kernels."""

import math
import random
from itertools import groupby

from msgspec.structs import replace

from stream_app.events.alert import WITHDRAWN
from stream_app.staging.checks import check_input
from stream_app.staging.settings import StagingSettings
from tests.staging.make import alert, bond, close, day, fact, market, on, override

PRESETS = ("default", "steady", "paper", "threefold")
QUOTED = ("A", "B", "C", "D")
GRADES = ("BBB", "BBB-", "BB", "B")
SCENARIOS = (
    [
        {"name": "a", "weight": 0.6, "pd_factor": 0.7},
        {"name": "b", "weight": 0.4, "pd_factor": 2, "lgd_factor": 2},
    ],
    [{"name": "up", "weight": 0.5, "index": [1]}, {"name": "down", "weight": 0.5, "index": [-1, -2]}],
    [{"name": "paths", "weight": 1, "pd_factor": [2, 1], "lgd_factor": [1.2, 1], "ead_factor": [1, 1.1, 0.9]}],
    [{"name": "slump", "weight": 1, "pd_factor": 1.5, "ead_factor": 1.1, "since": on(50)}],
)
BANDS = [{"below_bp": 60, "relative_pct": 60, "absolute_bp": 20}, {"from_bp": 60, "spread_pct": 15}]


def random_policy(rng, preset):
    choices = {
        "measure": ["lmpd", "lapd", "pd_12m"],
        "compare": ["original-life"],
        "thresholds": [BANDS],
        "scenarios": SCENARIOS,
        "alarm": ["stage-2", "ignore"],
        "material_pct": [0, 5, 150],
        "own_pds": ["after-quotes"],
        "ccf": [0.5],
    }
    given = {key: rng.choice(values) for key, values in choices.items() if rng.random() < 0.3}
    periods = {"probation_days": 12, "cure_days": 5, "stale_days": 9, "expired_days": 30, "own_pd_days": 40}
    cycle = {"transitions": {"BBB": [0.9, 0.095, 0.005], "BB": [0.1, 0.87, 0.03]}}  # Quick to simulate.
    return StagingSettings(preset=preset, min_peers=2, cycle=cycle, **periods | given)


def random_instrument(rng, name, entity, days):
    payments, repayment = rng.choice([1, 2, 4, 12]), rng.choice(["bullet", "linear", "annuity"])
    terms = {
        "repayment": repayment,
        "payments_per_year": payments,
        "coupon_pct": rng.choice([0.0, 3.0, 7.5, 7.5, -0.5]),
    }
    if rng.random() < 0.1:
        terms |= {"poci": True, "eir_pct": 12.0}
    else:
        extras = {"undrawn": 5e5}, {"purchase_price_pct": 99.0, "measurement": "fvoci"}, {"eir_pct": 4.0}, {}, {}
        terms |= rng.choice(extras)
    references = {"reference_pd_12m": 0.01}, {"reference_pd_lifetime": 0.05}, {"reference_spread_bp": 150.0}
    terms |= rng.choice([*references, *[{}] * 8])
    terms |= {
        "rating": rng.choice([None, *GRADES[:3]]),
        "group": rng.choice([None, "g"]),
        "lgd": rng.choice([None, 0.4]),
    }
    life = rng.choice([rng.randrange(60, 400), rng.randrange(400, 2_000), rng.randrange(2_000, 4_000)])
    proxy = "A" if rng.random() < 0.1 else None
    return bond(name, entity, rng.randrange(-20, days // 3), life, proxy=proxy, **terms)


def random_fact(rng, n, entity, instrument):
    about = rng.choice([None, instrument])
    choices = [
        fact(n, "past-due", entity, days_past_due=rng.choice([0, 25, 80]), instrument=about),
        fact(n, rng.choice(["default", "cure", "cure", "forbearance"]), entity, instrument=about),
        fact(n, "rating", entity, rating=rng.choice(GRADES), watch=rng.choice([None, "negative"])),
        fact(n, "sold", entity, instrument=instrument, time=f"{on(n)}T09:00:00Z"),
        fact(n, "price", entity, instrument=instrument, price_pct=rng.uniform(80, 105)),
        fact(n, "pd", entity, pd_12m=rng.uniform(0.002, 0.05), instrument=about),
        fact(n, "pd", entity, rating=rng.choice(GRADES)),
        fact(n, "watchlist", entity, expires=on(n + 7)),
        override(n, rng.choice([1, 2]), n + 10, entity=entity, instrument=about),
    ]
    return rng.choice(choices)


def random_quotes(rng, entity, days):
    """(Day of arrival, event). Some closes come late, are corrected or are withdrawn."""
    level, trend, episode, silent_from = rng.uniform(0.012, 0.06), rng.gauss(0, 0.006), None, rng.randrange(2 * days)
    tenors = rng.choice([(), (1, 3, 5, 10), (0.02, 0.05, 0.5, 5)])
    for n in range(rng.randrange(-25, 10), days):
        level *= math.exp(rng.gauss(trend, 0.025))
        if entity == "B" and n % 7 == 0:
            yield n, close(n, 2 * level, entity, pd_source="merton")
        if n % 7 in (3, 4) or 0 <= n - silent_from < 35:
            continue
        if rng.random() < 0.03:
            yield n + rng.choice([0, 0, 2]), alert(n, "cleared" if episode else "raised", entity, episode or f"E{n}")
            episode = None if episode else f"E{n}"
        curve = [(years - n % 7 / 999, level * (1 + 0.04 * years) * rng.uniform(0.99, 1.01)) for years in tenors]
        signal = close(n, level, entity, episode, curve, group="g")
        if entity == "C" and n > days // 2:
            signal = replace(signal, entity="C plc", formerly="C")
        yield n + (rng.randrange(1, 9) if rng.random() < 0.015 else 0), signal
        if rng.random() < 0.015:
            wrong = {"flags": (WITHDRAWN,)}, {"intensity": 2 * level, "term_structure": ()}, {"tenor": "3Y"}
            yield n + rng.randrange(5), replace(signal, **rng.choice(wrong))


def creeping_world(seed, days=70, count=8):
    """A curve that creeps up or down and tilts, so that instruments come to the very edge of each band."""
    rng = random.Random(seed)
    settings = random_policy(rng, PRESETS[seed % len(PRESETS)])
    level, trend, tilt = 0.01 * 40 ** rng.random(), rng.choice([-0.004, 0, 0.002, 0.008]), rng.gauss(0, 0.001)
    slope, events = rng.choice([-0.2, 0, 0.3]), []
    for number in range(count):
        instrument = random_instrument(rng, str(number), "A", 12)
        coupon = rng.choice([0.0, 5.0, 40.0])
        events.append(replace(instrument, coupon_pct=coupon, rating=None, proxy=None, purchase_price_pct=None))
    for n in range(-20, days):
        curve = [(years, level * math.exp(trend * n) * years ** (slope + tilt * n)) for years in (0.3, 1, 2, 5)]
        events += [close(n, level, "A", curve=curve), market(n)]
    return settings, [events, day(days)]


def random_world(seed, days=90, each=2):
    """A policy, and the calls to make: a list of events is for `apply`, and a day for `advance`."""
    rng = random.Random(seed)
    settings, arrivals = random_policy(rng, PRESETS[seed % len(PRESETS)]), []
    for entity in (*QUOTED, "UNQUOTED", "UNRATED"):
        if entity != "UNRATED":
            arrivals.append((-99, fact(-50, "rating", entity, rating=rng.choice(GRADES[:2]))))
        for number in range(each):
            instrument = random_instrument(rng, f"{number} {entity}", entity, days)
            arrivals.append((rng.choice([-99, -99, rng.randrange(days)]), instrument))
            if rng.random() < 0.25:
                n, change = rng.randrange(days), rng.choice([{"lgd": 0.3}, {"proxy": "D"}, {"principal": 7e5}])
                arrivals.append((n, replace(instrument, time=rng.choice([None, on(n), on(n - 9)]), **change)))
            for n in rng.sample(range(days), rng.choice([0, 0, 1, 2])):
                arrivals.append((n + rng.choice([-20, 0, 6]), random_fact(rng, n, entity, instrument.instrument)))
    for entity in QUOTED:
        quotes = list(random_quotes(rng, entity, days))
        if entity == "D" and rng.random() < 0.3:  # Its history is replaced.
            n = rng.randrange(days)
            quotes += [(max(n, at), replace(event, generation=1)) for at, event in random_quotes(rng, entity, days)]
        arrivals += quotes
    for n in range(-25, days):
        late = 4 * (rng.random() < 0.02)
        arrivals += [(n + late, market(n, rng.gauss(0, 0.02), name)) for name in ("group:g", "portfolio")]

    calls, events, chance = [], [], rng.choice([0.02, 0.2, 1])
    for n, today in groupby(sorted(arrivals, key=lambda arrival: arrival[0]), lambda arrival: arrival[0]):
        for _, event in today:
            check_input(event, settings)
            events.append(event)
        if rng.random() < chance:
            calls += [events, day(n - rng.choice([0, 0, 0, 1]))]
            events = []
    return settings, [*calls, events, day(days + 20)]
