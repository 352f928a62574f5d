"""What real feeds do, on Apache Kafka and through an outside client. Quotes carry 1% of noise."""

import base64
import json
from datetime import UTC, datetime, timedelta
from itertools import count

import numpy as np
import pytest

from tests.faults.test_upgrade import released  # noqa: F401
from tests.faults.verdict import transfers
from tests.rig.commands import invoke
from tests.rig.standing import standing, withdrawals
from tests.rig.topics import AT_ONCE

pytestmark = pytest.mark.apache_kafka

NOW = datetime.now(UTC)
_SEEDS = count()


def weekdays(number, last="2024-03-01"):
    return np.busday_offset(last, np.arange(1 - number, 1), roll="backward").astype(str).tolist()


def quotes_of(entity, times, spreads, **fields):
    noise = np.exp(np.random.default_rng(next(_SEEDS)).normal(0, 0.01, len(times)))
    spreads = (np.broadcast_to(spreads, len(times)) * noise).round(4).tolist()
    return [{"time": time, "entity": entity, "spread_bp": s, **fields} for time, s in zip(times, spreads, strict=True)]


def in_order(*feeds):
    return sorted((quote for feed in feeds for quote in feed), key=lambda quote: quote["time"])


def sell_off(days):
    """Twenty names of one group that double over twelve days."""
    path = [100] * 25 + np.geomspace(100, 200, 12).tolist() + [200] * (len(days) - 37)
    return in_order(*(quotes_of(f"Bank {n}", days, path, group="banks") for n in range(20)))


def moments(number, minutes_ago=0):
    """The last few seconds, or those of some minutes ago, but not of yesterday."""
    start = max(NOW - timedelta(minutes=minutes_ago), NOW.replace(hour=0, minute=0, second=0))
    return [(start + timedelta(seconds=n)).strftime("%Y-%m-%dT%H:%M:%SZ") for n in range(number)]


def until_yesterday(number):
    return weekdays(number, str(NOW.date() - timedelta(1)))


def kinds(alerts):
    return sorted(alert["kind"] for alert in alerts if alert["kind"] != "worsened")


def publish(stream, name, events, *flags):
    return invoke("publish", stream.save(name, events), "--broker", stream.broker, *flags, settings=stream.settings)


def wait_for_kind(stream, kind, entity):
    def found():
        return [alert for alert in stream.read("alerts") if (alert["kind"], alert["entity"]) == (kind, entity)]

    return stream.wait_for(found, f"{kind} for {entity}")[0]


def market(stream):
    return {(day["entity"], day["time"][:10]): day for day in stream.read("market")}


def assert_is_a_sell_off(stream, quotes):
    stream.drain()
    assert kinds(stream.read("alerts")) == ["market-stress"] * 2
    assert standing(stream.read("alerts")) == standing(stream.run("replay", stream.save("clean", quotes)))
    assert [day["names"] for (entity, _), day in market(stream).items() if entity == "group:banks"] == [20] * 44


def loan(entity, recognised):
    terms = {"maturity": "2034-01-01", "principal": 1e6, "coupon_pct": 4}
    return {"instrument": f"Loan to {entity}", "entity": entity, "recognised": recognised, **terms}


def last_stages(stream):
    return {stage["instrument"]: stage for stage in stream.read("stages")}


@pytest.fixture
def monitor(stream):
    return stream.start("--roles", "monitor").ready()


def test_closes_that_arrive_behind_the_next_days_first_tick(stream):
    stream.settings["kafka.partitions"] = 1
    worker, days = stream.start("--roles", "monitor").ready(), weekdays(45)
    closes, ticks = sell_off(days[:-1]), quotes_of("Early", [f"{day}T00:30:00Z" for day in days[1:]], 80)
    for n, tick in enumerate(ticks):
        stream.send("quotes", [tick], AT_ONCE)
        stream.wait_for(lambda n=n: n < 2 or worker.metric("cds_alarm_quotes_total") > 21 * n, "the tick")
        stream.send("quotes", closes[20 * n : 20 * n + 20], AT_ONCE)
    assert_is_a_sell_off(stream, closes + ticks)


@pytest.mark.parametrize("live_quotes", [1, 12], ids=["after a test quote", "behind a live feed"])
def test_history_that_is_loaded_later(stream, monitor, live_quotes):
    stream.send("quotes", quotes_of("Test", moments(live_quotes), 100))
    stream.wait_for(lambda: monitor.metric("cds_alarm_quotes_total") == live_quotes, "the live quotes")
    history = sell_off(weekdays(44))
    assert publish(stream, "history", history).exit_code == 0
    assert_is_a_sell_off(stream, history)


def test_one_quote_with_next_years_date_is_set_aside(stream, monitor):
    quotes = sell_off(weekdays(44))
    stray = quotes[65] | {"time": "2025" + quotes[65]["time"][4:]}
    stream.send("quotes", [*quotes[:65], stray, *quotes[65:]])
    assert_is_a_sell_off(stream, quotes)
    (rejection,) = stream.read("rejected")
    assert (rejection["reason"], json.loads(base64.b64decode(rejection["value"]))["time"][:10]) == (
        "ahead",
        stray["time"],
    )


def test_marks_sources_spellings_and_a_tick_before_its_history(stream, monitor):
    days, today = until_yesterday(30), str(NOW.date())
    stream.send("quotes", quotes_of("Tick first", [f"{days[-1]}T15:00:00Z"], 300))
    history = [quotes_of(name, days, 100) for name in ("Marked", "Two sources", "Acme  Corp")]
    stream.send("quotes", in_order(*history, quotes_of("Tick first", days[:-1], 100)))
    assert wait_for_kind(stream, "raised", "Tick first")["time"] == f"{days[-1]}T15:00:00Z"

    ticks = quotes_of("Marked", moments(5), [100, 100, 300, 300, 300])
    for quote in (*quotes_of("Marked", [today], 100), *ticks):
        stream.send("quotes", [quote])
    assert wait_for_kind(stream, "raised", "Marked")["time"] == ticks[-1]["time"]

    stuck = [{"time": time, "entity": "Two sources", "spread_bp": 100, "source": "Stuck"} for time in moments(66)[60:]]
    for pair in zip(stuck, quotes_of("Two sources", moments(6, 15), 300, source="Delayed"), strict=True):
        stream.send("quotes", pair)
    raised = wait_for_kind(stream, "raised", "Two sources")
    assert (raised["source"], "Stuck looks stuck" in raised["explanation"]) == ("Stuck", True)

    stream.send("quotes", quotes_of("ACME corp", moments(3), 300))
    wait_for_kind(stream, "raised", "Acme  Corp")
    stream.drain()
    assert (kinds(stream.read("alerts")), stream.read("rejected")) == (["raised"] * 4, [])


def test_the_wall_clock_ends_a_day_and_a_feed_that_repeats_itself_is_stale(stream, monitor):
    times = [f"{day}T16:30:00Z" for day in weekdays(30, str(NOW.date() - timedelta(17)))]
    quotes = in_order(*(quotes_of(f"N{n}", times, [100] * 29 + [100 if n else 300], source="V") for n in range(8)))
    stream.send("quotes", quotes)
    assert wait_for_kind(stream, "raised", "N0")["time"] == times[-1]
    stream.send("quotes", quotes[-8:] * 3)
    assert f"its newest quote is of {times[-1][:10]}" in wait_for_kind(stream, "feed-stale", "feed:V")["explanation"]
    stream.wait_for(lambda: monitor.metric("cds_alarm_feed_stale", source="V") == 1, "the metric")
    assert monitor.metric("cds_alarm_feed_age_seconds", source="V") > 16 * 86_400
    stream.wait_for(
        lambda: any(f.get("stale") for b in stream.read("heartbeats") for f in b.get("feeds", ())), "a beat"
    )
    assert kinds(stream.read("alerts")) == ["feed-stale", "raised"]


@pytest.mark.smoke
def test_a_corrected_close_withdraws_the_alarm_and_restates_the_stage(stream):
    days, names = weekdays(34), ("At once", "Next day")
    right, loans = in_order(*(quotes_of(name, days, 150) for name in names)), [loan(name, days[15]) for name in names]
    stream.start().ready()
    stream.send("instruments", loans)
    stream.send("quotes", [*right[:60], *(quote | {"spread_bp": 450} for quote in right[60:62])])
    stream.wait_for(lambda: [stage["stage"] for stage in last_stages(stream).values()] == [2, 2], "Stage 2")
    stream.send("quotes", [right[60], *right[62:64]])
    wait_for_kind(stream, "cleared", "Next day")
    stream.send("quotes", [right[61], *right[64:]])
    stream.drain()
    assert (standing(stream.read("alerts")), len(withdrawals(stream.read("alerts")))) == ([], 2)
    clean = stream.run(
        "stage", stream.save("loans", loans), stream.save("right", right), "--history", "--as-of", days[-1]
    )
    assert transfers(stream.read("stages")) == transfers(clean)
    now = {name: (stage["stage"], stage["ecl"]) for name, stage in last_stages(stream).items()}
    assert now == {stage["instrument"]: (1, stage["ecl"]) for stage in clean}


def test_a_wrong_backfill_is_replaced(stream):
    days, paths = weekdays(44), {f"N{n}": [150] * 44 if n else [150] * 20 + [400] * 24 for n in range(6)}
    right = in_order(*(quotes_of(name, days, path, group="g") for name, path in paths.items()))
    # The wrong file is in percent, and has a sell-off and an alarm that never were.
    factors = dict(zip(days, np.geomspace(0.01, 0.03, 44).tolist(), strict=True))
    wrong = [quote | {"spread_bp": quote["spread_bp"] * factors[quote["time"]]} for quote in right[:240]]
    loans = [loan(name, days[12]) for name in paths]
    stream.start().ready()
    assert publish(stream, "wrong", loans + wrong).exit_code == 0
    wait_for_kind(stream, "market-stress", "group:g")

    plain = publish(stream, "right", right[:240])
    assert plain.exit_code == 1
    assert "will ignore 204 of the 240 quotes as too late" in " ".join(plain.stderr.split())
    stream.drain()
    assert [rejection["reason"] for rejection in stream.read("rejected")] == ["late"] * 204

    before = {alert["id"] for alert in stream.read("alerts")}
    assert publish(stream, "right", right[:240], "--replace").exit_code == 0
    stream.drain()
    since = [alert for alert in stream.read("alerts") if alert["id"] not in before and "feed:" not in alert["entity"]]
    assert since
    assert all("reloaded" in alert["flags"] for alert in since)
    stream.send("quotes", right[240:])
    stream.drain()
    replaced = {signal["entity"]: signal["generation"] for signal in stream.read("signals") if "generation" in signal}
    alerts = [alert for alert in stream.read("alerts") if alert.get("generation") == replaced.get(alert["entity"])]
    assert standing(alerts) == standing(stream.run("replay", stream.save("right", right))) != []
    assert {day["names"] for day in market(stream).values()} == {6}
    assert not any(day["stressed"] for day in market(stream).values())
    clean = stream.run(
        "stage", stream.save("loans", loans), stream.save("right", right), "--history", "--as-of", days[-1]
    )
    assert transfers(stream.read("stages")) == transfers(clean) != []


def test_aliases_renames_and_retirement(stream):
    days = weekdays(40)
    stream.start().ready()
    stream.send("instruments", [loan("FACEBOOK", days[12])])
    stream.send("entities", [{"entity": "Acme", "aliases": ["5493001KJTIIGC8Y1R12"], "group": "tools"}])
    names = ("Facebook", "5493001kjtiigc8y1r12", "Gone")
    stream.send("quotes", in_order(*(quotes_of(name, days[:25], 100) for name in names)))
    stream.send("quotes", quotes_of("Gone", [days[25]], 300))
    wait_for_kind(stream, "raised", "Gone")
    stream.send("entities", [{"entity": "Meta", "aliases": ["Facebook"]}, {"entity": "gone", "retired": True}])
    assert "retired" in wait_for_kind(stream, "cleared", "gone")["flags"]
    stream.send(
        "quotes",
        in_order(*(quotes_of(name, days[25:], 300) for name in ("Meta", "ACME")), quotes_of("Gone", [days[26]], 90)),
    )
    stream.drain()
    meta, acme = wait_for_kind(stream, "raised", "Meta"), wait_for_kind(stream, "raised", "Acme")
    assert (meta["time"][:10], meta["formerly"].lower(), meta["explanation"][:8]) == (days[25], "facebook", "Meta 5Y ")
    assert (acme["time"][:10], acme["group"]) == (days[25], "tools")
    assert kinds(stream.read("alerts")) == ["cleared", "raised", "raised", "raised"]
    assert [rejection["reason"] for rejection in stream.read("rejected")] == ["retired"]
    assert [(stage["entity"], stage["stage"]) for stage in last_stages(stream).values()] == [("Meta", 2)]


def test_a_curve_from_the_future_is_rejected(stream, monitor):
    curve = {"time": "2062-01-03", "currency": "USD", "kind": "zero", "points": [{"tenor": "5Y", "rate_pct": 3}]}
    stream.send("curves", [curve | {"time": str(NOW.date() - timedelta(30))}, curve])
    assert [r["reason"] for r in stream.wait_for(lambda: stream.read("rejected"), "the rejection")] == ["future"]
    assert stream.wait_for(lambda: monitor.metric("cds_alarm_curve_age_seconds"), "the age") > 28 * 86_400


def test_names_that_the_released_commit_stored_apart_both_survive(stream, released):  # noqa: F811
    days, spreads = weekdays(40), {"Acme": 100, "ACME": 300}
    stream.settings["detection.detector"] = "adaptive"
    close_wait_s = stream.settings.pop("worker.close_wait_s")  # The released commit has no such setting.
    old = stream.start("--roles", "monitor", launcher=released).ready()
    stream.send("quotes", in_order(*(quotes_of(name, days[:30], spread) for name, spread in spreads.items())))
    stream.wait_for(lambda: len(stream.read("signals")) >= 60, "the closes")
    assert old.stop() == 0
    stream.send("quotes", in_order(quotes_of("Acme", days[30:], 100), quotes_of("ACME", days[30:], 900)))
    stream.start("--roles", "monitor", settings={"worker.close_wait_s": close_wait_s}).ready()
    stream.drain()
    assert standing(stream.read("alerts")) == [("ACME", "5Y", days[30], "raised")]
    closes = [(signal["entity"], signal["time"][:10]) for signal in stream.read("signals") if signal["closing"]]
    assert sorted(closes) == [(name, day) for name in ("ACME", "Acme") for day in days]


def test_ratings_and_share_prices_reach_the_detector_before_the_quotes_that_follow_them(stream, monitor):
    days = weekdays(80)
    paths = {f"N{n}": np.geomspace(100, 100 if n else 135, 80) for n in range(8)}
    quotes = in_order(*(quotes_of(name, days, path, group="g") for name, path in paths.items()))
    rating = {"kind": "rating", "agency": "S&P"}
    ratings = [rating | {"time": days[0], "entity": name.lower(), "rating": "A"} for name in paths]
    ratings.append(rating | {"time": days[30], "entity": "n0", "rating": "A-", "previous": "A"})
    shares = [
        {"time": day, "entity": name, "price": 50 * (0.98**n if name == "N0" else 1)}
        for n, day in enumerate(days)
        for name in paths
    ]
    stream.send("credit-events", ratings)
    stream.send("shares", [*shares, shares[0] | {"price": -1}])
    stream.send("quotes", quotes)
    stream.drain()
    files = "--events", stream.save("ratings", ratings), "--shares", stream.save("shares", shares)
    expected = standing(stream.run("replay", stream.save("quotes", quotes), *files))
    assert standing(stream.read("alerts")) == expected != standing(stream.run("replay", stream.save("quotes", quotes)))
    assert [rejection["reason"] for rejection in stream.read("rejected")] == ["price"]
