"""What changed, what comes first, and whose name it is: through the API, from events on Kafka."""

from datetime import UTC, datetime

import pytest

from tests.desk.rig import ANALYST, APPROVER, TOKENS, serving
from tests.rig.commands import wait_until
from tests.view.rig import alert, day, rating, signal, stage, withdrawal

pytestmark = pytest.mark.smoke


@pytest.fixture(scope="module")
def desk(view):
    with serving(view[1], view[0].settings, tokens=TOKENS) as desk:
        yield desk.used_by(ANALYST)


def names(desk, **query):
    return [row["entity"] for row in desk.items("names", **query)]


def entities(items):
    return [each["entity"] for each in items]


def test_changes_are_those_since_a_date_or_since_each_user_last_looked(desk, given):
    given(
        desk,
        alerts=[alert(entity="Old", on=1, episode="old"), alert(entity="Over", on=1, episode="over")],
        stages=[stage("A", "Old", 1, ecl=10), stage("B", "Old", 1, ecl=20), stage("C", "Over", 1, ecl=5)],
        credit_events=[rating("Old", 0, "A"), rating("Old", 1, "BBB")],
    )
    first = desk.get("changes").json
    assert desk.post("changes/seen", until=first["until"]).status == 201
    assert not any(desk.get("changes").json["counts"].values())

    before = datetime.now(UTC).isoformat()
    given(
        desk,
        signals=[signal("Old", 20, status="alarm", episode="old")],
        alerts=[
            alert("worsened", "Old", 20, "old"),
            alert("cleared", "Over", 20, "over"),
            alert(entity="New", on=20, episode="new"),
            alert(entity="New", on=20, episode="new-1Y", tenor="1Y"),
            alert(entity="Late", on=5, episode="late", flags=["late"]),
            alert(entity="Wrong", on=19, episode="wrong"),
            withdrawal("Wrong", 20, "wrong"),
        ],
        stages=[
            stage("A", "Old", 19, 2, ecl=110.25, sequence=1),
            stage("B", "Old", 18, 2, ecl=500, sequence=1),
            stage("B", "Old", 18, 1, ecl=21, sequence=2, restated=True),
            stage("C", "Over", 19, None, kind="derecognised", sequence=1),
        ],
        credit_events=[rating("Old", 20, "BB"), rating("Over", 20, "AA", previous="A")],
    )
    for since, new in (({}, ["Late", "New"]), ({"since": before}, ["Late", "New"]), ({"since": "2024-01-10"}, ["New"])):
        changes = desk.get("changes", **since).json
        assert sorted(entities(changes["new_alarms"])) == new
        assert [entities(changes[kind]) for kind in ("worsened", "cleared", "withdrawn")] == [
            ["Old"],
            ["Over"],
            ["Wrong"],
        ]
        assert [(each["previous"], each["rating"]) for each in changes["downgrades"]] == [("BBB", "BB")]
        assert [(each["instrument"], each["previous_stage"], each["stage"]) for each in changes["stage_moves"]] == [
            ("A", 1, 2)
        ]
        assert changes["ecl_change"] == {"USD": 100.25 + 1 - 5}
        assert (changes["under_alarm"]["ead"], changes["complete"]) == ({"USD": 2000}, True)
    assert desk.used_by(APPROVER).get("changes").json["since"] == day(13)
    assert [each["id"] for each in desk.items("alerts", entity="Wrong")] == ["wrong-withdrawn"]


def test_risk_and_money_rank_together(desk, given):
    figures = {
        "Large": (143, 0.3, 50),
        "Plunging": (10_071, 0.6, 10),
        "Likely": (143, 0.6, 50),
        "Tiny": (10_071, 0.6, 0.01),
    }
    in_alarm = {"status": "alarm", "group": "ranked"}
    given(
        desk,
        signals=[
            signal(n, spread_bp=bp, downgrade_probability=p, episode=n, **in_alarm) for n, (bp, p, _) in figures.items()
        ],
        stages=[stage(name, name, ead=1e6 * millions) for name, (*_, millions) in figures.items()],
    )
    assert names(desk, group="ranked") == ["Plunging", "Likely", "Large", "Tiny"]


def test_a_review_is_of_the_alarm_as_it_was_seen_and_worsening_reopens_it(desk, given):
    given(desk, alerts=[alert(entity="Sliding", episode="s")])
    seen = desk.row("Sliding")["seen"]
    desk.post("reviews", entity="Sliding", action="dismiss", comment="Noise")
    wait_until(lambda: desk.row("Sliding")["review"] == "dismissed")
    given(desk, alerts=[alert("worsened", "Sliding", 3, "s", spread_bp=900)])
    assert [desk.row("Sliding")[field] for field in ("review", "reopened", "spread_bp")] == ["new", True, 900]
    assert desk.post("reviews", entity="Sliding", action="acknowledge", seen=seen).status == 409
    desk.post("reviews", entity="Sliding", action="acknowledge")
    wait_until(lambda: desk.row("Sliding")["review"] == "acknowledged")
    trail = [(each["before"], each["after"]) for each in desk.items("audit", entity="Sliding")]
    assert trail == [({"review": "new"}, {"review": state}) for state in ("acknowledged", "dismissed")]


def test_spellings_aliases_and_a_rename_make_one_name(desk, given):
    given(desk, credit_events=[rating("SOCIÉTÉ  GÉNÉRALE", grade="A"), rating("GLE", grade="A1", agency="Other")])
    given(
        desk,
        signals=[signal("Société Générale", ignored_sources=["stuck"])],
        stages=[stage("XS-0042", "Société Générale")],
    )
    given(desk, entities=[{"entity": "Société Générale", "aliases": ["GLE", "LEI-0001"], "analyst": "analyst-2"}])
    detail = desk.get("name", entity="gle").json
    assert (len(detail["ratings"]), detail["row"]["ignored_sources"]) == (2, ["stuck"])
    for search in ("societe gen", "lei-0001", "xs-0042"):
        assert names(desk, search=search) == ["Société Générale"]

    given(desk, entities=[{"entity": "Ørsted Bank", "aliases": ["Société Générale", "GLE"], "analyst": "analyst-2"}])
    assert (
        names(desk, analyst="analyst-2")
        == names(desk, search="orsted")
        == names(desk, search="societe")
        == ["Ørsted Bank"]
    )
    given(desk, signals=[signal("Ørsted Bank", 1, formerly="Société Générale")])
    assert [len(desk.items(path, entity="Ørsted Bank")) for path in ("points", "instruments", "history")] == [2, 1, 3]


def test_an_alias_that_changes_hands_takes_no_history_along_and_a_merged_name_keeps_its_book(desk, given):
    given(desk, signals=[signal("Elder"), signal("Younger")], stages=[stage("Y", "Younger")])
    given(desk, entities=[{"entity": "Elder", "aliases": ["TICK"]}])
    given(desk, entities=[{"entity": "Newcomer", "aliases": ["TICK"]}])
    assert (desk.row("Elder")["entity"], desk.row("TICK")) == ("Elder", {})
    given(
        desk, signals=[signal("Younger", 1, formerly="Elder")], entities=[{"entity": "Younger", "aliases": ["Elder"]}]
    )
    assert sorted(names(desk, search="younger")) == ["Younger", "Younger (merged)"]
    assert (desk.row("Younger")["time"], desk.row("Younger")["family"]["ead"]) == (day(1), {"USD": 1000})


def test_a_retired_name_leaves_the_watchlist_unless_something_is_lent_to_it(desk, given):
    retired = [{"entity": name, "retired": True, "group": "gone"} for name in ("Merged", "Indebted")]
    given(desk, signals=[signal("Merged"), signal("Indebted")], stages=[stage("I", "Indebted")], entities=retired)
    assert (names(desk, group="gone"), names(desk, retired="true")) == (["Indebted"], ["Indebted", "Merged"])


def test_a_parent_rolls_up_its_subsidiaries_and_proxies(desk, given):
    parents = {"Bank": "Holding", "Lessor": "BANK", "Egg": "Hen", "Hen": "Egg"}
    given(
        desk,
        entities=[{"entity": name, "parent": parent} for name, parent in parents.items()],
        alerts=[alert(entity="Bank", episode="bank")],
        stages=[
            stage("P1", "Bank", ead=100),
            stage("P2", "Bank", ead=200, stage=2),
            stage("P3", "Lessor", ead=40, currency="EUR"),
            stage("P5", "Egg", ead=1),
            stage("P6", "Hen", ead=2),
            stage("P4", "Caterer", ead=7, pd_source="proxy", pd_detail="Bank senior USD cds"),
        ],
    )
    family = desk.row("Holding")["family"]
    assert (family["names"], family["in_alarm"], family["ead"]) == (4, 1, {"EUR": 40, "USD": 307})
    assert (desk.row("Bank")["stages"], desk.row("Caterer")["parent"]) == ([1, 2], "Bank")
    assert desk.get("summary").json["under_alarm"]["members_ead"] == {"EUR": 40, "USD": 7}
    assert desk.row("Hen")["family"]["ead"] == {"USD": 3}  # A circle is cut, and counts nothing twice.
    given(desk, entities=[{"entity": "Lessor"}])
    assert desk.row("Holding")["family"]["ead"] == {"USD": 307}


def test_an_assigned_alarm_goes_back_to_the_names_analyst_when_it_clears(desk, given):
    given(desk, alerts=[alert(entity="Owned", episode="o")], entities=[{"entity": "Owned", "analyst": "owner"}])
    desk.post("assignments", entity="Owned", analyst="cover")
    assert desk.post("assignments", entity="Owned", analyst="urgent", episodes=["o"], due="2030-01-31").status == 201
    assert (names(desk, analyst="urgent"), desk.row("Owned")["due"]) == (["Owned"], "2030-01-31")
    given(desk, alerts=[alert("cleared", "Owned", 1, "o")])
    assert desk.row("Owned")["analyst"] == "cover"
    desk.post("assignments", entity="Owned", analyst=None)
    assert desk.row("Owned")["analyst"] == "owner"


def test_a_chart_has_every_close_and_the_median_of_the_peers(desk, given):
    closes = [signal("Long", on, group="peers") for on in range(-700, 0)]
    peers = [signal(f"Peer {bp}", on, spread_bp=bp, group="peers") for bp in (10, 20, 90) for on in (-2, -1)]
    given(desk, signals=[*closes, *peers])
    chart = desk.get("chart", entity="Long", peers="true").json
    assert (desk.get("points", entity="Long").json["total"], chart["peers_bp"][-3:]) == (700, [None, 20, 20])
