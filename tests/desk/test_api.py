"""The API, from events on Kafka to its answers, and from its actions to events on Kafka."""

import csv
import io
import json
import socket
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

import pytest
from jsonschema import Draft202012Validator

from stream_app.desk.kafka_link import KafkaLink
from stream_app.desk.mirror import Mirror
from stream_app.desk.server import build_app
from stream_app.desk.settings import DeskSettings
from stream_app.kafka.settings import KafkaSettings
from stream_app.kafka.topics import Topic
from stream_app.staging.settings import StagingSettings
from tests.desk.rig import ANALYST, APPROVER, TOKENS, serving
from tests.rig.commands import wait_until
from tests.rig.topics import read_events
from tests.view.rig import alert, day, exposure, heartbeat, review, send, signal, stage

pytestmark = pytest.mark.smoke

FORMULA = '=HYPERLINK("x")/..;@A1'
WORST_FIRST = ["Traded", "Lent", "Seen", "Near", "Private", FORMULA]


@pytest.fixture(scope="module")
def desk(view):
    cluster, redis_url = view
    send(
        cluster,
        alerts=[alert(entity=name, on=1, episode=name) for name in ("Lent", "Traded", "Seen")],
        signals=[
            signal("Near", 1, statistic=6, group="banks", spread_bp=90, previous_close_bp=100),
            signal(FORMULA, 2, pd_source="merton", spread_bp=300),
        ],
        stages=[
            stage("L1", "Lent", stage=2, ead=1000.10, ecl=50.05),
            stage("L2", "Lent", ead=800, currency="EUR"),
            stage("L3", "Traded", ead=500),
            stage("L4", "Seen", ead=9000.20),
            stage("L5", "Private", stage=None, ead=70, pd_source=None),
            stage("L6", "Private", ead=30, pd_source="rating"),
        ],
        exposures=[exposure("Traded", ead=700)],
        reviews=[review(entity="Seen", episode="Seen"), review(entity="Reviewed only")],
        credit_events=[{"time": day(1), "entity": "Lent", "kind": "rating", "rating": "BB"}],
        heartbeats=[heartbeat()],
    )
    with serving(redis_url, cluster.settings) as desk:
        wait_until(lambda: names(desk) == WORST_FIRST and desk.row("Lent").get("rating"))
        yield desk


def names(desk, **query):
    return [row["entity"] for row in desk.get("names", **query).json["items"]]


def later(**delta):
    return (datetime.now(UTC) + timedelta(**delta)).isoformat()


def test_the_watchlist_is_searched_filtered_sorted_and_paged(desk):
    assert names(desk, search="EN") == ["Lent", "Seen"]
    assert names(desk, group="banks") == ["Near"]
    assert names(desk, status="unquoted") == ["Private"]
    assert names(desk, sort="spread_bp", limit=2) == [FORMULA, "Near"]
    first = desk.get("names", sort="entity", limit=4).json
    rest = desk.get("names", sort="entity", limit=4, offset=first["next_offset"]).json
    assert [row["entity"] for row in first["items"] + rest["items"]] == sorted(WORST_FIRST)
    assert (rest["total"], rest["next_offset"]) == (6, None)


def test_a_row_shows_its_source_and_keeps_currencies_and_counterparty_exposure_apart(desk):
    assert desk.row("Lent")["ead"] == {"USD": 1000.10, "EUR": 800}
    assert [desk.row("Traded")[field]["USD"] for field in ("ead", "ecl", "counterparty_ead")] == [500, 10, 700]
    assert [desk.row(name)["pd_source"] for name in ("Near", FORMULA, "Private")] == ["cds", "merton", "rating"]
    assert (desk.row("Near")["nearness"], desk.row("Near")["change_bp"]) == (0.75, -10)
    assert desk.row("Private")["unassessed"] == 1


def test_exchange_rates_order_the_watchlist(desk, view):
    with serving(view[1], view[0].settings, fx={"EUR": 2}) as weighted:
        assert names(weighted)[:2] == ["Lent", "Traded"]


def test_the_headline_adds_up(desk):
    summary = desk.get("summary").json
    assert summary["market_time"] == day(2)
    assert [summary["counts"][count] for count in ("names", "alarm", "new", "near", "unquoted")] == [6, 3, 2, 1, 1]
    euros, dollars = summary["book"]
    assert euros["stages"] == [{"stage": 1, "instruments": 1, "ead": 800, "ecl": 10}]
    assert [tuple(each.values()) for each in dollars["stages"]] == [
        (1, 3, 9530.20, 30),
        (2, 1, 1000.10, 50.05),
        (None, 1, 70, None),
    ]
    assert dollars["counterparty_ead"] == 700


def test_csv_has_every_row_and_no_formula(desk):
    answer = desk.get("names", format="csv", limit=1)
    rows = list(csv.DictReader(io.StringIO(answer.body.decode("utf-8-sig"))))
    assert answer.headers["Content-Disposition"] == 'attachment; filename="names.csv"'
    assert [row["entity"] for row in rows] == [*WORST_FIRST[:-1], "'=HYPERLINK(\"x\")/..;'@A1"]
    assert (rows[1]["ead.USD"], rows[1]["ead.EUR"], rows[3]["change_bp"]) == ("1000.1", "800.0", "-10.0")


@pytest.mark.parametrize(
    ("path", "query", "status", "words"),
    [
        ("names", {"limit": 1001}, 400, "limit"),
        ("names", {"srot": "entity"}, 400, "srot"),
        ("name", {}, 400, "entity"),
        ("name", {"entity": "Reviewed only"}, 404, "no such name"),
        ("points", {"entity": "Near", "series": "1Y"}, 404, "no such series"),
        ("nothing", {}, 404, "not found"),
    ],
)
def test_a_bad_query_is_refused_with_its_cause(desk, path, query, status, words):
    answer = desk.get(path, **query)
    assert answer.status == status
    assert words in answer.json["error"]


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("reviews", {"action": "acknowledge", "author": "someone else"}, 400, "author"),
        ("reviews", {"action": "acknowledge", "episodes": ["an earlier one"]}, 409, "does not stand"),
        ("reviews", {"action": "acknowledge", "entity": "Near"}, 409, "does not stand"),
        ("reviews", {"action": "dismiss", "comment": " "}, 400, "needs a comment"),
        ("reviews", {"action": "comment", "comment": "x" * 4_001}, 400, "comment"),
        ("reviews", {"action": "comment", "comment": "x" * 70_000}, 413, "too large"),
        ("reviews", {"action": "snooze"}, 400, "until"),
        ("reviews", {"action": "snooze", "until": "tomorrow"}, 400, "until"),
        ("reviews", {"action": "snooze", "until": "2020-01-01"}, 400, "90 days"),
        ("reviews", {"action": "rebase", "entity": "Private", "comment": "x"}, 409, "no quotes"),
        ("overrides", {"stage": 2, "reason": "x", "expires": day(1)}, 400, "after the market's time"),
        ("overrides", {"stage": 2, "reason": "x", "expires": day(9), "instrument": "L3"}, 404, "no such instrument"),
    ],
)
def test_a_bad_action_is_refused_with_its_cause(desk, path, body, status, words):
    answer = desk.post(path, **{"entity": "Lent", **body})
    assert answer.status == status
    assert words in answer.json["error"]


def test_actions_reach_kafka_with_no_broker_given(desk, view):
    cluster = view[0]
    (comment,) = desk.post("reviews", entity="Seen", action="comment", comment="Called them.").json
    override = desk.post("overrides", entity="Seen", stage=2, reason="Covenant", expires="2024-06-30").json
    assert comment in read_events(cluster.brokers, cluster.name(Topic.REVIEWS))
    assert override in read_events(cluster.brokers, cluster.name(Topic.CREDIT_EVENTS))
    assert (override["kind"], override["time"], override["author"]) == ("override", day(2), comment["author"])
    wait_until(lambda: comment in [entry.get("review") for entry in desk.get("history", entity="Seen").json["items"]])


def test_an_action_that_kafka_did_not_take_is_not_reported_as_done(desk, view):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with serving(view[1], view[0].settings, broker="{}:{}".format(*deaf.getsockname())) as cut_off:
            answer = cut_off.post("reviews", entity="Lent", action="acknowledge")
    assert answer.status == 503
    assert "Nothing was recorded: cannot reach Kafka" in answer.json["error"]


def test_credentials_are_never_sent_to_an_address_from_redis(desk, view):
    secured = KafkaSettings(prefix=view[0].settings.prefix, sasl_mechanism="PLAIN", username="u", password="p")
    with serving(view[1], secured) as other:
        assert "needs --broker" in other.get("summary").json["actions_off"]
        assert other.post("reviews", entity="Lent", action="acknowledge").status == 503


def test_the_openapi_document_describes_the_real_routes_and_their_answers(desk, view):
    document = desk.get("openapi.json").json
    app = build_app(Mirror(None, DeskSettings()), KafkaLink(None, KafkaSettings()), None, StagingSettings())
    served = {(r.resource.canonical, r.method.lower()) for r in app.router.routes() if "/api/" in r.resource.canonical}
    assert served == {(path, method) for path, methods in document["paths"].items() for method in methods}

    def check(value, schema):
        Draft202012Validator.check_schema(schema := {**schema, "components": document["components"]})
        Draft202012Validator(schema).validate(value)

    headers = {"Authorization": f"Bearer {ANALYST}", "Content-Type": "application/json"}
    second = {"Authorization": f"Bearer {APPROVER}"}
    override = {"entity": "Seen", "stage": 2, "reason": "x", "expires": day(30)}
    queries = {"entity": "Seen", "search": "L", "stage": 2, "as_of": "2024-01-01"}
    with serving(view[1], view[0].settings, tokens=TOKENS) as secured:
        proposal = secured.post("overrides", second, **override, as_of="2024-01-02").json["id"]
        secured.post("overrides", second, **override | {"entity": "Traded"})
        bodies = {
            "review": {"entity": "Seen", "action": "acknowledge"},
            "override": override,
            "assign": {"entity": "Seen", "analyst": "analyst-2"},
            "catch_up": {"until": day(0)},
            "withdraw": {
                "override": secured.get("overrides", second, entity="Traded").json["items"][0]["id"],
                "reason": "x",
            },
            "sign_off": {"as_of": "2024-01-01"},
            "approve": {"proposal": proposal, "approve": False, "comment": "No"},
        }
        for path, method in sorted(served, key=lambda route: route[1] == "get"):
            operation = document["paths"][path][method]
            needed = [each["name"] for each in operation.get("parameters", ()) if each["required"]]
            query = "?" + urlencode({name: queries[name] for name in needed})
            if body := bodies.get(operation["operationId"]):
                check(body, operation["requestBody"]["content"]["application/json"]["schema"])
            with secured.open(method.upper(), path + query, body and json.dumps(body), headers) as response:
                assert response.status < 300, (path, response.read())
                kind, content = (
                    response.headers.get_content_type(),
                    operation["responses"][str(response.status)]["content"],
                )
                if kind == "text/event-stream":
                    check(next(secured.events(response))[1], content[kind]["schema"])
                elif kind == "application/json":
                    check(json.load(response), content[kind]["schema"])
            assert kind in content
            if "text/csv" in content:
                exported = secured.request("GET", f"{path}{query}&format=csv", headers=headers)
                assert exported.headers.get_content_type() == "text/csv"
            refusal = secured.request(method.upper(), path)
            assert refusal.status == 401
            check(refusal.json, operation["responses"]["default"]["content"]["application/json"]["schema"])


def test_a_snooze_ends_by_itself_and_never_hides_a_new_alarm(desk, view):
    def standing():
        return desk.get("names", search="Seen").json["items"][0]["review"]

    with desk.open("GET", "stream") as response:
        assert desk.post("reviews", entity="Seen", action="snooze", until=later(seconds=3)).status == 201
        reviews = (update["rows"]["Seen"]["review"] for _, update in desk.events(response) if "Seen" in update["rows"])
        assert "snoozed" in reviews
        assert next(reviews) == "new"
    desk.post("reviews", entity="Seen", action="snooze", until=later(days=1))
    wait_until(lambda: standing() == "snoozed")
    send(view[0], alerts=[alert(entity="Seen", on=2, episode="Seen 1Y", tenor="1Y")])
    wait_until(lambda: standing() == "new")
    assert len(desk.post("reviews", entity="Seen", action="confirm").json) == 2
    wait_until(lambda: standing() == "confirmed")


def test_a_stream_that_is_taken_up_again_has_every_alert_that_it_missed(desk, view):
    def first_event(**headers):
        with desk.open("GET", "stream", headers=headers) as response:
            cursor, update = next(desk.events(response))
        return cursor, {arrival["alert"]["id"] for arrival in update["alerts"]}

    cursor, before = first_event()
    missed = [alert("market-stress", "portfolio", episode=f"m{n}") for n in range(300)]
    send(view[0], alerts=missed)
    wait_until(lambda: desk.get("alerts", kind="market-stress").json["total"] == 300)
    assert first_event(**{"Last-Event-ID": cursor})[1] == {each["id"] for each in missed}
    assert first_event(**{"Last-Event-ID": "from before a rebuild"})[1] == before | {each["id"] for each in missed}
    assert len(first_event()[1]) == 200
