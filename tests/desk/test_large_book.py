"""A book that spans several reads and blocks, and the limits on what is exported."""

import random

import pytest
from redis import Redis

from tests.desk.rig import serving
from tests.rig.commands import wait_until
from tests.view.rig import day, send, stage

SIZE = 2_500
DRAW = random.Random(0)
BOOK = [
    stage(
        f"L{n}",
        "Big" if n % 10 else f"Small {n % 7}",
        30,
        DRAW.randint(1, 3),
        ead=DRAW.randrange(50),
        reasons=[f"r{n}"],
    )
    for n in DRAW.sample(range(SIZE), SIZE)
]
MONTH_END = day(30)[:10]


@pytest.fixture(scope="module")
def desk(view):
    cluster, redis_url = view
    send(cluster, stages=BOOK)
    with serving(redis_url, cluster.settings) as desk:
        wait_until(lambda: desk.get("instruments").json["total"] == SIZE)
        yield desk


@pytest.mark.parametrize("when", [{}, {"as_of": MONTH_END}])
@pytest.mark.parametrize("reverse", [False, True])
def test_a_page_has_the_whole_events_of_its_place_in_the_order(desk, when, reverse):
    ordered = sorted(BOOK, key=lambda each: (each["ead"] if reverse else -each["ead"], each["instrument"]))
    page = desk.items("instruments", sort="ead", reverse=str(reverse).lower(), offset=1_234, **when)
    assert [each["reasons"] for each in page] == [each["reasons"] for each in ordered[1_234:1_334]]


def test_a_name_with_more_instruments_than_one_read_has_them_all(desk):
    assert desk.get("instruments", entity="Big").json["total"] == 2_250


def test_an_export_past_the_limit_is_refused_and_a_filtered_one_is_not(desk, monkeypatch):
    for module in ("route", "routes.book"):
        monkeypatch.setattr(f"stream_app.desk.{module}.MOST_EXPORTED", 2_000)
    assert "may have 2,000 rows, and this has 2,500" in desk.get("instruments", format="csv").json["error"]
    assert "up to 2,000 instruments, and the book has 2,500" in desk.get("report").json["error"]
    rows = desk.get("instruments", format="csv", stage=3).body.splitlines()
    assert len(rows) - 1 == sum(each["stage"] == 3 for each in BOOK)


def test_an_instrument_that_moves_or_is_repaid_is_listed_once_or_not_at_all(desk, view):
    def names():
        return [each["entity"] for each in desk.items("instruments", search="L249", sort="instrument")[1:]]

    send(view[0], stages=[stage("L2491", "Other", 31), stage("L2492", "Big", 31, None, kind="derecognised")])
    wait_until(lambda: names() == ["Small 5", "Other", *["Big"] * 7])


def test_during_a_rebuild_an_override_is_put_off_and_never_judged_on_part_of_the_book(desk, view):
    def instruments():
        answer = desk.get("overrides/preview", entity="Big", stage=3)
        answers.add(count := answer.json.get("instruments", answer.status))
        return count

    answers = set()
    whole = instruments()
    with Redis.from_url(view[1]) as redis:
        redis.flushall()
    wait_until(lambda: instruments() == whole, every_s=0.01)
    assert answers - {503} == {whole}
