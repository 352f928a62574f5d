"""Timelines of one bond. Days count from its recognition."""

import math

import pytest
from msgspec.structs import replace
from pydantic import ValidationError

from stream_app.staging.risk.policy import StageEvidence
from stream_app.staging.settings import StagingSettings
from tests.staging.make import (
    alert,
    bond,
    close,
    closes,
    codes,
    day,
    fact,
    met_threshold,
    moves,
    on,
    override,
    policy,
    position,
    run,
)

CALM = [bond(), close(-1, 0.01), close(0, 0.01)]


def timeline(events, until, **settings):
    return moves(run([*CALM, *events], until, policy(**settings))[1])


def test_two_bonds_of_one_issuer_each_keep_their_own_reference():
    book, _ = run([*CALM, bond("LATER", recognised=10), *closes(1, 20, 0.03)], 20)
    assert [(each.instrument, each.stage) for each in book.positions(day(20))] == [("B", 2), ("LATER", 1)]


def test_loss_given_default_and_size_do_not_move_a_stage():
    assert timeline([bond(lgd=1, principal=1e9, time=on(5))], 20) == [(0, 1)]


def test_low_credit_risk_is_exempt_unless_the_policy_says_not():
    events = [bond(), close(0, 0.001), close(1, 0.004)]
    assert (position(events, 1).stage, codes(position(events, 1))) == (1, ["low-credit-risk"])
    assert position(events, 1, policy(low_risk_bp=0)).stage == 2


@pytest.mark.parametrize(
    ("reference", "now", "met"),
    [(10, 35, None), (10, 41, "200% and 30 bp"), (90, 200, None), (100, 151, "50%"), (2000, 2301, "300 bp")],
)
def test_bands_and_combinations(reference, now, met):
    rules = [
        {"below_bp": 100, "relative_pct": 200, "absolute_bp": 30},
        {"from_bp": 100, "relative_pct": 50},
        {"absolute_bp": 300},
    ]
    assert met_threshold(policy(thresholds=rules), reference, now) == met


def test_threefold_preset_and_what_is_given_wins():
    threefold = StagingSettings(preset="threefold", low_risk_bp=5)
    assert (met_threshold(threefold, 100, 300), met_threshold(threefold, 100, 301)) == (None, "200%")
    assert threefold.low_risk_bp == 5


def test_probation_ends_with_no_quote():
    assert timeline([close(1, 0.03), close(5, 0.01)], 200) == [(0, 1), (1, 2), (95, 1)]


def test_a_name_that_hovers_at_the_threshold_does_not_flap():
    hovering = [close(n, 0.021 if n % 2 else 0.019) for n in range(1, 300)]
    assert timeline(hovering, 300) == [(0, 1), (1, 2)]


def test_intraday_snapshots_are_ignored():
    assert timeline([close(1, 0.5, closing=False), close(2, 0.01)], 5) == [(0, 1)]


def test_arrears_age_by_themselves_and_are_cured_in_two_steps():
    events = [fact(20, "past-due", days_past_due=10), fact(120, "past-due", days_past_due=0)]
    assert timeline(events, 320) == [(0, 1), (41, 2), (100, 3), (210, 2), (300, 1)]


def test_a_default_of_one_instrument_leaves_the_others():
    book, _ = run([*CALM, bond("OTHER"), fact(3, "default", instrument="OTHER")], 5)
    assert [each.stage for each in book.positions(day(5))] == [1, 3]


def test_a_defaulted_loan_neither_amortises_nor_matures():
    events = [bond(life=366, repayment="linear"), close(0, 0.01), fact(95, "default")]
    late = position(events, 900)
    assert (late.stage, late.ead, late.ecl) == (3, pytest.approx(750_000), pytest.approx(450_000))
    assert moves(run([*events, fact(500, "written-off", instrument="B")], 900)[1])[-1] == (500, "gone")


def test_a_missed_final_payment_brings_a_matured_bond_back():
    events = [bond(life=20), close(0, 0.01), fact(25, "past-due", days_past_due=5), fact(130, "repaid", instrument="B")]
    assert moves(run(events, 200)[1])[2:] == [(20, "gone"), (25, 1), (51, 2), (110, 3), (130, "gone")]


def test_forbearance_lasts_until_it_expires_and_then_probation_follows():
    assert timeline([fact(5, "forbearance", expires=on(49))], 200) == [(0, 1), (5, 2), (140, 1)]
    assert timeline([fact(5, "forbearance")], 200, forbearance_days=20) == [(0, 1), (5, 2), (116, 1)]


@pytest.mark.parametrize(
    ("first", "then", "stage", "watch"),
    [("BBB+", "BBB-", 1, False), ("BBB+", "Ba1", 2, False), ("AAA", "A-", 1, True), ("B", "SD", 3, False)],
)
def test_rating_actions(first, then, stage, watch):
    found = position([*CALM, fact(-400, "rating", rating=first), fact(5, "rating", rating=then)], 5)
    assert (found.stage, found.watch) == (stage, watch)


def test_the_worst_agency_counts_until_it_withdraws():
    rated = [fact(-9, "rating", agency=agency, rating="BBB") for agency in "XY"]
    events = [fact(5, "rating", agency="X", rating="B"), fact(6, "rating", agency="Y", rating="BBB")]
    assert timeline([*rated, *events, fact(20, "rating", agency="X", rating="WR")], 200) == [(0, 1), (5, 2), (110, 1)]


def test_withdrawing_a_defaulters_rating_is_no_cure():
    assert timeline([fact(5, "rating", rating="D"), fact(9, "rating", rating="NR")], 300) == [(0, 1), (5, 3)]


def test_a_negative_watch_is_a_watch():
    assert position([*CALM, fact(2, "rating", rating="A", watch="negative")], 2).watch


def test_an_override_names_its_author_holds_through_its_last_day_and_ends():
    _, stages = run([*CALM, override(5, 2, expires=20)], 40)
    assert moves(stages) == [(0, 1), (5, 2), (21, 1)]
    set_, ended = (each for each in stages if each.kind == "transfer")
    assert set_.reasons[0] == f"override: Stage 2 until {on(20)}, by analyst: seen it"
    assert "override-ended" in codes(ended)


def test_the_model_goes_on_beneath_an_override():
    assert timeline([close(1, 0.03), override(5, 1, expires=20)], 30) == [(0, 1), (1, 2), (5, 1), (21, 2)]


def test_an_override_cannot_undo_a_default():
    found = position([*CALM, fact(2, "default"), override(3, 1, expires=50)], 5)
    assert (found.stage, "override-refused" in codes(found)) == (3, True)


@pytest.mark.parametrize(("role", "stage", "watch"), [("watch", 1, True), ("stage-2", 2, True), ("ignore", 1, False)])
def test_the_alarms_role(role, stage, watch):
    found = position([*CALM, alert(1), close(1, 0.011, episode="E1")], 1, policy(alarm=role))
    assert (found.stage, found.watch) == (stage, watch)


def test_an_alarm_that_stood_at_recognition_is_no_deterioration():
    found = position([bond(), alert(-5), *closes(-5, 3, 0.05, episode="E1")], 3, policy(alarm="stage-2"))
    assert (found.stage, found.watch) == (1, True)


def test_a_cleared_alarm_is_followed_by_probation():
    events = [alert(1), *closes(1, 9, 0.011, episode="E1"), alert(10, "cleared"), close(10, 0.01)]
    assert timeline(events, 150, alarm="stage-2") == [(0, 1), (1, 2), (100, 1)]


def test_a_poci_asset_carries_only_the_change_since_purchase():
    events = [bond(poci=True, lgd=0.5), close(0, 0.3), close(365, 0.1)]
    bought, improved = position(events[:2], 0), position(events, 365)
    assert (bought.stage, bought.poci, bought.ecl) == (3, True, 0)
    assert bought.gross == pytest.approx(1e6 - 5e5 * -math.expm1(-3))
    assert (improved.stage, improved.ecl) == (3, pytest.approx(5e5 * (math.exp(-2.7) - math.exp(-0.9))))


def test_a_poci_asset_in_default_follows_its_lgd():
    first = bond(poci=True, lgd=0.7)
    found = position([first, replace(first, lgd=0.5, time=on(50)), fact(-100, "default")], 60)
    assert (found.gross, found.ecl) == (pytest.approx(3e5), pytest.approx(-2e5))


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"thresholds": []}, "no threshold applies"),
        ({"thresholds": [{"from_bp": 1}]}, "needs relative_pct"),
        ({"thresholds": [{"relative_pct": 9, "below_bp": 50}, {"relative_pct": 5, "from_bp": 60}]}, "at 50 bp"),
        ({"thresholds": [{"relative_pct": 9, "from_bp": 5, "below_bp": 5}]}, "is empty"),
        ({"scenarios": [{"name": "a", "weight": 0.5}]}, "add up to 0.5"),
        ({"real_world_pct": [[1, 2], [2, 1]]}, "must rise"),
        ({"stage_3_past_due_days": 30}, "must be above"),
        ({"expired_days": 3}, "must not be below"),
        ({"preset": "lenient"}, "threefold"),
    ],
)
def test_a_policy_that_makes_no_sense_is_refused(settings, complaint):
    with pytest.raises(ValidationError, match=complaint):
        StagingSettings(**settings)


def test_the_policy_name_changes_with_the_rules_even_if_its_version_does_not():
    assert StagingSettings(lgd=0.5).policy != StagingSettings().policy
    assert StagingSettings(lgd=0.6, low_risk_bp=50.0, history_years=3).policy == StagingSettings().policy


def test_the_rules_see_nothing_that_the_skipping_of_closes_does_not_allow_for():
    bounded_by_bands = {"view", "verdict"}
    unmoved_by_closes = {"status", "poci", "alarm_is_new", "unoverridden", "clear_since", "increase"}
    assert set(StageEvidence.__struct_fields__) == bounded_by_bands | unmoved_by_closes, (
        "Follow 'A rule on a PD' in docs/adding-a-trigger.md if the new field moves with the market. Then list it here."
    )
