"""What the book publishes and when, what it accepts, and what it stores."""

import base64
import gc
import json
import math
import weakref
from datetime import date
from pathlib import Path

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from msgspec.structs import asdict, replace

from stream_app.errors import CannotRunError, InvalidEventError
from stream_app.events.codec import decode, encode
from stream_app.events.stage import Stage
from stream_app.staging.book import Book
from stream_app.staging.checks import check_input
from tests.staging.make import alert, bond, close, closes, codes, day, fact, market, moves, on, override, policy, run

FRIDAY, MONDAY = 9, 12


def live(until=FRIDAY - 1, **rules):
    return run([bond(), *closes(-1, until, 0.01)], until, policy(**rules))[0]


@pytest.mark.parametrize(("last_close", "today"), [(FRIDAY - 1, FRIDAY), (FRIDAY, MONDAY)])
@pytest.mark.parametrize(
    ("news", "kind", "stage"),
    [
        (alert, "remeasured", 1),
        (lambda today: fact(today, "default"), "transfer", 3),
        (lambda today: override(today, 2, expires=99), "transfer", 2),
        (lambda today: fact(today, "repaid", instrument="B"), "derecognised", None),
        (lambda today: bond("NEW", recognised=today), "recognised", 1),
    ],
)
def test_live_news_shows_at_once(last_close, today, news, kind, stage):
    (event,) = live(last_close).apply([news(today)])
    assert (event.kind, event.stage, event.time[:10], event.watch) == (kind, stage, on(today), news is alert)


def test_mondays_news_shows_at_once_for_a_name_with_no_quotes():
    book, _ = run([bond(rating="BBB")], FRIDAY)
    assert [event.stage for event in book.apply([fact(MONDAY, "default")])] == [3]


def test_an_alert_ahead_of_its_signals_waits_for_them():
    book = live(alarm="stage-2")
    assert book.apply([alert(50)]) == []
    stages = book.apply([*closes(FRIDAY, 49, 0.01), close(50, 0.01, episode="E1")])
    assert [(each.time[:10], each.stage) for each in stages if each.kind == "transfer"] == [(on(50), 2)]


def test_a_back_dated_default_restates_from_its_day():
    first, *rest = live(70).apply([fact(20, "default")])
    assert (first.restated, first.time[:10], first.previous_stage, first.stage) == (True, on(20), 1, 3)
    assert [(each.time[:10], each.restated) for each in rest] == [("2020-01-31", False), ("2020-02-29", False)]


def test_a_back_dated_sale_is_also_the_latest_event_by_time():
    stages = live(70).apply([fact(20, "sold", instrument="B")])
    assert [(each.kind, each.time[:10]) for each in stages] == [
        ("derecognised", on(20)),
        ("derecognised", "2020-02-29"),
    ]


def test_a_straggling_close_that_changes_nothing_publishes_nothing():
    book, _ = run([bond(), *closes(-1, 5, 0.01)], 8)
    assert book.apply([close(7, 0.0101)]) == []


def test_remeasured_only_at_month_ends_and_on_material_changes():
    events = [bond(), *closes(-1, 9, 0.01), *closes(10, 19, 0.011), *closes(20, 70, 0.013)]
    assert [each.time[:10] for each in run(events, 70)[1]] == [on(0), on(20), "2020-01-31", "2020-02-29"]


def test_an_amendment_with_no_time_applies_from_now():
    book = live(70)
    (event,) = book.apply([bond(principal=9.9e5)])
    assert (event.time[:10], event.ead, event.restated, "amended" in codes(event)) == (on(71), 9.9e5, False, True)
    assert [each.ead for each in book.apply([bond()])] == [1e6]


def test_an_amendments_principal_is_what_is_outstanding_at_its_time():
    loan = bond(life=3653, repayment="linear", payments_per_year=1)
    book, _ = run([loan, replace(loan, principal=4.5e5, time=on(400))], 800)
    assert book.positions(day(800))[0].ead == pytest.approx(4e5)


def test_sending_a_file_of_dated_amendments_again_does_nothing():
    records = [bond(), bond(principal=5e5, time=on(20)), bond(principal=4e5, rating="A", time=on(30))]
    book, stages = run([*records, *closes(-1, 70, 0.01)], 70)
    assert [each.ead for each in stages[:3]] == [1e6, 5e5, 4e5]
    assert book.apply(records) == []


@pytest.mark.parametrize(("right", "expected"), [(40, [(10, "gone"), (40, 1)]), (0, [(0, 1), (5, 2)])])
def test_a_corrected_recognition_date_rewrites_the_history(right, expected):
    book, stages = run([bond(recognised=10), *closes(-1, 4, 0.01), *closes(5, 70, 0.03)], 70)
    assert moves(stages + book.apply([bond(recognised=right)])) == expected


def test_a_new_policy_applies_from_the_next_close_and_restates_nothing():
    book, _ = run([bond(), *closes(-1, 4, 0.01), *closes(5, 8, 0.015)], 8)
    stricter = Book(policy(preset="paper", version="2"))
    stricter.restore(book.changed_state())
    (event,) = stricter.advance(day(9))
    assert (event.time[:10], event.stage, event.restated, event.policy[:8]) == (on(9), 2, False, "paper/2/")
    assert "policy-changed" in codes(event)


def test_a_new_mapping_moves_the_reference_too():
    remapped = Book(policy(real_world_pct=((1, 10),)))
    remapped.restore(live().changed_state())
    (event,) = remapped.advance(day(FRIDAY))
    assert (event.stage, event.reference) == (1, pytest.approx(0.1, rel=0.01))


def test_history_is_bounded_and_references_outlive_it():
    book, stored = Book(policy(history_years=1)), {}
    book.apply([bond()])
    for year in range(4):
        book.apply(closes(365 * year, 365 * year + 364, 0.01))
        stored = {key: value for key, value in (stored | book.changed_state()).items() if value}
    assert 12 <= sum(key.startswith("closes/") for key in stored) <= 14
    book.apply([bond("TOO LATE"), fact(5, "rating", rating="BBB", instrument="B")])
    book.advance(day(1459))
    assert [(each.stage, each.reference_date) for each in book.positions(day(1459))] == [(1, on(0)), (None, None)]


def test_a_days_quotes_store_little():
    book = live(700)
    book.changed_state()
    book.apply([close(701, 0.01), close(702, 0.01)])
    assert sum(map(len, book.changed_state().values())) < 2_000


def stored_book(version, settings):
    sample = json.loads((Path(__file__).parent / f"state_format_{version}.json").read_text())
    book = Book(settings)
    book.restore({key: base64.b64decode(value) for key, value in sample.items()})
    return book


def test_a_close_that_was_stored_in_format_1_can_be_corrected():
    book = stored_book(1, policy())
    stages = book.apply(closes(2, 4, 0.01)) + book.advance(day(20))
    assert (stages[0].restated, stages[-1].stage, codes(stages[-1])[-1]) == (True, 1, "override-ended")


def test_the_stored_sample_of_format_2_still_continues():
    """It holds generation 1 of a renamed name, a withdrawn episode, and an increase since day 3 to be confirmed."""
    book = stored_book(2, policy(preset="steady"))
    assert book.apply([close(4, 0.01), replace(alert(2, episode="VOID"), generation=1), market(1, 0.1)]) == []
    (moved,) = (each for each in book.advance(day(20)) if each.kind == "transfer")
    assert (moved.time[:10], moved.stage, moved.entity, moved.watch, moved.undrawn) == (on(17), 2, "APEX", False, 5e5)


def test_the_stored_sample_of_format_1_still_continues():
    book = stored_book(1, policy())
    assert book.apply([bond(rating="BBB"), override(3, 2, expires=12), alert(2), market(1)]) == []
    stages = book.advance(day(100))
    assert [(each.time[:10], each.stage, each.watch) for each in stages if each.kind == "transfer"] == [
        (on(95), 1, True)
    ]
    assert (stages[0].sequence, stages[0].reference_date, stages[0].ead) == (7, on(0), 5e5)


@pytest.mark.parametrize(("value", "complaint"), [(b"\x03\x90", "has format 3"), (b"\x01\xc1", "is damaged")])
def test_unknown_state_is_refused(value, complaint):
    with pytest.raises(CannotRunError, match=complaint):
        Book(policy()).restore({"clock": value})


@pytest.mark.parametrize(
    ("event", "complaint"),
    [
        (bond(life=0), "not after recognition"),
        (bond(life=40_000), "over 100 years"),
        (replace(bond(), recognised=date(1969, 1, 1)), "recognised 1969"),
        (bond(principal=-5), "principal -5"),
        (bond(principal=math.nan), "principal nan"),
        (bond(lgd=45), "it is a fraction"),
        (bond(currency="dollars"), "three-letter"),
        (bond(entity="  "), "entity must have"),
        (bond(rating="splendid"), "no long-term scale"),
        (bond(reference_pd_12m=0.02, reference_pd_lifetime=0.01), "is not above"),
        (bond(time="soon"), "neither a date"),
        (fact(0, "past-due"), "needs days_past_due"),
        (fact(0, "past-due", days_past_due=-1), "not between"),
        (fact(0, "override", stage=2), "needs author, reason, expires"),
        (replace(override(0, 2, expires=5), reason=" "), "is blank"),
        (override(5, 2, expires=4), "is before time"),
        (fact(0, "sold"), "needs instrument"),
        (fact(0, "default", time="9999-01-01"), "not between"),
        (close(0, math.inf), "intensity inf"),
        (close(0, 0.01, curve=((3, 0.01), (1, 0.01))), "years"),
        (close(0, 0.01, pd_source="rumour"), "unknown"),
        (market(0, math.nan), "move nan"),
    ],
)
def test_bad_input_is_refused_with_its_reason(event, complaint):
    with pytest.raises(InvalidEventError, match=complaint):
        check_input(event)


def _number(low, high):
    return st.sampled_from([low, high, 1e-300]) | st.floats(low, high)


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    instrument=st.builds(
        bond,
        recognised=st.integers(-40, 10),
        life=st.sampled_from([1, 2, 45, 36_000]),
        principal=st.sampled_from([0.01, 1e18]),
        coupon_pct=st.none() | _number(-20, 500),
        eir_pct=st.none() | _number(-20, 500),
        repayment=st.sampled_from(["bullet", "linear", "annuity"]),
        payments_per_year=st.sampled_from([1, 12]),
        reference_pd_12m=st.sampled_from([None, 1e-9, 0.999999]),
        reference_pd_lifetime=st.sampled_from([None, 1e-9, 0.999999]),
        poci=st.booleans(),
    ),
    signals=st.lists(
        st.builds(close, st.integers(-5, 60), _number(0, 1e9), pd_source=st.sampled_from(["cds", "merton"])), max_size=5
    ),
    overdue=st.sampled_from([0, 1, 36_500]),
)
def test_whatever_is_accepted_gives_finite_numbers(instrument, signals, overdue):
    try:
        check_input(instrument)
    except InvalidEventError:
        assume(False)
    _, stages = run([instrument, *signals, fact(20, "past-due", days_past_due=overdue)], 70)
    assert stages
    for stage in stages:
        assert all(math.isfinite(value) for value in asdict(stage).values() if isinstance(value, float))
        assert decode(encode(stage), Stage) == stage


def test_a_book_that_is_dropped_frees_its_instruments_without_a_collection():
    """A worker drops its book at a rebalance, and then loads another."""
    book = Book(policy())
    book.apply([bond(), *closes(0, 3, 0.01)])
    book.advance(day(3))
    book.changed_state()
    holdings = weakref.ref(book._holdings)
    gc.disable()
    try:
        del book
        assert holdings() is None
    finally:
        gc.enable()
