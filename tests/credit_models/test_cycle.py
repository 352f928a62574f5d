import math
from datetime import date

import msgspec
import numpy as np
import pytest
from pydantic import ValidationError
from scipy.special import ndtr, ndtri

from stream_app.cli.inputs import priced_quotes
from stream_app.credit_models.cycle import MEMORY_DAYS, YEARS, CreditCycle, CycleHistory
from stream_app.credit_models.settings import CycleSettings
from stream_app.detection.replay import Replay
from stream_app.events.ratings import SP_SCALE
from stream_app.events.signal import MarketSignal
from stream_app.events.times import day_of, day_of_date, parse_time
from stream_app.files.reader import Reader
from stream_app.settings import Settings
from tests.credit_models.pds import one_year_pd

CYCLE = CreditCycle(CycleSettings())
TWO_GRADES = {"good": (0.89, 0.10, 0.01), "weak": (0.10, 0.80, 0.10)}


def cumulative_pds(cycle, grade, z):
    return -np.expm1(-cycle.intensities(cycle.ttc_pd(grade), z, grade).cumsum())


@pytest.mark.smoke
@pytest.mark.parametrize(
    "model", [{}, {"through_the_cycle": 1, "correlation": 0.24}, {"through_the_cycle": 0.3, "persistence": 0.9}]
)
def test_point_in_time_pds_average_back_to_the_through_the_cycle_pd(model):
    cycle = CreditCycle(CycleSettings(**model))
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    pds = [cycle.ttc_pd(grade) for grade in ("AAA", "A", "BBB-", "B", "CCC")]  # They share the cycle's simulations.
    averages = [np.average([one_year_pd(cycle, pd, value) for value in z], weights=weights) for pd in pds]
    assert averages == pytest.approx(pds, rel=1e-3)


def test_the_pd_is_equation_1_averaged_over_the_years_change():
    cycle = CreditCycle(CycleSettings(through_the_cycle=1, correlation=0.2, persistence=0.6))
    z = -2
    change = -0.4 * z + 0.8 * ndtri((np.arange(100_000) + 0.5) / 100_000)
    equation_1 = ndtr(-(-ndtri(0.01) + math.sqrt(0.2) * z + math.sqrt(0.2) * change) / math.sqrt(0.8))
    assert one_year_pd(cycle, 0.01, z) == pytest.approx(equation_1.mean(), rel=1e-4)


def test_without_a_cycle_the_term_structure_is_the_matrixs_powers():
    cycle = CreditCycle(CycleSettings(transitions=TWO_GRADES, correlation=0))
    matrix = np.array([*TWO_GRADES.values(), (0, 0, 1)])
    powers = [np.linalg.matrix_power(matrix, years)[0, 2] for years in range(1, YEARS + 1)]
    assert cumulative_pds(cycle, "good", z=-1.3) == pytest.approx(powers)
    assert powers[1] == pytest.approx(0.01 + 0.89 * 0.01 + 0.10 * 0.10)


@pytest.mark.parametrize("z", [-2.1, 1.4])
def test_the_term_structure_agrees_with_a_simulation_of_single_names(z):
    cycle = CreditCycle(CycleSettings(transitions=TWO_GRADES, through_the_cycle=1, correlation=0.2, persistence=0.6))
    random, names = np.random.default_rng(2), 500_000
    index, grade, defaulted = np.full(names, z), np.zeros(names, int), []
    weak_or_worse, default = ndtri([0.11, 0.9, 1]), ndtri([0.01, 0.1, 1])
    for _ in range(10):
        index = 0.6 * index + 0.8 * random.normal(size=names)
        health = math.sqrt(0.2) * index + math.sqrt(0.8) * random.normal(size=names)
        grade = (health < weak_or_worse[grade]).astype(int) + (health < default[grade])
        defaulted.append(np.mean(grade == 2))
    assert cumulative_pds(cycle, "good", z)[:10] == pytest.approx(defaulted, rel=0.03, abs=2e-4)


def test_a_worse_grade_or_a_worse_cycle_raises_every_pd():
    by_grade = [cumulative_pds(CYCLE, grade, -0.6) for grade in ("AA", "A+", "Baa1", "BBB-", "Ba2", "B-", "CCC")]
    by_cycle = [cumulative_pds(CYCLE, "BBB", z) for z in (1, 0.01, 0, -0.01, -0.6, -4)]
    assert (np.diff(by_grade, axis=0) > 0).all()
    assert (np.diff(by_cycle, axis=0) > 0).all()


def test_grades_with_one_pd_keep_their_own_rows():
    transitions = {"AAA": (0.9, 0.1, 0, 0), "AA": (0.05, 0.8, 0.15, 0), "A": (0, 0.1, 0.8, 0.1)}
    cycle = CreditCycle(CycleSettings(transitions=transitions, correlation=0))
    tenth_power = np.linalg.matrix_power(np.array([*transitions.values(), (0, 0, 0, 1)]), 10)[:3, 3]
    # A grade that never defaulted is given 1 bp a year.
    assert [cumulative_pds(cycle, grade, 0)[9] for grade in transitions] == pytest.approx(tenth_power, abs=1e-3)


@pytest.mark.parametrize("z", [-0.6, 1])
def test_lifetime_pds_rise_with_every_notch_and_every_year(z):
    by_notch = np.array([cumulative_pds(CYCLE, grade, z) for grade in SP_SCALE[: SP_SCALE.index("CCC-")]])
    assert (np.diff(by_notch[:, 1:], axis=0) > 0).all()
    assert (np.diff(by_notch, axis=1) > 0).all()


def test_the_conditioned_matrix_has_the_one_year_pds_in_its_last_column():
    matrix = CYCLE.conditioned_matrix(-2)
    assert matrix.sum(axis=1) == pytest.approx(1)
    assert matrix[3, -1] == pytest.approx(one_year_pd(CYCLE, CYCLE.ttc_pd("BBB"), -2))


def test_the_result_does_not_depend_on_what_was_asked_before():
    CYCLE.intensities(0.05, 1)
    assert CYCLE.intensities(0.003, -0.6).tolist() == CreditCycle(CycleSettings()).intensities(0.003, -0.6).tolist()


def test_notches_lie_between_the_letters_of_an_agency_scale():
    assert CYCLE.ttc_pd("Baa2") == pytest.approx(0.0045, rel=1e-3)
    assert CYCLE.ttc_pd(" bbb- ") == pytest.approx(0.0045 ** (2 / 3) * 0.0241 ** (1 / 3), rel=1e-3)
    assert CYCLE.ttc_pd("D") is CYCLE.ttc_pd("7") is None


def test_a_master_scale_sets_the_pds_and_may_be_finer_than_the_matrix():
    scale = {"good": 0.002, "fair": 0.01, "weak": 0.05}
    cycle = CreditCycle(CycleSettings(transitions=TWO_GRADES, master_scale=scale, correlation=0))
    good, fair, weak = (cumulative_pds(cycle, grade, 0) for grade in scale)
    assert [good[0], fair[0], weak[0]] == pytest.approx(list(scale.values()))
    assert good[1] == pytest.approx(0.002 + 0.998 * (89 * 0.002 + 10 * 0.05) / 99)
    assert ((good < fair) & (fair < weak)).all()
    assert cycle.ttc_pd("BBB") is None


def test_a_grade_that_nothing_leaves_or_enters_has_finite_intensities():
    cycle = CreditCycle(CycleSettings(transitions={"safe": (1, 0, 0), "doomed": (0, 0.01, 0.99)}, correlation=0.5))
    for grade in ("safe", "doomed"):
        for z in (-9, 9):
            intensities = cycle.intensities(cycle.ttc_pd(grade), z)
            assert (np.isfinite(intensities) & (intensities > 0)).all()


def test_the_index_falls_as_intensities_rise_and_the_long_run_catches_up():
    history = CycleHistory()
    for day, move in [(100, 0.0), (101, 1.0), (101, 1.0), (100, 0.0), (101 + MEMORY_DAYS, 0.0)]:
        history.add(day, move)
    history = msgspec.json.decode(msgspec.json.encode(history), type=CycleHistory)
    assert [CYCLE.index("banks", day, history) for day in (99, 100, 101, 500, 101 + MEMORY_DAYS)] == [0, 0, -2, -2, -1]
    assert CYCLE.index("banks", 101) == 0


@pytest.mark.long
def test_on_real_spreads_the_index_has_the_default_scale_and_persistence(reference_data):
    pricer, batches = priced_quotes(Reader(), [reference_data / "panel/quotes.csv"], None, Settings())
    replay, history = Replay(Settings().detection, pricer, signals=True), CycleHistory()
    for batch in batches:
        for event in replay.feed(batch):
            if isinstance(event, MarketSignal) and event.entity == "portfolio":
                history.add(day_of(parse_time(event.time)), event.move)
    z = np.array([CYCLE.index("portfolio", day, history) for day in range(history.days[0], history.days[-1])])
    assert z.std() == pytest.approx(1, abs=0.15)
    assert np.corrcoef(z[365:], z[:-365])[0, 1] == pytest.approx(CycleSettings().persistence, abs=0.1)
    assert CYCLE.index("portfolio", day_of_date(date(2008, 12, 15)), history) < -2


def test_a_supplied_index_back_casts_to_an_old_recognition_date():
    cycle = CreditCycle(CycleSettings(index={"energy": {"2015-12-31": -2, "2012-12-31": 1}}))
    history = CycleHistory([0], [0.5])
    before, recognised, now = (cycle.index("energy", day_of_date(date(y, 6, 30)), history) for y in (2010, 2013, 2016))
    assert (before, recognised, now) == (0, 1, -2)
    assert one_year_pd(cycle, 0.0045, now) > 3 * one_year_pd(cycle, 0.0045, recognised)
    assert cycle.index("banks", 1, history) == -1


@pytest.mark.parametrize(
    ("wrong", "reason"),
    [
        ({"transitions": {**TWO_GRADES, "weak": (0.1, 0.7, 0.1)}}, "row weak sums to 0.9, not to 1"),
        ({"transitions": {**TWO_GRADES, "weak": (10, 80, 10)}}, "row weak sums to 100"),
        ({"transitions": {**TWO_GRADES, "weak": (-0.1, 1, 0.1)}}, "negative"),
        ({"transitions": {**TWO_GRADES, "weak": (0, 0, 1)}}, "for certain"),
        ({"transitions": {**TWO_GRADES, "default": (0, 0, 1)}}, "Leave out the row for default"),
        ({"transitions": dict(reversed(TWO_GRADES.items()))}, "weak has a higher PD than good"),
        ({"transitions": TWO_GRADES, "master_scale": {"good": 0.01}}, "no PD for weak"),
        ({"transitions": TWO_GRADES, "master_scale": {"good": 0, "weak": 0.1}}, "greater than 0"),
        ({"index": {"banks": {"2020-01-01": 12}}}, "less than or equal to 4"),
    ],
)
def test_impossible_settings_are_refused_with_the_reason(wrong, reason):
    with pytest.raises(ValidationError, match=reason):
        CycleSettings(**wrong)
