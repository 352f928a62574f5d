"""The change probability is calibrated if, of the days on which it says p, a share p come after the change."""

import numpy as np
import pytest

from stream_app.detection.implied_rating import TABLE_3, implied_rating, rating_class
from stream_app.events.quote import Quote
from tests.detection.feeds import DATES, Run, priced

NAMES, DAYS, WARM_UP = 400, 400, 60
DAILY_RATE = -np.log(1 - 0.0677) / 252  # At which Baa names are downgraded.


def simulate(levels, **settings):
    """The names are no peers of each other, or the market would explain their oversampled changes."""
    batch = priced([Quote(time=DATES[0], entity=f"N{n}", spread_bp=143.0, pd_source="merton") for n in range(NAMES)])
    batch = batch.take(np.tile(np.arange(NAMES), DAYS))
    batch.rows["time"] += (np.array(DATES[:DAYS], "M8[us]") - np.datetime64(DATES[0])).astype(int).repeat(NAMES)
    batch.rows["intensity"] *= np.exp(levels.ravel())
    batch.rows["spread_bp"] *= np.exp(levels.ravel())
    closes = Run(batch, warm_up_days=WARM_UP, **settings).closes
    return np.array([signal.change_probability for signal in closes[WARM_UP * NAMES :]])


def changes(random):
    """Whether each name has changed by each day, and its weight: changes are rare, so they are oversampled."""
    chance = -np.expm1(-DAILY_RATE * (DAYS - WARM_UP))
    changing = np.arange(NAMES) < NAMES / 2
    day = WARM_UP - np.log1p(-chance * random.random(NAMES)) // DAILY_RATE - 1
    return (np.arange(DAYS)[:, None] >= day) & changing, np.where(changing, chance, 1 - chance)


def assert_calibrated(said, changed, weights):
    happened, weights = changed[WARM_UP:].ravel(), np.tile(weights, DAYS - WARM_UP)
    for low, high in ((0, 0.02), (0.02, 0.3), (0.3, 0.9), (0.9, 1)):
        inside = (low <= said) & (said < high)
        expected, observed = (np.average(values[inside], weights=weights[inside]) for values in (said, happened))
        assert abs(observed - expected) < 0.15 * np.sqrt(expected * (1 - expected)), (low, expected, observed)


@pytest.mark.long
def test_calibrated_on_the_papers_model():
    random = np.random.default_rng(0)
    changed, weights = changes(random)
    levels = changed * np.log(1.2) + random.normal(0, 0.15, changed.shape)
    said = simulate(levels, detector="paper", rating="Baa2", sigma=0.15, critical_intensity=0.0238 * 1.2)
    assert_calibrated(said, changed, weights)


@pytest.mark.long
def test_calibrated_on_persistent_spreads():
    random = np.random.default_rng(0)
    changed, weights = changes(random)
    levels = np.zeros(changed.shape)
    for day in range(1, DAYS):
        levels[day] = 0.98 * levels[day - 1] + 0.02 * 0.6 * changed[day] + random.normal(0, 0.025, NAMES)
    assert_calibrated(simulate(levels), changed, weights)


def test_table_3_both_ways():
    assert [implied_rating(row.risk_neutral) for row in TABLE_3] == ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"]
    assert (implied_rating(1e-6), implied_rating(5)) == ("AAA", "CCC")


@pytest.mark.parametrize(
    ("rating", "letters"),
    [("AAA", "Aaa"), ("Aa1", "Aa"), ("AA-", "Aa"), ("A1", "A"), ("Baa3", "Baa"), ("BB+", "Ba"), ("D", "Below B")],
)
def test_rating_classes(rating, letters):
    assert rating_class(rating).letters == letters
