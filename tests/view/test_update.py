"""Records applied to a real Redis, and read back."""

import asyncio
import json
import random
from pathlib import Path

import pytest
from redis.exceptions import OutOfMemoryError

from stream_app.desk.rows import detail_of, row_of
from stream_app.events.times import day_of, parse_time
from stream_app.kafka.topics import Topic
from stream_app.view.connection import connect
from stream_app.view.held_views import HeldViews
from stream_app.view.keys import FORMAT, Keys
from stream_app.view.migration import migrate
from stream_app.view.reader import ViewReader
from stream_app.view.records import record_reader
from stream_app.view.settings import ViewSettings
from stream_app.view.update import ViewUpdate
from stream_app.view.writer_lease import LeaseLostError, WriterLease
from tests.view.rig import alert, day, dump, exposure, load, review, signal, stage, withdrawal

KEYS = Keys("cds")
SERIES = "5Y/USD/cds/senior"

pytestmark = pytest.mark.smoke


class View:
    def __init__(self, url, runner):
        self.run, self.redis, self.settings = runner.run, connect(url), ViewSettings()
        self.reader, self.lease = ViewReader(self.redis, KEYS), None

    def apply(self, at_a_time=100, **topics):
        values = [
            (topic, event if isinstance(event, bytes) else json.dumps(event).encode())
            for topic in topics
            for event in topics[topic]
        ]
        records = [record_reader(Topic[topic.upper()])(value, 0, 0) for topic, value in values]
        if not self.lease:
            self.lease = WriterLease(self.redis, KEYS)
            if self.run(self.lease.claim()) not in (None, FORMAT):
                self.run(migrate(self.lease))
            self.run(self.lease.begin({}))
            self.views = HeldViews(self.lease)
        for start in range(0, len(records), at_a_time):
            update = ViewUpdate(self.lease, self.views, self.settings)
            self.run(self.lease.commit(self.run(update.commands(records[start : start + at_a_time]))))

    def of(self, entity="Acme"):
        async def read():
            return [each async for each in self.reader.views([entity])]

        return self.run(read())[0]

    def spreads(self, series=SERIES):
        return [point.spread_bp for point in self.run(self.reader.points("Acme", series))]

    def instruments(self, *entities):
        async def read():
            return [each.stage.instrument async for some in self.reader.stages(entities) for each in some]

        return self.run(read())

    def history(self):
        return self.run(self.reader.history(["Acme"]))


@pytest.fixture
def view(redis_url):
    with asyncio.Runner() as runner:
        view = View(redis_url, runner)
        yield view
        runner.run(view.redis.aclose())


@pytest.mark.parametrize("at_a_time", [1, 100])
def test_copies_and_stale_events_change_nothing(view, at_a_time):
    first, second = stage(sequence=1), stage(stage=2, sequence=2, ead=900.1)
    view.apply(
        at_a_time,
        alerts=[alert(), alert("cleared", on=1), alert()],
        stages=[first, second, first, stage(id="unseen", stage=3, sequence=1)],
        reviews=[review("dismiss"), review("confirm"), review("dismiss"), review()],
        signals=[signal(), signal(on=1, spread_bp=120), signal()],
        exposures=[exposure(on=1, ead=5), exposure()],
    )
    name = view.of()
    assert [entry.alert.id for entry in view.run(view.reader.feed(None))] == ["e1", "e1-end"]
    assert {column: tally.ead for column, tally in name.book["USD"].items()} == {"2": 90_010}
    assert name.reviews["e1"].action == "confirm"
    assert name.netting_sets["ISDA-1"].exposure.ead == 5
    assert view.spreads() == [100, 120]


def test_a_chart_has_the_last_close_of_each_day_and_then_samples_of_the_open_day(view):
    def at(clock, spread_bp, closing=False):
        return signal(time=f"2024-01-{clock}:00Z", spread_bp=spread_bp, closing=closing)

    closes = [at("01T09:00", 1), at("01T16:00", 2, True), at("01T17:00", 3, True)]
    view.apply(signals=[*closes, at("02T09:00", 4), at("02T09:05", 5), at("02T09:10", 6)])
    assert view.spreads() == [3, 4, 6]
    assert view.of().series[SERIES].recent_closes == (3,)


@pytest.mark.parametrize("at_a_time", [1, 100])
def test_a_contract_that_rolls_stays_one_series_with_one_alarm(view, at_a_time):
    old, new = {"tenor": "2028-12-20"}, {"tenor": "2029-06-20", "rolled_from": "2028-12-20"}
    before = signal(on=1, spread_bp=300, status="alarm", episode="e1", **old)
    after = signal(on=2, spread_bp=310, status="alarm", episode="e1", **new)
    view.apply(at_a_time, alerts=[alert(on=1, **old)], signals=[signal(**old), before, after, before])
    row = row_of(view.of(), {}, 0)
    assert (row.series, row.spread_bp, row.episodes) == ("2029-06-20/USD/cds/senior", 310, ("e1",))
    assert [each.alarm.id for each in detail_of(view.of(), row, 0).series] == ["e1"]
    assert view.spreads(row.series) == [100, 300, 310]

    view.apply(at_a_time, alerts=[alert("cleared", on=3, **old)], signals=[signal(on=3, **new)])
    assert (view.of().status, list(view.of().current)) == ("calm", [row.series])


def test_an_instrument_that_moves_or_is_repaid_leaves_its_name(view):
    view.apply(stages=[stage("L1"), stage("L2"), stage("L3", stage=3), stage("L4", stage=None)])
    view.apply(stages=[stage("L1", "Other", on=1), stage("L2", on=1, stage=None, kind="derecognised")])
    assert sorted(view.of().book["USD"]) == ["3", "unassessed"]
    for entity, expected in (("Acme", ["L3", "L4"]), ("Other", ["L1"])):
        assert view.instruments(entity) == expected
    assert not view.run(view.redis.hexists(KEYS("stages"), "L2"))


def test_a_restatement_holds_and_withdraws_what_it_replaces(view):
    restated = stage(on=3, stage=3, sequence=3, restated=True)
    view.apply(stages=[stage(on=1, sequence=1), stage(on=5, stage=2, sequence=2), restated])
    assert list(view.of().book["USD"]) == ["3"]
    assert [entry.time for entry in view.history()] == [day(3), day(1)]


def test_history_is_bounded_and_keeps_the_newest(view, redis_url, monkeypatch):
    monkeypatch.setattr("stream_app.view.update.REMEMBERED_IDS", 20)
    view.settings = ViewSettings(closes=5, alerts=7, history=3)

    def size_after(days):
        view.apply(
            alerts=[alert(on=n, episode=f"e{n}") for n in days],
            reviews=[review(episode=f"e{n}", time=day(n)) for n in days],
            signals=[signal(on=n, closing=closing) for n in days for closing in (False, True)],
            stages=[stage(on=n) for n in days],
        )
        growing = map(KEYS, ("actions", "stages-from", "stages-to"))  # The audit trail, and a number a day.
        return {key: len(dump(redis_url)[key][1]) for key in set(dump(redis_url)) - set(growing)}

    assert size_after(range(200)) == size_after(range(200, 400))
    assert [point.day for point in view.run(view.reader.points("Acme", SERIES))] == [
        day_of(parse_time(day(n))) for n in range(395, 400)
    ]
    assert len(view.run(view.reader.feed(None))) == 7
    assert {entry.time for entry in view.history()} == {day(397), day(398), day(399)}


def test_of_a_names_old_stage_events_only_the_latest_few_are_kept(view):
    view.settings = ViewSettings(old_stages=2)
    view.apply(1, stages=[stage(f"L{on}", on=on) for on in (1, 2, 3, 4, 500, 501, 502)])
    assert [entry.time for entry in view.history()] == [day(on) for on in (502, 501, 500, 4, 3)]


def test_only_the_writer_that_left_the_view_as_it_is_may_commit(view):
    view.apply(alerts=[alert()])
    rival, write = WriterLease(view.redis, KEYS), [["SET", "written", "1"]]
    with pytest.raises(LeaseLostError):
        view.run(rival.claim())
    view.run(view.redis.delete(KEYS("writer")))  # The lease runs out.
    view.run(rival.claim())
    view.run(rival.begin({}))
    with pytest.raises(LeaseLostError):
        view.run(view.lease.commit(write))
    with pytest.raises(LeaseLostError):
        view.run(view.lease.write(write))
    view.run(view.redis.hincrby(KEYS("meta"), "revision", -1))  # Redis fails over to a replica that was behind.
    with pytest.raises(LeaseLostError):
        view.run(rival.commit(write))
    assert not view.run(view.redis.exists("written"))


def test_a_full_redis_takes_no_part_of_a_commit(view):
    view.apply(alerts=[alert()])
    view.run(view.redis.config_set("maxmemory", 1))
    with pytest.raises(OutOfMemoryError):
        view.run(view.lease.commit([["DEL", KEYS("status")], ["SET", "written", "1"]]))
    assert view.run(view.redis.hget(KEYS("status"), "Acme")) == "alarm"


@pytest.mark.parametrize("at_a_time", [1, 7, 100])
@pytest.mark.parametrize("seed", range(3))
def test_closes_that_are_late_corrected_or_withdrawn_give_the_chart_of_the_right_ones(view, at_a_time, seed):
    draw, closes, signals = random.Random(seed), {}, []
    for step in range(150):
        on = max(0, step // 2 - draw.choice((0, 0, 1, 4, 60)))
        withdrawn = draw.random() < 0.2 or step == 149
        on = max(closes) if step == 149 else on
        time = day(on).replace("23:59:59", f"{draw.randrange(24):02}:00:00")
        signals.append(signal(time=time, spread_bp=100 + step, flags=["withdrawn"] * withdrawn))
        closes = {each: bp for each, bp in (closes | {on: 100 + step}).items() if not (withdrawn and each == on)}
    view.apply(at_a_time, signals=signals)
    right = [closes[on] for on in sorted(closes)]
    row = row_of(view.of(), {}, 0)
    assert view.spreads() == right
    assert (row.spread_bp, row.change_bp, list(row.spark)) == (right[-1], right[-1] - right[-2], right[-40:])


def test_a_withdrawn_alarm_leaves_only_its_withdrawal_in_the_history(view):
    raised = [alert(on=1), alert("worsened", on=2), alert("cleared", on=3)]
    view.apply(alerts=[*raised, withdrawal(on=4), alert(on=0, episode="e2", flags=["late"])])
    assert [entry.alert.id for entry in view.history()] == ["e1-withdrawn", "e2"]


@pytest.mark.parametrize("at_a_time", [1, 100])
@pytest.mark.parametrize("first", ["alerts", "signals"])
def test_a_replaced_history_leaves_nothing_of_the_old_one(view, at_a_time, first):
    wrong = [signal(on=on, tenor=tenor, spread_bp=1.5) for on in range(9) for tenor in ("1Y", "5Y")]
    right = [signal(on=on, spread_bp=150 + on, generation=1) for on in (3, 2, 4)]
    topics = {
        "signals": [*wrong, *right],
        "alerts": [alert(on=2), alert(on=5, episode="e2", tenor="1Y"), withdrawal(on=8), alert(on=2, generation=1)],
    }
    view.apply(at_a_time, **{first: topics.pop(first)}, **topics)
    assert (view.spreads(), view.spreads("1Y/USD/cds/senior"), list(view.of().series)) == (
        [152, 153, 154],
        [],
        [SERIES],
    )
    assert [(entry.alert.id, entry.alert.generation) for entry in view.history()] == [("e1", 1)]


def test_a_renamed_name_keeps_its_chart_and_its_book(view):
    renamed = {"entity": "Zenith", "formerly": "Acme"}
    view.apply(1, signals=[signal(), signal(on=1, **renamed)], stages=[stage(), stage("L2", **renamed), stage("L3")])
    assert (view.of().name, len(view.spreads()), view.of().book["USD"]["1"].instruments) == ("Zenith", 2, 3)
    assert view.run(view.redis.hgetall(KEYS("status"))) == {"Zenith": "calm"}


@pytest.mark.parametrize("sample", ["format-1.json", "format-2.json"])
def test_a_stored_view_is_read_and_carried_on(view, redis_url, sample):
    load(redis_url, Path(__file__).with_name(sample))
    view.apply(reviews=[review("comment", id="c1", comment="Rewrites the name, and not its series")])
    assert view.of().term_structure(SERIES)[0].years == 5
    alarmed = signal(on=2, spread_bp=300, status="alarm", episode="e1")
    view.apply(alerts=[alert(on=1)], stages=[stage(on=2, stage=3)], signals=[alarmed])

    name = view.of()
    assert (name.status, name.reviews["e1"].author, list(name.book["USD"])) == ("alarm", "analyst", ["3"])
    assert name.ratings["Agency"].event.rating == "BB"
    assert view.spreads() == [100, 300]
    assert len(view.history()) == 6
    assert len(view.run(view.reader.feed(None))) == 1
    head = view.run(view.reader.head())
    assert ([each.stands for each in head.conditions], len(head.heartbeats), head.meta["format"]) == ([True], 1, "2")


def test_a_migration_that_was_cut_short_shuts_out_the_old_release_and_is_made_again(view, redis_url):
    load(redis_url, Path(__file__).with_name("format-1.json"))
    view.run((first := WriterLease(view.redis, KEYS)).claim())
    view.run(migrate(first))
    view.run(first.end())
    assert view.run(view.redis.hget(KEYS("meta"), "format")) not in ("1", FORMAT)
    view.apply(stages=[stage(on=2, stage=3)])
    assert (view.of().status, list(view.of().book["USD"])) == ("alarm", ["3"])
    assert view.of().term_structure(SERIES)[0].years == 5


@pytest.mark.parametrize("extra", [b'"\xff"', b"[" * 400 + b"]" * 400, b'"%s"' % (b"x" * 5_000)], ids=len)
def test_unknown_fields_and_line_breaks_in_a_record_do_not_trip_a_later_writer_or_the_desk(view, extra):
    def odd(event):
        return json.dumps(event, indent=0).encode()[:-1] + b',"extra":%s}' % extra

    view.apply(signals=[odd(signal())], stages=[odd(stage())])
    view.views = HeldViews(view.lease)
    view.apply(alerts=[alert(on=1)], stages=[stage("L2")])
    assert (view.of().series[SERIES].signal.spread_bp, view.of().status) == (100, "alarm")
    assert (view.instruments("Acme"), len(view.history())) == (["L1", "L2"], 3)
