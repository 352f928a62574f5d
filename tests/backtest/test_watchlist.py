"""`watchlist`, and what `backtest` makes of ratings and share prices, as users run them."""

import json
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from benchmarks.downgrade import split
from stream_app.errors import CannotRunError
from tests.backtest.test_commands import run, write

WEEKS = np.busday_offset("2020-01-01", 5 * np.arange(30)).astype(str)  # To 2020-07-22.


@pytest.fixture
def files(tmp_path):
    """Slide widens from April, Steady is cut in June, and Gone has no quote after January."""
    spreads = {
        "Slide": np.r_[[100] * 13, np.geomspace(100, 400, 17)],
        "Steady": 100 + np.arange(30) % 2,
        "Gone": [90] * 4,
    }
    quotes = [
        (day, name, "5Y", spread) for name, path in spreads.items() for day, spread in zip(WEEKS, path, strict=False)
    ]
    quotes += [(day, "Steady", "1Y", 30 + n % 2) for n, day in enumerate(WEEKS)]
    ratings = [("2019-01-01", name, "S&P", "BBB", "") for name in spreads]
    ratings.append(("2020-06-29", "Steady", "S&P", "BBB-", "negative"))
    return (
        write(tmp_path / "quotes.csv", "time entity tenor spread_bp", quotes),
        "--events",
        write(tmp_path / "ratings.csv", "time entity agency rating watch", ratings),
    )


def test_each_recently_quoted_name_has_a_row_and_the_worst_is_first(files):
    slide, steady = run("watchlist", *files, "--as-of", "2020-06-30")[0]
    assert [(row["rank"], row["entity"], row["status"]) for row in (slide, steady)] == [
        (1, "Slide", "alarm"),
        (2, "Steady", "calm"),
    ]
    assert slide["downgrade_probability"] > steady["downgrade_probability"]
    assert (steady["time"][:10], steady["quoted"][:10], steady["tenor"]) == ("2020-06-30", "2020-06-24", "5Y")
    assert (steady["agency_rating"], steady["agency_watch"]) == ("BBB-", "negative")


def test_each_month_end_is_the_list_of_that_day(files):
    rows, _ = run("watchlist", *files, "--from", "2019-12-15", "--as-of", "2020-08-30")
    ends = sorted({row["time"][:10] for row in rows})
    assert (len(ends), ends[0], ends[-1]) == (7, "2020-01-31", "2020-07-31")
    assert rows == [row for end in ends for row in run("watchlist", *files, "--as-of", end)[0]]


def test_an_empty_list_says_why(files):
    rows, notes = run("watchlist", *files, "--as-of", "2019-06-30")
    assert (rows, "No name has a quote in the 92 days up to 2019-06-30" in notes) == ([], True)
    with pytest.raises(CannotRunError, match="no month end from 2020-07-01 to 2020-06-30"):
        run("watchlist", *files, "--from", "2020-07-01", "--as-of", "2020-06-30")


def test_share_prices_count_and_those_of_other_names_are_pointed_out(files, tmp_path):
    def steady(name):
        prices = write(tmp_path / "shares.csv", "time entity price", [(d, name, 60 - n) for n, d in enumerate(WEEKS)])
        rows, notes = run("watchlist", *files, "--shares", prices, "--as-of", "2020-03-31")
        return next(row["downgrade_probability"] for row in rows if row["entity"] == "Steady"), notes

    (known, _), (unknown, notes) = steady("Steady"), steady("STDY US")
    assert known > unknown
    assert "the share prices are not used" in notes


def history(folder, cuts_until="2030"):
    """Forty names, monthly for twelve years. Each is cut three months after its spread rises for half a year."""
    random, months = np.random.default_rng(0), np.arange("2008-01", "2020-01", dtype="M8[M]").astype("M8[D]") + 14
    quotes, ratings = [], []
    for name in map("N{}".format, range(40)):
        spreads = 100 * np.exp(random.normal(0, 0.03, len(months)))
        ratings.append(("2008-01-01", name, "BBB", ""))
        for start in (random.integers(15, 55), random.integers(85, 125)):
            spreads[start : start + 6] *= 2.5
            if str(months[start + 3]) < cuts_until:
                ratings.append((str(months[start + 3]), name, "BBB", "BBB+"))
        quotes += [(str(day), name, f"{spread:.2f}") for day, spread in zip(months, spreads, strict=True)]
    return (
        write(folder / "quotes.csv", "time entity spread_bp", quotes),
        write(folder / "ratings.csv", "time entity rating previous", ratings),
    )


@pytest.mark.smoke
def test_fitted_settings_give_the_same_scores_when_read_back(tmp_path):
    files, weights = history(tmp_path), tmp_path / "weights.toml"
    fitted, _ = run("backtest", *files, "--fit", weights)
    assert tomllib.loads(weights.read_text())["detection"]["downgrade"]["rated"]["recent_cut"] < 0
    assert run("backtest", files[0], "--events", files[1], "--config", weights)[0] == fitted
    assert fitted[0]["auc"] > run("backtest", *files, "--events", files[1])[0][0]["auc"]


@pytest.mark.smoke
def test_a_fit_before_a_day_knows_nothing_of_later_cuts(tmp_path):
    weights, written = tmp_path / "weights.toml", []
    for cuts_until in ("2030", "2015"):
        found, _ = run("backtest", *history(tmp_path, cuts_until), "--fit", weights, "--from", "2015-01-01")
        written.append((weights.read_text(), found[0]["downgrades"]))
    assert written == [(written[0][0], 40), (written[0][0], 0)]


def test_a_fit_refuses_a_short_history_and_spares_other_settings(files, tmp_path):
    settings = tmp_path / "cds-alarm.toml"
    with pytest.raises(CannotRunError, match="too short to fit"):
        run("backtest", *files, "--fit", settings)
    settings.write_text("[detection]\nsensitivity = 2\n")
    with pytest.raises(CannotRunError, match="holds other settings"):
        run("backtest", *files, "--fit", settings)


@pytest.mark.long
def test_the_figures_are_those_of_the_reference_scorer(reference_data, tmp_path):
    scorer, folder = reference_data.parent / "tools/score_wide", tmp_path / "held-out"
    if not scorer.exists():
        pytest.skip("there is no tools/score_wide beside the reference data")
    split(reference_data / "wide", tmp_path)
    inputs = folder / "quotes.csv", "--events", folder / "ratings.csv", "--shares", folder / "shares.csv"
    for command, *dates in (["replay"], ["watchlist", "--from=2000-01-01", "--as-of=2025-12-31"]):
        (tmp_path / command).write_text("".join(json.dumps(row) + "\n" for row in run(command, *inputs, *dates)[0]))
    expected = json.loads(
        subprocess.check_output([sys.executable, scorer, folder, tmp_path / "replay", tmp_path / "watchlist"])
    )
    found = run("backtest", *inputs, "--coverage", folder / "coverage.csv")[0][0]
    # The two break ties between equal probabilities differently.
    assert np.allclose(found["calibration"], expected.pop("calibration"), atol=0.005)
    assert found["top_tenth"] == pytest.approx(expected.pop("top_tenth"), abs=0.005)
    assert {key: round(found[key], 3) for key in expected} == expected
