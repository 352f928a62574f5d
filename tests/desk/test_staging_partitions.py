"""What the desk makes of staging's heartbeats, one for each partition."""

from datetime import date

import msgspec
import pytest

from stream_app.clock import now
from stream_app.desk.health import has_staged, health_of
from stream_app.desk.month_end import reached_month_end
from stream_app.desk.settings import DeskSettings
from stream_app.events.heartbeat import Heartbeat
from stream_app.events.times import day_of_date
from stream_app.view.reader import ViewHead
from tests.view.rig import heartbeat

JULY = {"market_time": "2024-07-02"}


def head_with(*partitions, **meta):
    """None stands for a partition that has never sent a heartbeat."""
    staging = {"role": "staging", "partitions": len(partitions)}
    beats = [heartbeat(partition=n, **staging | own) for n, own in enumerate(partitions) if own is not None]
    beats = msgspec.convert([heartbeat(**JULY), *beats], list[Heartbeat])
    return ViewHead({"behind": "0", **meta}, True, beats, [], [], None, True, book_day=day_of_date(date(2024, 7, 2)))


def problems(head):
    return " ".join(problem.text for problem in health_of(head, None, DeskSettings(), now()).problems)


@pytest.mark.parametrize(
    ("partitions", "words"),
    [
        ([JULY, JULY | {"ago_s": 11}, None], "Staging has stopped on 2 of 3 partitions"),
        ([JULY | {"waiting": 60}, JULY | {"waiting": 70}], "130 instruments wait"),
        ([JULY, {"market_time": "2024-03-01"}], "the book has reached 2024-03-01"),
        ([JULY | {"partitions": 1, "ago_s": 60}, JULY], "Staging has stopped on 1 of 2 partitions"),
    ],
)
def test_one_partition_that_has_stopped_or_is_behind_is_reported(partitions, words):
    assert words in problems(head_with(*partitions))


def test_a_partition_that_no_longer_exists_is_not_missed():
    assert not problems(head_with(JULY | {"partitions": 1}, {"market_time": "2020-01-01", "ago_s": 600}))


def test_a_rebuild_is_reported_however_little_is_left():
    assert "being rebuilt" in problems(head_with(JULY, rebuilding="1"))


@pytest.mark.parametrize(
    ("second", "is_reached"),
    [(JULY, True), ({"market_time": "2024-06-29"}, False), (None, False), ({"waiting": 1}, False), ({}, True)],
)
def test_a_month_end_is_reached_when_every_partition_has_come_to_it(second, is_reached):
    assert has_staged(head_with(JULY, second), day_of_date(date(2024, 6, 30))) is is_reached


def test_the_month_end_on_offer_is_that_of_the_slowest_partition():
    assert reached_month_end(head_with(JULY, {"market_time": "2024-06-29"})) == date(2024, 5, 31)
