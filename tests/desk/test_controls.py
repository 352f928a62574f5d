"""Overrides, approval, the audit trail and the month end: through the API, from events on Kafka."""

import csv
import io
import random
from datetime import date, timedelta

import msgspec
import openpyxl
import pytest
from redis import Redis

from stream_app.events.stage import Stage
from stream_app.events.times import day_of_date
from stream_app.kafka.topics import Topic
from stream_app.staging.reporting.disclosure import totals
from stream_app.staging.reporting.ledger import positions_on, standing_events
from tests.desk.rig import ANALYST, APPROVER, READER, TOKENS, serving, wait_for_view
from tests.rig.commands import wait_until
from tests.rig.topics import read_events
from tests.view.rig import day, signal, stage

pytestmark = pytest.mark.smoke

TODAY = 99  # 9 April 2024.
BY_STAGE = {"ecl_stage_1": 10.0, "ecl_stage_2": 80.0, "ecl_stage_3": 600.0}


@pytest.fixture(scope="module")
def desk(view):
    with serving(view[1], view[0].settings, tokens=TOKENS, approval=True, longest_override_days=92) as desk:
        yield desk.used_by(ANALYST)


@pytest.fixture
def lend(desk, given):
    """To a name in Stage 2, at the end of March."""

    def send(name, **fields):
        loan = stage(f"{name}-1", name, 90, **{"stage": 2, "ecl": 80, **BY_STAGE, **fields})
        given(desk, stages=[loan], signals=[signal(name, TODAY, baseline=0.0083)])

    return send


def propose(desk, entity, **terms):
    return desk.post(
        "overrides", **{"entity": entity, "stage": 1, "reason": "Guaranteed", "expires": day(120), **terms}
    )


def approve(desk, proposal, token=APPROVER):
    return desk.used_by(token).post("approvals", proposal=proposal.json["id"], approve=True)


def published(view, topic, entity):
    return [each for each in read_events(view[0].brokers, view[0].name(topic)) if each["entity"] == entity]


def states(desk, entity):
    return [line["state"] for line in desk.items("overrides", entity=entity)]


def test_the_book_at_any_date_is_the_reports_though_only_a_stretch_of_the_topic_is_read(desk, given):
    draw, events, last = random.Random(1), [], {}
    for on in range(-700, -300):
        number = draw.randrange(on // 40, on // 40 + 4)  # Instruments come and go.
        previous, sequence = last.get(number, (on - 1, 0))
        when = on - draw.choice((0, 0, 0, 0, 70))
        kind = "derecognised" if draw.random() < 0.1 else "remeasured"
        terms = {"id": f"h{on}", "kind": kind, "sequence": sequence + 1, "restated": when <= previous}
        events.append(stage(f"H{number}", "History", when, draw.randint(1, 3), ecl=draw.random() * 99, **terms))
        last[number] = when, sequence + 1
    given(desk, stages=[*events[:200], *events[190:]])  # A worker that recovers sends some again.
    histories = standing_events(msgspec.convert(events, list[Stage]))
    for as_of in (date(2022, 1, 1) + timedelta(days) for days in range(0, 500, 41)):
        expected = totals(positions_on(histories, day_of_date(as_of)))
        assert desk.get("book", as_of=as_of).json["totals"] == msgspec.to_builtins(expected)


def test_an_override_is_previewed_approved_by_another_registered_and_withdrawn(desk, view, lend):
    lend("Acme")
    preview = desk.get("overrides/preview", entity="Acme", stage=1).json
    assert (preview["ecl_before"], preview["ecl_after"], preview["moved"]) == ({"USD": 80}, {"USD": 10}, 1)

    proposal = propose(desk, "Acme")
    assert (proposal.status, states(desk, "Acme"), desk.row("Acme")["proposals"]) == (202, ["proposed"], 1)
    assert [approve(desk, proposal, token).status for token in (ANALYST, READER)] == [403, 403]
    assert published(view, Topic.CREDIT_EVENTS, "Acme") == []

    approval = approve(desk, proposal).json
    (event,) = published(view, Topic.CREDIT_EVENTS, "Acme")
    assert [event[field] for field in ("author", "approver", "time", "entered")] == [
        "analyst-1",
        "analyst-2",
        day(TODAY),
        approval["time"],
    ]
    assert (states(desk, "Acme"), desk.row("Acme")["overrides"], approve(desk, proposal).status) == (
        ["in-force"],
        1,
        409,
    )

    approve(desk, desk.post("withdrawals", override=proposal.json["id"], reason="It has lapsed"))
    assert published(view, Topic.CREDIT_EVENTS, "Acme")[1]["kind"] == "override-withdrawn"
    assert (states(desk, "Acme"), desk.row("Acme").get("overrides")) == (["withdrawn"], None)

    exported = desk.get("audit", entity="acme", format="csv").body.decode("utf-8-sig")
    rows = list(csv.DictReader(io.StringIO(exported)))[::-1]
    assert [(row["author"], row["action"], row["step"]) for row in rows] == [
        ("analyst-1", "override", "proposed"),
        ("analyst-2", "override", "approved"),
        ("analyst-1", "withdraw", "proposed"),
        ("analyst-2", "withdraw", "approved"),
    ]
    assert [rows[1][column] for column in ("before.stage", "after.stage", "before.ecl.USD", "after.ecl.USD")] == [
        "2",
        "1",
        "80.0",
        "10.0",
    ]
    assert len(desk.items("audit", entity="Acme", author="analyst-2", action="withdraw")) == 1
    assert desk.items("audit", to="2020-01-01") == []


def test_the_preview_lifts_no_default_out_of_stage_3(desk, lend):
    lend("Failed", stage=3, ecl=600, reasons=["default: in default since 2024-03-01"])
    preview = desk.get("overrides/preview", entity="Failed", stage=1).json
    assert (preview["ecl_after"], preview["refused"], preview["moved"]) == ({"USD": 600}, 1, 0)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"expires": "2099-12-31"}, "92 days at most, so this one must expire by 2024-07-10"),
        ({"as_of": "2024-04-30"}, "within the 45 days up to 2024-04-09"),
        ({"reason": " "}, "needs a reason"),
    ],
)
def test_an_override_outside_the_rules_is_refused(desk, lend, terms, words):
    lend("Ruled")
    assert words in propose(desk, "Ruled", **terms).json["error"]


def test_a_re_basing_waits_for_approval_and_a_rejected_one_never_reaches_the_monitor(desk, view, lend):
    lend("Based")
    first, second = (desk.post("reviews", entity="Based", action="rebase", comment="New normal") for _ in range(2))
    assert (first.status, first.json["before"]["baseline_bp"], first.json["after"]["baseline_bp"]) == (202, 50, 100)
    assert desk.post("approvals", proposal=first.json["id"], approve=False, comment="Twice").status == 201
    assert published(view, Topic.REVIEWS, "Based") == []
    approve(desk, second)
    (review,) = published(view, Topic.REVIEWS, "Based")
    assert (review["action"], review["author"], review["approver"]) == ("rebase", "analyst-1", "analyst-2")


def test_an_override_written_straight_to_the_topic_is_shown_as_such_and_can_be_replaced_or_expire(desk, given, lend):
    lend("Direct")
    event = {
        "entity": "Direct",
        "kind": "override",
        "stage": 1,
        "author": "a script",
        "reason": "x",
        "approver": "nobody",
    }
    spans = [(10, 20), (30, 9_000), (40, 9_000), (200, 9_000)]
    refused = {**event, "time": day(50)}  # It has no expiry, so staging rejects it.
    given(desk, credit_events=[*({**event, "time": day(a), "expires": day(b)} for a, b in spans), refused])
    lines = sorted(desk.items("overrides", entity="Direct"), key=lambda line: line["time"])
    assert [(line["state"], line["via"]) for line in lines] == [
        (state, "topic") for state in ("expired", "replaced", "in-force", "scheduled")
    ]
    assert [entry["direct"] for entry in desk.items("audit", entity="Direct")] == [True] * 4


def test_a_signed_month_end_keeps_its_figures_through_a_restatement_and_the_loss_of_redis(desk, view, given, lend):
    def ecl(**query):
        return desk.get("book", as_of="2024-03-31", entity="Closing", **query).json["totals"][-1]["ecl"]

    def ecl_in_workbook(**query):
        sheet = openpyxl.load_workbook(io.BytesIO(desk.get("report", as_of="2024-03-31", **query).body))["Position"]
        titles = next(row for row in sheet.values if "instrument" in row)
        return next(row for row in sheet.values if "Closing-1" in row)[titles.index("ecl")]

    lend("Closing")
    back_dated = propose(desk, "Closing", as_of="2024-03-31")
    assert "Approve or reject it first" in desk.post("periods", as_of="2024-03-31").json["error"]
    assert approve(desk, back_dated).json["credit_event"]["time"] == "2024-03-31"
    outdated = desk.post("periods", as_of="2024-03-31")
    given(desk, stages=[stage("Closing-1", "Closing", 90, 1, ecl=10, sequence=1, restated=True)])
    assert "figures have changed" in approve(desk, outdated).json["error"]
    assert "has not reached" in desk.post("periods", as_of="2024-04-30").json["error"]
    assert approve(desk, desk.post("periods", as_of="2024-03-31")).status == 201
    assert "is signed off" in propose(desk, "Closing", as_of="2024-03-31").json["error"]

    given(desk, stages=[stage("Closing-1", "Closing", 90, 3, ecl=600, sequence=2, restated=True)])
    desk.post("assignments", entity="Closing", analyst="analyst-2")
    kept = {path: desk.get(path).json for path in ("audit", "overrides", "proposals", "periods")}
    with Redis.from_url(view[1]) as redis:
        redis.flushall()
    wait_for_view(desk, *view)
    wait_until(lambda: kept == {path: desk.get(path).json for path in kept})
    assert desk.row("Closing")["analyst"] == "analyst-2"
    assert (ecl(), ecl(restated="true"), ecl_in_workbook(), ecl_in_workbook(restated="true")) == (10, 600, 10, 600)
    (difference,) = desk.items("differences", as_of="2024-03-31")
    assert [difference[field] for field in ("instrument", "signed_stage", "stage", "ecl_change")] == [
        "Closing-1",
        1,
        3,
        590,
    ]


def test_the_book_is_filtered_sorted_and_totalled(desk, given):
    loans = [stage(f"S{n}", "Sorted", 90, 1 + n % 2, ead=100 * n, ecl=9 - n, currency="CHF") for n in range(1, 6)]
    given(desk, stages=loans)
    book = desk.get("book", currency="CHF", stage="2", sort="ead", limit=2).json
    assert [each["instrument"] for each in book["instruments"]["items"]] == ["S5", "S3"]
    assert [book["totals"][-1][field] for field in ("instruments", "gross", "ecl")] == [3, 900, 18]
    assert desk.items("instruments", search="sorted", sort="ecl", reverse="true")[0]["instrument"] == "S5"
    assert desk.get("book", as_of="2024-04-05", currency="CHF").json["older"] == 5
