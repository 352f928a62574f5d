import time

import msgspec
import pytest

from stream_app.desk.health import health_of
from stream_app.events.alert import Alert
from stream_app.events.heartbeat import Heartbeat
from stream_app.view.condition import Condition
from stream_app.view.episode import Episode
from stream_app.view.reader import Head
from tests.view.rig import alert, heartbeat

FLOOD = Condition("feed:cds.quotes/0", episode=Episode(msgspec.convert(alert("flood", "feed:q/0"), Alert), 0, 0))
STAGING_STOPPED = {"role": "staging", "ago_s": 11}


def problems(beats=({},), fault=None, **changes):
    heartbeats = [msgspec.convert({**heartbeat(**beat), "market_time": "2008-09-15"}, Heartbeat) for beat in beats]
    head = Head({"behind": "0"}, True, heartbeats, [], [], None, False)._replace(**changes)
    return " ".join(problem.text for problem in health_of(head, fault, 60, time.time_ns() // 1_000).problems)


def test_all_is_well_though_the_market_is_years_behind_and_one_partition_has_no_quotes():
    assert not problems([{"partitions": 2}, {"partition": 1, "partitions": 2, "quote_ago_s": 9_000}])


@pytest.mark.parametrize(
    "case",
    [
        {"has_instruments": True, "beats": [{}, {"role": "staging"}]},
        {"has_instruments": False, "beats": [{}, STAGING_STOPPED]},
        {"has_instruments": True, "beats": [{}, STAGING_STOPPED], "meta": {"behind": "50000"}},
    ],
)
def test_staging_is_not_blamed_while_it_runs_has_no_book_or_the_view_is_behind(case):
    assert "Staging" not in problems(**case)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ({"fault": "Connection refused"}, "cannot read Redis. Connection refused"),
        ({"meta": {}}, "no view yet"),
        ({"written": False}, "The worker has stopped"),
        ({"meta": {"behind": "50000"}, "beats": [{"ago_s": 600}]}, "50,000 records to go"),
        ({"beats": []}, "The monitor is not running"),
        ({"beats": [{"ago_s": 11}]}, "The monitor is not running"),
        ({"beats": [{"partitions": 3}, {"partition": 1, "partitions": 3, "ago_s": 11}]}, "on 2 of 3 partitions"),
        ({"beats": [{"quote_ago_s": 200}]}, "The feed has stopped: no quote for 3 min"),
        ({"beats": [{"role": "staging"}]}, "The monitor is not running"),
        ({"beats": [{"partitions": 2}, {"role": "staging"}]}, "on 1 of 2 partitions"),
        ({"has_instruments": True}, "Staging is not running"),
        ({"has_instruments": True, "beats": [{"quote_ago_s": 200}, STAGING_STOPPED]}, "3 min. Staging is not running"),
        ({"conditions": [FLOOD]}, "feed:q/0 is flood"),
    ],
)
def test_each_broken_link_is_named(case, words):
    assert words in problems(**case)
