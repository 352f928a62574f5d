import math

import numpy as np
import pytest
from scipy import stats

from stream_app.backtest.periods import describe, lilliefors_p


@pytest.mark.parametrize("size", [8, 14, 64, 250])
def test_the_normality_test_agrees_with_a_simulation_at_the_samples_own_size(size):
    for seed in range(3):
        sample = np.random.default_rng(seed).standard_t(8, size)
        exact = stats.goodness_of_fit(stats.norm, sample, statistic="ks", n_mc_samples=4_000, rng=0).pvalue
        assert lilliefors_p(sample) == pytest.approx(exact, abs=0.01, rel=0.15)


@pytest.mark.parametrize("size", [10, 250, 2_000])
def test_it_rejects_one_normal_sample_in_twenty(size):
    samples = np.random.default_rng(1).normal(-5, 0.06, (2_000, size))
    assert np.mean([lilliefors_p(sample) < 0.05 for sample in samples]) == pytest.approx(0.05, abs=0.02)


def test_the_pd_is_what_the_papers_table_4_prints_beside_a_mean():
    assert describe(np.array([-1.2, -1.4]))["pd_1y"] == pytest.approx(0.2388, abs=5e-4)
    assert describe(np.array([-4.84]))["pd_1y"] == pytest.approx(0.0079, abs=5e-5)
    assert describe(np.array([-1.2, -1.4]))["sd"] == pytest.approx(math.sqrt(0.02))


def test_the_verdicts():
    noise = np.random.default_rng(4).normal(-5, 0.06, 250)
    assert describe(noise)["verdict"] == "fits"
    assert describe(np.sort(noise))["verdict"] == "persistent"
    assert describe(noise + np.repeat([0, 0.5], 125))["verdict"] == "not normal, persistent"
    assert describe(np.full(250, -5.1))["verdict"] == "flat"
    assert describe(noise[:7])["verdict"] == "too short"
