"""Whatever a feed does within the window, what stands in the end is what `replay` and `stage` give on clean data."""

import csv
import random
from collections import defaultdict
from datetime import date

import msgspec
import numpy as np
import pytest

from stream_app.detection.replay import Replay
from stream_app.events.alert import Alert
from stream_app.events.instrument import Instrument
from stream_app.events.quote import Quote
from stream_app.events.times import day_of, parse_time
from stream_app.staging.book import Book
from tests.agents.simulation import World, closes, market_days
from tests.detection.feeds import DATES, PRICER, changed, daily, in_order, priced, session
from tests.faults.verdict import transfers
from tests.rig.standing import standing, withdrawals

DAYS = 70


def clean_market(dice):
    """Twelve names from three vendors: closes, ticks, two tenors and two sources, through a sell-off."""
    noise = np.random.default_rng(dice.randrange(2**32))
    common = np.clip((np.arange(DAYS) - dice.randrange(20, 40)) * 0.05, 0, 0.6)
    quotes = []
    for n in range(12):
        level = common + noise.normal(0, 0.03, DAYS).cumsum()
        start = dice.randrange(14, 60)
        level[start : start + dice.randrange(1, 25)] += dice.choice([0, 0.5, 0.7, 1.0])
        fields = {"entity": f"N{n}", "group": "ab"[n % 2], "source": "xyz"[n % 3]}
        for day, spread in enumerate(100 * np.exp(level)):
            if dice.random() < 0.04:
                continue
            if n % 4 == 0:
                quotes += session(day, spread * np.exp(noise.normal(0, 0.01, 4)), **fields)
            elif n % 4 == 1:
                quotes += session(day, [spread], **fields)
            else:
                quotes += daily([spread], start=day, **fields)
            if n == 2:
                quotes += daily([spread * 0.8], start=day, tenor="1Y", **fields | {"source": "y"})
            if n == 3:
                quotes += daily([spread * 1.04], start=day, **fields | {"source": "z"})
    return in_order(quotes)


def deliveries(clean, dice):
    """The quotes by the day of their arrival: late, twice, wrong at first, and one with a stray date."""
    delays = {source: dice.choice([0, 0, 1, 2, 4]) for source in "xyz"}
    arriving = defaultdict(list)
    for quote in clean:
        day = DATES.index(quote.time[:10])
        first = day + delays[quote.source]
        if (chance := dice.random()) < 0.02:
            arriving[first].append(changed(quote, spread_bp=quote.spread_bp * dice.choice([0.01, 0.5, 1.3, 3, 10])))
        last = dice.randint(first, day + 5) if chance < 0.06 else first
        arriving[last].append(quote)
        if dice.random() < 0.03:
            arriving[dice.randint(last, day + 5)].append(quote)
    stray = dice.choice(arriving[day := dice.randrange(6, 50)])
    arriving[day].insert(dice.randrange(len(arriving[day])), changed(stray, time="2024" + stray.time[4:]))
    return [arriving[day] for day in sorted(arriving)]


def replayed(world, quotes):
    return list(Replay(world.settings.detection, PRICER, signals=True).through([priced(quotes)]))


def stages(world, events, names, recognised, last_date):
    terms = {"recognised": date.fromisoformat(recognised), "maturity": date(2035, 1, 1), "principal": 1e6}
    book = Book(world.settings.staging)
    written = book.apply([Instrument(instrument=name, entity=name, coupon_pct=4, **terms) for name in names])
    for event in events:
        if getattr(event, "closing", True):
            written += book.apply([event])
    written += book.advance(last_day := day_of(parse_time(last_date)))
    positions = [(stage.instrument, stage.stage, round(stage.ecl or 0, 4)) for stage in book.positions(last_day)]
    return transfers(msgspec.json.decode(msgspec.json.encode(written))), sorted(positions)


def alerts_in(events):
    return [event for event in events if isinstance(event, Alert)]


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(3, 24))])
def test_what_stands_in_the_end_is_what_the_clean_data_gives(seed):
    dice = random.Random(seed)
    clean, detector = (
        clean_market(dice),
        ({}, {"detector": "adaptive"}, {"detector": "paper", "warm_up_days": 12})[seed % 3],
    )
    world = World(partitions=1 + seed % 4, seed=seed, crashes=0.03, detection=detector)
    for quotes in deliveries(clean, dice):
        cut = dice.randrange(len(quotes) + 1)
        world.send(quotes[:cut], dice.choice([0, 0, 1])).send(quotes[cut:], dice.choice([0, 0, 1, 3]))
        if dice.random() < 0.03:
            world.rest()
    world.rest()

    expected = replayed(world, clean)
    assert sum(alert.kind == "raised" for alert in alerts_in(expected)) >= 2
    assert standing(world.alerts()) == standing(alerts_in(expected))
    assert len({alert.id for alert in world.alerts()}) == len(world.alerts())
    assert [reason for reason, _ in world.rejected.values()] == ["ahead"]
    assert world.market() == market_days(expected)
    assert world.closes() == closes(expected)
    book = [f"N{n}" for n in range(12)], DATES[12], DATES[DAYS - 1]
    assert stages(world, world.events, *book) == stages(world, expected, *book)


@pytest.mark.parametrize("seed", range(2))
def test_a_tidy_feed_gives_the_very_alerts_of_replay(seed):
    clean, world = clean_market(dice := random.Random(seed)), World(partitions=3, seed=seed, crashes=0.03)
    for start in range(0, len(clean), 37):
        world.send(clean[start : start + 37], dice.choice([0, 3]))
    by_id = {alert.id: alert for alert in alerts_in(replayed(world, clean))}
    assert {alert.id: alert for alert in world.rest().alerts()} == by_id


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize(("first", "last"), [("2007", "2010"), ("2000", "2019")])
def test_the_panel_with_one_group_two_days_late(reference_data, first, last):
    with (reference_data / "panel" / "quotes.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if first <= row["time"] < last]
    clean = in_order(
        [Quote(time=r["time"], entity=r["entity"], group=r["group"], spread_bp=float(r["spread_bp"])) for r in rows]
    )
    groups = [quote.group for quote in clean]
    late, dates = max(set(groups), key=groups.count), {day: n for n, day in enumerate(sorted({q.time for q in clean}))}
    arriving = defaultdict(list)
    for quote in clean:
        arriving[dates[quote.time] + 2 * (quote.group == late), quote.group == late].append(quote)
    world = World(partitions=2)
    for _, quotes in sorted(arriving.items()):
        world.send(quotes)
        if quotes[0].group != late:  # So that the day has opened before the late quotes come.
            world.wait(2, step_s=2)
    world.rest()

    expected = replayed(world, clean)
    raised = sum(alert.kind == "raised" for alert in alerts_in(expected))
    print(f"{late} late: {raised} alarms stand, and {len(withdrawals(world.alerts()))} were withdrawn on the way")
    assert raised >= 30
    assert standing(world.alerts()) == standing(alerts_in(expected))
    assert world.market() == market_days(expected)
    book = sorted({quote.entity for quote in clean})[::16], clean[len(clean) // 6].time, clean[-1].time
    assert stages(world, world.events, *book) == stages(world, expected, *book)
