from datetime import datetime
from typing import get_args

import pytest

from stream_app.events.alert import AlertKind
from stream_app.notify.board import NOTICE_S, Board
from tests.notify.parts import DAY, alert, end, entry, stage

T = 1_800_000_000
EPISODES = {
    "raised": "cleared",
    "market-stress": "market-calm",
    "silent": "resumed",
    "frozen": "resumed",
    "flood": "flood-over",
}


def board_with(*events, owed=False, added=T):
    board = Board("cds", added, expire_s=DAY)
    for event in events:
        board.apply(entry(event, T), owed)
    return board


def shown(board, now):
    """Each alert's name, with its start and end in seconds after T."""
    alerts = [board.render(posting, now) for posting in board.postings(now)]
    return [
        (a["labels"]["alertname"], *(datetime.fromisoformat(a[key]).timestamp() - T for key in ("startsAt", "endsAt")))
        for a in alerts
    ]


def test_every_kind_is_covered_here():
    assert {*EPISODES, *EPISODES.values()} == set(get_args(AlertKind))


@pytest.mark.parametrize(("opens", "closes"), EPISODES.items())
def test_an_episode_fires_until_its_end_and_is_then_forgotten(opens, closes):
    start = alert("a", opens, at=T - 60)
    ((name, *times),) = shown(board_with(start), T + 100 * DAY)
    assert times == [-60, 101 * DAY]
    board = board_with(start, end(start, closes, at=T - 30))
    assert shown(board, T + 5) == [(name, -60, 0)]
    assert shown(board, T + NOTICE_S) == []


def test_a_close_that_is_yet_to_come_starts_now():
    assert shown(board_with(alert("a", at=T + 3_600)), T) == [("CreditAlarm", 0, DAY)]


def test_series_of_one_name_are_separate_alerts():
    series = [{}, {"tenor": "1Y"}, {"seniority": "SUB"}, {"currency": "EUR"}, {"pd_source": "merton"}]
    assert len(board_with(*(alert(str(n), at=T, **fields) for n, fields in enumerate(series))).postings(T)) == 5


def test_the_end_of_an_earlier_episode_leaves_a_later_one_firing():
    first = alert("a", at=T - 60)
    assert shown(board_with(first, alert("b", at=T), end(first, at=T)), T) == [("CreditAlarm", 0, DAY)]


def test_an_episode_that_came_and_went_unseen_leaves_a_notice_unless_the_receiver_is_newer():
    events = [start := alert("a", at=T), end(start, at=T)]
    resolved = ("CreditAlarm", 0, DAY)
    assert shown(board_with(*events, owed=True), T + DAY) == [resolved, ("MissedEpisode", 0, DAY + NOTICE_S)]
    assert shown(board_with(*events, owed=True, added=T + 1), T + DAY) == [resolved]


def test_a_transfer_fires_for_an_hour_from_its_delivery():
    transfer = stage("s", at=T)
    assert shown(board_with(transfer, owed=True), T + DAY) == [("StageTransfer", 0, DAY + NOTICE_S)]
    assert shown(board_with(transfer), T + 60) == [("StageTransfer", 0, NOTICE_S)]
    assert shown(board_with(transfer), T + DAY) == []


@pytest.mark.parametrize(("before", "after", "severity"), [(1, 2, "warning"), (2, 3, "critical"), (3, 2, "info")])
def test_the_severity_of_a_transfer_follows_its_direction(before, after, severity):
    (posting,) = board_with(stage("s", at=T, before=before, after=after)).postings(T)
    assert posting.labels["severity"] == severity
