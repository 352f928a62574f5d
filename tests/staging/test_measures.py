"""Measures, exposures and losses against closed forms, quadrature and the papers' figures."""

import math
from datetime import date

import pytest

from stream_app.events.instrument import Instrument
from stream_app.events.times import day_of_date
from stream_app.staging.risk.terms import Terms
from stream_app.staging.settings import StagingSettings
from tests.staging.make import bond, close, closes, codes, fact, met_threshold, override, policy, position

STEEP = ((1, 0.01), (3, 0.02), (5, 0.05))


def steep_survival(t):
    return math.exp(-0.01 * min(t, 1) - 0.02 * min(max(t - 1, 0), 2) - 0.05 * max(t - 3, 0))


def lifetime(events):
    return position([*events, override(0, 2, expires=9)], 0)


def test_salhi_and_theronds_allowance():
    loan = position([bond(lgd=0.25, reference_pd_12m=0.005)], 0, StagingSettings())
    assert (loan.stage, loan.pd_source, loan.ecl) == (1, "supplied", pytest.approx(1250, rel=1e-12))


@pytest.mark.parametrize(("reference", "limit"), [(70, 77), (50, 55)])
def test_chawla_forest_and_aguais_thresholds(reference, limit):
    paper = StagingSettings(preset="paper")
    assert not met_threshold(paper, reference, limit)
    assert met_threshold(paper, reference, limit + 0.01) == "10%"


@pytest.mark.parametrize(("now", "reason"), [(20, "low-credit-risk"), (20.01, "significant-increase")])
def test_the_papers_limit_for_low_risk(now, reason):
    events = [bond(), close(0, 10e-4), close(1, now / 1e4)]
    assert codes(position(events, 1, policy(preset="paper", measure="lapd"))) == [reason]


@pytest.mark.parametrize(("now", "stage"), [(76.9, 1), (77.1, 2)])
def test_the_papers_threshold_through_the_book(now, stage):
    assert position([bond(), close(0, 70e-4), close(1, now / 1e4)], 1, policy(preset="paper")).stage == stage


@pytest.mark.parametrize(("intensity", "eir"), [(0.002, 0), (0.02, 5), (0.3, 12), (0.02, -1)])
def test_a_flat_curve_against_closed_forms(intensity, eir):
    events = [bond(eir_pct=eir, lgd=0.45), close(0, intensity)]
    rate, life, month = math.log1p(eir / 100), 10, 1 / 12

    def loss(years):
        """On average, half a month's interest has accrued at a default."""
        return (
            1e6 * math.exp(rate / 24) * 0.45 * intensity / (intensity + rate) * -math.expm1(-(intensity + rate) * years)
        )

    def series(ratio):
        return 120 if ratio == 1 else ratio * (1 - ratio**120) / (1 - ratio)

    found = position(events, 0)
    lfpd = -math.expm1(-intensity * month) / month
    survivors = series(math.exp(-(intensity + rate) * month)) * math.exp(intensity * month)
    assert found.lapd == pytest.approx(intensity, rel=1e-12)
    assert found.pd_12m == pytest.approx(-math.expm1(-intensity), rel=1e-12)
    assert found.pd_lifetime == pytest.approx(-math.expm1(-intensity * life), rel=1e-12)
    assert found.lfpd == pytest.approx(lfpd, rel=1e-4)  # Calendar months are not quite twelfths.
    assert found.lmpd == pytest.approx(lfpd * survivors / series(math.exp(-rate * month)), rel=2e-4)
    assert found.ecl == pytest.approx(loss(1), rel=3e-4)
    assert lifetime(events).ecl == pytest.approx(loss(life), rel=3e-4)


def test_a_term_structure_against_the_definitions():
    loan = Instrument(
        instrument="B", entity="ACME", recognised=date(2020, 1, 1), maturity=date(2027, 1, 1), principal=1, eir_pct=6
    )
    found = position([loan, close(0, 0.03, curve=STEEP)], 0)
    ends = [(date(2020 + n // 12, n % 12 + 1, 1) - loan.recognised).days / 365 for n in range(85)]
    periods = [(steep_survival(a), steep_survival(b), b - a, 1.06**-b) for a, b in zip(ends, ends[1:], strict=False)]  # noqa: RUF007
    defaults = sum(discount * (before - after) for before, after, _, discount in periods)
    assert found.lmpd == pytest.approx(defaults / sum(d * span for _, _, span, d in periods), rel=1e-12)
    assert found.lfpd == pytest.approx(defaults / sum(d * s * span for s, _, span, d in periods), rel=1e-12)
    assert found.lapd == pytest.approx(-math.log(steep_survival(ends[-1])) / ends[-1], rel=1e-12)
    assert found.lmpd < found.lfpd < found.lapd


def test_an_annuity_follows_the_lenders_table():
    loan = bond(life=3653, repayment="annuity", coupon_pct=6)
    instalment, balance = 1e6 * 0.005 / (1 - 1.005**-120), 1e6
    for month in range(1, 120):
        due = day_of_date(date(2020 + month // 12, month % 12 + 1, 1))
        assert Terms(loan).principal(due - 1) == pytest.approx(balance, rel=1e-9)
        balance = balance * 1.005 - instalment
        assert Terms(loan).cash_flows(due)[2][0] == pytest.approx(balance, rel=1e-9)


def test_a_zero_coupon_bond_is_carried_at_its_discounted_value():
    found = lifetime([bond(life=3653, coupon_pct=0, eir_pct=5, lgd=1), close(0, 0.02)])
    assert found.ead == pytest.approx(1e6 / 1.05**10, rel=1e-12)
    assert found.ecl == pytest.approx(found.ead * found.pd_lifetime, rel=1e-12)


def test_under_a_year_from_maturity_both_allowances_are_the_same():
    events = [bond(life=100), close(0, 0.05)]
    expected = pytest.approx(6e5 * -math.expm1(-0.05 * 100 / 365))
    assert (position(events, 0).ecl, lifetime(events).ecl) == (expected, expected)


def test_scenarios_are_weighted_after_the_loss_is_worked_out():
    scenarios = [{"name": "base", "weight": 0.7}, {"name": "slump", "weight": 0.3, "pd_factor": 4, "lgd_factor": 2}]
    found = position([bond(lgd=0.6), close(0, 0.1)], 0, policy(scenarios=scenarios))
    assert found.ecl == pytest.approx(1e6 * (0.7 * 0.6 * -math.expm1(-0.1) + 0.3 * 1.0 * -math.expm1(-0.4)))


def test_interest_is_on_the_net_amount_only_in_stage_3():
    events = [bond(eir_pct=5, lgd=0.6), close(0, 0.02)]
    performing, impaired = lifetime(events), position([*events, fact(0, "default")], 0)
    assert (performing.interest_basis, performing.annual_interest) == ("gross", pytest.approx(50_000))
    assert (impaired.ecl, impaired.interest_basis, impaired.annual_interest) == pytest.approx((6e5, "net", 20_000))


@pytest.mark.parametrize(
    ("implied", "actual"),
    [
        (0.0078, 0.0006),
        (0.0507, 0.024),
        (math.sqrt(0.0238 * 0.0507), math.sqrt(0.0047 * 0.024)),
        (0.00335, 0.0002),
        (0.426, 0.338),
    ],
)
def test_the_default_mapping_is_table_3(implied, actual):
    assert position([bond(), close(0, implied)], 0, StagingSettings()).lapd == pytest.approx(actual)


@pytest.mark.parametrize(("compare", "reference"), [("remaining-life", 0.05), ("original-life", 0.04)])
def test_which_part_of_the_first_curve_is_the_reference(compare, reference):
    events = [bond(), close(0, 0.03, curve=STEEP), *closes(1460, 1460, 0.05)]
    assert position(events, 1460, policy(measure="lapd", compare=compare)).reference == pytest.approx(reference)
