"""Late, corrected, withdrawn and replaced quotes must leave the stages that clean data gives."""

import math
import random

import pytest
from msgspec.structs import replace

from stream_app.events.alert import Alert
from stream_app.events.credit_event import CreditEvent
from stream_app.events.instrument import Instrument
from stream_app.events.signal import MarketSignal, Signal
from stream_app.staging.book import Book
from stream_app.staging.checks import check_input
from tests.staging.make import alert, bond, close, closes, codes, day, fact, market, moves, on, override, policy, run
from tests.staging.test_order import DAYS, QUOTED, as_files, content, interleave, transfers, with_every_feature, world

VOID = ("withdrawn",)


def withdrawal(offset, **fields):
    return replace(alert(offset, "cleared", **fields), flags=VOID)


def outcome(book, stages, until):
    stages = stages + book.advance(day(until))
    return transfers(stages), list(map(content, book.positions(day(until))))


@pytest.mark.parametrize("alerts_first", [True, False])
def test_a_corrected_close_gives_back_stage_1_and_its_allowance_with_no_probation(alerts_first):
    clean, settings = [bond(), *closes(-1, 11, 0.025)], policy(alarm="stage-2")
    book, stages = run([*clean[:-2], alert(10), close(10, 0.075, episode="E1"), clean[-1]], 11, settings)
    assert moves(stages) == [(0, 1), (10, 2)]
    stages += book.apply([withdrawal(11), clean[-2]][:: 1 if alerts_first else -1])
    assert (stages[-1].stage, stages[-1].watch, codes(stages[-1])) == (1, False, ["no-significant-increase"])
    assert outcome(book, stages, 11) == outcome(*run(clean, 11, settings), 11)


def test_a_withdrawn_episode_stays_away_whatever_still_names_it():
    events = [withdrawal(9), alert(3), alert(7, "cleared"), *closes(-1, 2, 0.01), *closes(3, 6, 0.01, episode="E1")]
    assert moves(run([bond(), *events], 20, policy(alarm="stage-2"))[1]) == [(0, 1)]


def test_a_late_alarm_outlives_the_calm_closes_that_it_overtook():
    events = [bond(), alert(3), *closes(-1, 6, 0.01), *closes(3, 6, 0.01, episode="E1")]
    assert run(events, 6)[0].positions(day(6))[0].watch


def test_withdrawing_one_tenor_leaves_the_other():
    both = [close(0, 0.02, tenor=tenor, curve=((1, 0.01), (5, 0.3))) for tenor in ("1Y", "5Y")]
    book, _ = run([bond(), *both, close(0, 0.01, tenor="1Y"), close(0, 0.3, flags=VOID)], 0)
    assert book.positions(day(0))[0].lapd == pytest.approx(0.01)


def test_a_replaced_history_voids_the_old_one_and_its_stragglers():
    right = closes(-1, 40, 0.025, generation=1)
    book, stages = run([bond(), *closes(-1, 38, 0.00025), alert(39), *closes(39, 41, 0.025, episode="E1")], 41)
    assert moves(stages) == [(0, 1), (39, 2)]
    stages += book.apply([*right, close(20, 0.9), alert(30, episode="E2")])
    assert outcome(book, stages, 41) == outcome(*run([bond(), *right], 41), 41)


def test_a_close_with_a_stray_date_ends_no_day_and_drops_no_history():
    book, stages = run([bond(), *closes(-1, 5, 0.01)], 4)
    stages += book.apply([close(30 * 365, 0.01), *closes(6, 8, 0.03), bond("LATE")])
    assert max(each.time[:10] for each in stages) <= on(8)
    assert moves(stages) == moves(stages, "LATE") == [(0, 1), (6, 2)]


def test_history_far_behind_the_clock_is_taken_in_one_pass():
    book, stages = run([bond(), close(399, 0.03), close(400, 0.03)], 400)
    history = [*closes(-1, 99, 0.01), *closes(100, 398, 0.03)]
    stages += book.apply(history[:50])
    assert book.waiting == 1
    stages += book.apply(history[50:]) + book.advance(day(400))
    assert (moves(stages), book.waiting, book.assessed_to) == ([(0, 1), (100, 2)], 0, day(400))
    assert sum(each.restated for each in stages) <= 2


def test_a_renamed_name_keeps_its_history():
    book, _ = run([bond(), *closes(-1, 4, 0.01), close(5, 0.03, "APEX", formerly="ACME")], 5)
    assert [(each.stage, each.entity, each.formerly) for each in book.positions(day(5))] == [(2, "APEX", "ACME")]


@pytest.mark.parametrize("kind", ["worsened", "feed-stale", "feed-resumed"])
def test_other_alerts_are_accepted_and_change_nothing(kind):
    event = alert(6, kind, "ACME" if kind == "worsened" else "feed:" + "x" * 200)
    check_input(event)
    assert run([bond(), *closes(-1, 5, 0.01)], 5)[0].apply([event]) == []


def test_an_override_dated_at_a_month_end_just_past_restates_it_with_the_previewed_allowance():
    book, stages = run([bond(coupon_pct=4), *closes(-1, 35, 0.01)], 35)
    month_end = stages[-1]
    entered = {"approver": "head", "entered": f"{on(36)}T09:00:00Z"}
    restated = book.apply([override(30, 2, expires=90, **entered)])[-1]
    assert (restated.time, restated.stage, restated.ecl) == (month_end.time, 2, month_end.ecl_stage_2)
    assert "approved by head" in restated.reasons[0]
    assert month_end.ecl == month_end.ecl_stage_1 < month_end.ecl_stage_2 < month_end.ecl_stage_3


@pytest.mark.parametrize(
    ("set_for", "withdrawn_for", "offset", "expected"),
    [
        (None, None, 8, [(0, 1), (5, 2), (8, 1)]),
        (None, "B", 8, [(0, 1), (5, 2), (8, 1)]),
        ("B", None, 8, [(0, 1), (5, 2)]),
    ],
)
def test_withdrawing_an_override(set_for, withdrawn_for, offset, expected):
    withdrawn = fact(offset, "override-withdrawn", author="analyst", instrument=withdrawn_for)
    events = [bond(), *closes(-1, 10, 0.01), override(5, 2, expires=90, instrument=set_for), withdrawn]
    assert moves(run(events, 10)[1]) == expected


def first_wrong(queue, rng):
    """A partition's closes or market days, with errors that are put right up to a week later."""
    timed = []
    for place, right in enumerate(queue):
        wrong, draw = [], rng.random()
        if draw < 0.1 and isinstance(right, MarketSignal):
            wrong = [replace(right, move=rng.gauss(0, 1))]
        elif draw < 0.1:
            episode = rng.choice([None, right.episode, f"{right.entity} false"])
            status, intensity = "alarm" if episode else "calm", right.intensity * math.exp(rng.gauss(0, 1))
            wrong = [replace(right, intensity=intensity, episode=episode, status=status)]
        elif draw < 0.13 and isinstance(right, Signal) and right.time[:10] < on(DAYS - 9):
            stray = replace(right, time=on(rng.choice([DAYS - 1 - rng.randrange(5), 9_000])), seniority="stray")
            timed += [(place, stray), (place + rng.uniform(0, 5), replace(stray, flags=VOID))]
        timed += [(place, each) for each in wrong]
        timed.append((place + rng.uniform(0, 7) * (draw < 0.3), right))
    return [event for _, event in sorted(timed, key=lambda pair: pair[0])]


def untidy(queues, rng):
    queues = dict(queues, market=first_wrong(queues["market"], rng))
    for entity in QUOTED:
        signals, alerts = first_wrong(queues[f"signals {entity}"], rng), list(queues[f"alerts {entity}"])
        false, raised = {"entity": entity, "episode": f"{entity} false"}, rng.randrange(DAYS - 9)
        place = rng.randint(0, len(alerts))
        alerts[place:place] = [
            alert(raised, **false),
            alert(raised + 2, "cleared", **false),
            withdrawal(raised, **false),
        ]
        if rng.random() < 0.4:
            old = [replace(each, intensity=each.intensity / 100) for each in signals[: rng.randrange(len(signals))]]
            signals = old + [replace(each, generation=1) for each in signals]
            alerts = [alert(9, entity=entity, episode="old"), *(replace(each, generation=1) for each in alerts)]
        queues |= {f"signals {entity}": signals, f"alerts {entity}": alerts}
    return queues


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 24))])
def test_any_errors_in_any_order_end_in_the_stages_of_the_clean_data(seed):
    settings, queues = (with_every_feature if seed % 4 > 1 else world)(seed)
    rng = random.Random(seed)
    events = interleave(untidy(queues, rng).values(), rng)
    if seed % 2:  # As on a live day: instruments first, and alerts racing the closes.
        events.sort(key=lambda event: not isinstance(event, Instrument | CreditEvent))
    book, stages, stored, clock = Book(settings), [], {}, 0
    for event in events:
        stages += book.apply([event])
        if rng.random() < 0.004:
            stages += book.advance(day(clock := rng.randint(clock, DAYS)))
        if rng.random() < (0.05 if isinstance(event, Alert) else 0.003):
            stored |= book.changed_state()
            book = Book(settings)
            book.restore(stored)
    assert any(stage.restated for stage in stages)
    assert outcome(book, stages, DAYS) == outcome(*run(as_files(queues), DAYS, settings), DAYS)


def test_a_market_day_sent_again_restates_those_that_follow_the_cycle():
    events = [bond(rating="BBB", life=700), market(0), market(5, 1.5), market(6)]
    book, stages = run(events, 6)
    assert moves(stages) == [(0, 1), (5, 2)]
    assert moves(stages + book.apply([market(5, 0.01)]) + book.advance(day(6))) == [(0, 1)]
