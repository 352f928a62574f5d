"""The worker, end to end, fed by clients that are not ours."""

import base64
import csv
import json
import re
from datetime import UTC, datetime, timedelta

import pytest
import redis

from tests.faults.market import make_market
from tests.faults.verdict import judge, transfers
from tests.rig.commands import http_get
from tests.rig.stream import by_id, copies

MONITOR = ("--roles", "monitor")


def read_quotes(path):
    with path.open() as file:
        return [row | {"spread_bp": float(row["spread_bp"])} for row in csv.DictReader(file)]


def daily(entity, spreads, first="2024-01-01", **fields):
    days = (datetime.fromisoformat(first) + timedelta(n) for n in range(len(spreads)))
    return [
        {"time": str(day.date()), "entity": entity, "spread_bp": s, **fields}
        for day, s in zip(days, spreads, strict=True)
    ]


@pytest.mark.apache_kafka
@pytest.mark.timeout(1_200)
@pytest.mark.parametrize(("first", "last"), [(2007, 2008), (2000, 2018)])
def test_two_workers_give_the_alerts_of_replay_on_the_panel(stream, reference_data, redis_url, first, last):
    quotes = [q for q in read_quotes(reference_data / "panel" / "quotes.csv") if first <= int(q["time"][:4]) <= last]
    heading, *days = (reference_data / "curves" / "us-treasury.csv").read_text().splitlines(keepends=True)
    (treasury := stream.folder / "treasury.csv").write_text("".join([heading, *days[::100]]))
    curves = [curve for curve in stream.run("convert", treasury) if curve["time"] > "2008"]  # So both models price.
    stream.settings["worker.feed_wait_s"] = 1e10  # On a slow machine, the backlog outlasts the default.
    workers = [stream.start("--redis", redis_url), stream.start("--redis", redis_url)]
    stream.wait_for(lambda: all(worker.is_ready() for worker in workers), "both workers")
    stream.send("curves", curves)
    stream.send("quotes", quotes)
    stream.drain(1_000)
    alerts = stream.read("alerts")
    replayed = stream.run("replay", stream.save("quotes", quotes), "--curves", stream.save("curves", curves))
    assert by_id(alerts) == by_id(replayed)
    assert copies(alerts) == 0
    assert {alert["model"] for alert in alerts if alert["kind"] == "raised"} == {"isda", "postponed"}
    assert all(worker.metric("cds_alarm_quotes_total") for worker in workers)

    last = {alert["entity"]: alert["kind"] for alert in alerts if alert["kind"] in ("raised", "cleared")}
    names = {quote["entity"] for quote in quotes}
    in_alarm = {entity for entity, kind in last.items() if kind == "raised"}
    with redis.Redis.from_url(redis_url, decode_responses=True) as view:

        def statuses_are_right():
            statuses = view.hgetall(f"{stream.prefix}:view:status")
            return statuses.keys() == names and {name for name in statuses if statuses[name] == "alarm"} == in_alarm

        stream.wait_for(statuses_are_right, "the view")


def test_the_stages_of_aig_are_those_of_the_files_also_when_alerts_come_twice(stream, reference_data):
    aig, terms = reference_data / "aig.csv", {"entity": "AIG", "principal": 1e6, "coupon_pct": 5}
    bonds = [
        {"instrument": "old", "recognised": "2006-09-01", "maturity": "2016-09-01", **terms},
        {"instrument": "new", "recognised": "2009-05-01", "maturity": "2019-05-01", **terms},
    ]
    stream.start().ready()
    stream.send("instruments", bonds)
    stream.send("quotes", [quote for quote in read_quotes(aig) if quote["time"] <= "2010-07-01"])
    stream.drain()
    once = list(stream.read("stages"))
    stream.send("alerts", list(stream.read("alerts")))
    stream.drain()
    assert stream.read("stages") == once

    for as_of, expected in (
        ("2007-05-31", {"old": 1}),
        ("2008-08-29", {"old": 2}),
        ("2010-06-30", {"old": 2, "new": 1}),
    ):
        from_files = stream.run("stage", stream.save("bonds", bonds), aig, "--as-of", as_of)
        streamed = {stage["instrument"]: stage["stage"] for stage in once if stage["time"][:10] <= as_of}
        assert streamed == {stage["instrument"]: stage["stage"] for stage in from_files} == expected
    assert transfers(once)


@pytest.mark.parametrize("keys", ["none", "two hashes"])
def test_a_name_has_one_cusum_however_its_quotes_are_keyed(stream, keys):
    market = make_market()
    market.days = [day[-24:] for day in market.days]  # Without a key, a day's ticks could raise in another order.
    stream.start(*MONITOR).ready()
    stream.send("curves", market.curves)
    if keys == "none":
        stream.send("quotes", [(None, quote, n % 7 % 4) for n, quote in enumerate(market.quotes)])
    else:
        for n, partitioner in enumerate(["consistent", "murmur2"]):
            quotes = [quote for day in market.days[80 * n : 80 * n + 80] for quote in day]
            stream.send("quotes", quotes, {"partitioner": partitioner})
    judge(stream, market, staging=False)


@pytest.mark.smoke
def test_bad_records_are_rejected_with_their_bytes_and_the_stream_goes_on(stream):
    good = daily("Acme", [100, 101, 100, 101, 100, 250])
    quote = {"time": "2024-01-05T23:59:59.5Z", "entity": "Acme", "spread_bp": 900}
    far = (datetime.now(UTC) + timedelta(days=30)).isoformat()
    bad = [
        ("malformed", b"not JSON"),
        ("malformed", b""),
        ("malformed", b'{"time": "2024-01-05", "entity": "Acme", "spread_bp": NaN}'),
        ("malformed", b'{"time": "2024-01-05", "entity": "\xff", "spread_bp": 1}'),
        ("malformed", b'{"extra": ' + b"[" * 30_000 + b"]" * 30_000 + b"}"),
        ("field", {"time": "2024-01-05", "spread_bp": 1}),
        ("field", {"time": "2024-01-05", "entity": "Acme"}),
        ("price", quote | {"spread_bp": 0}),
        ("price", quote | {"spread_bp": -5}),
        ("crossed", quote | {"bid_bp": 901, "ask_bp": 899}),
        ("future", quote | {"time": far}),
        ("name", quote | {"entity": "x" * 201}),
        ("too-large", quote | {"note": "x" * 70_000}),
        ("no-intensity", quote | {"spread_bp": None, "upfront_pct": 95, "coupon_bp": 100}),
    ]
    values = [value if isinstance(value, bytes) else json.dumps(value).encode() for _, value in bad]
    worker = stream.start().ready()
    stream.send("quotes", [*good[:5], *(("Acme", value) for value in values), good[4], good[1], good[5]])
    stream.send("curves", [{"time": "2024-01-01", "currency": "USD", "kind": "zero", "points": []}])
    stream.send("instruments", [{"instrument": "Bond", "entity": "Acme"}])
    stream.drain()

    rejected = sorted(stream.read("rejected"), key=lambda rejection: (rejection["topic"], rejection["offset"]))
    assert [r["topic"] for r in rejected[:2]] == [stream.topic("curves"), stream.topic("instruments")]
    assert [(r["reason"], base64.b64decode(r["value"]), r["offset"]) for r in rejected[2:]] == [
        (reason, value, 5 + n) for n, ((reason, _), value) in enumerate(zip(bad, values, strict=True))
    ]
    assert stream.read("alerts") == stream.run("replay", stream.save("good", good)) != []
    assert worker.metric("cds_alarm_rejected_total", reason="price") == 2
    assert worker.metric("cds_alarm_quotes_dropped_total", reason="duplicate") == 2
    assert worker.metric("cds_alarm_series", state="alarm") == 1
    assert worker.metric("cds_alarm_tick_to_alert_seconds_count") == 1
    assert [http_get(worker.port, path)[0] for path in ("/table/", "/router/")] == [404, 404]
    assert stream.run("tail", "alerts", "--no-follow", "--broker", stream.broker) == stream.read("alerts")


def test_a_flood_of_bad_records_is_an_alert_and_is_not_copied_whole(stream):
    quotes = daily("Acme", [100 + n % 2 for n in range(1_000)] + [250], first="2020-01-01")
    stream.start(*MONITOR).ready()
    stream.send("quotes", [("Acme", b"<xml/>")] * 15_000)
    stream.wait_for(lambda: stream.read("alerts"), "the flood alert")
    stream.send("quotes", quotes)
    stream.drain()
    alerts = {alert["kind"]: alert for alert in stream.read("alerts")}
    assert sorted(alerts) == ["flood", "flood-over", "raised"]
    assert alerts["flood-over"]["episode"] == alerts["flood"]["id"]
    assert len(stream.read("rejected")) == 99 + 10_000


def test_a_worker_stops_reporting_on_the_floods_of_partitions_that_it_hands_over(stream):
    workers = [stream.start(*MONITOR).ready(), stream.start(*MONITOR).ready()]

    def each_is_reported_once():
        pages = [http_get(worker.port, "/metrics")[1] for worker in workers]
        gauges = [re.findall(r'^cds_alarm_flood\{partition="(\d)",topic=".*\.quotes"', page, re.M) for page in pages]
        return all(gauges) and sorted(gauges[0] + gauges[1]) == list("0123")

    assert stream.wait_for(each_is_reported_once, "the hand-over")


def test_a_rebase_clears_the_alarm_and_a_series_over_the_limit_is_rejected(stream):
    stream.start(*MONITOR, settings={"kafka.partitions": 1, "worker.max_series": 1}).ready()
    stream.send("quotes", daily("Acme", [100, 101, 100, 101, 100, 250]))
    (raised,) = stream.wait_for(lambda: stream.read("alerts"), "the alarm")
    review = {"id": "1", "time": "2024-01-07", "entity": "Acme", "author": "analyst", "action": "rebase"}
    stream.send("reviews", [review])
    stream.send("quotes", daily("Other", [100], first="2024-01-06"))
    stream.wait_for(lambda: len(stream.read("alerts")) == 2 and stream.read("rejected"), "the rebase")
    assert (stream.read("alerts")[1]["kind"], stream.read("alerts")[1]["episode"]) == ("cleared", raised["id"])
    assert stream.read("rejected")[0]["reason"] == "too-many-series"


@pytest.mark.smoke
def test_idle_partitions_do_not_hold_up_an_alarm_within_the_day(stream):
    stream.start(*MONITOR).ready()
    stream.send("quotes", daily("Acme", [100, 101, 100, 101, 100]))
    ticks = [{"time": f"2024-01-08T10:00:0{n}Z", "entity": "Acme", "spread_bp": 300} for n in range(4)]
    stream.send("quotes", ticks)
    (alert,) = stream.wait_for(lambda: stream.read("alerts"), "the alarm")
    assert (alert["kind"], alert["time"][:13]) == ("raised", "2024-01-08T10")
    stream.wait_for(
        lambda: [s for s in stream.read("signals") if not s["closing"] and s["status"] == "alarm"], "a snapshot"
    )
