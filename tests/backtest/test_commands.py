"""`backtest` and `calibration` as users run them, and the report in a browser."""

import csv
import json
import math
import subprocess
import sys

import numpy as np
import pytest

from stream_app.backtest import report
from stream_app.errors import CannotRunError
from tests.desk.rig import chromium
from tests.rig.commands import invoke

DATES = np.busday_offset("2020-01-01", np.arange(1_040)).astype(str)
HOSTILE = """</title></svg><img src=x onerror="document.title='run'"><script>document.title='run'</script>&amp;"""


def run(*arguments, exit_code=0):
    result = invoke(*arguments)
    assert result.exit_code == exit_code, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()], result.stderr


def write(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header.split(), *rows])
    return path


@pytest.fixture
def files(tmp_path):
    """One name triples on 2023-01-02 and is cut 60 days later; one is cut unannounced; one is not rated."""
    wobble = 1 + 0.01 * np.sin(np.arange(len(DATES)))
    spreads = {HOSTILE: np.where(DATES >= "2023-01-02", 300, 100), "Calm": 60, "Unrated": 80}
    quotes = [
        (d, name, f"{s:.3f}") for name, level in spreads.items() for d, s in zip(DATES, level * wobble, strict=True)
    ]
    ratings = [("2023-03-03", HOSTILE, "<b>S&P", "A", "BB"), ("2022-06-01", "Calm", "Moody's", "Aa2", "Aa3")]
    return (
        write(tmp_path / "quotes.csv", "time entity spread_bp", quotes),
        write(tmp_path / "ratings.csv", "time entity agency previous rating", ratings),
    )


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def test_every_rule_is_scored_overall_and_the_detector_by_name(files):
    results, notes = run("backtest", *files)
    overall = {row["rule"]: row for row in results if row["entity"] is None}
    assert list(overall) == ["evidence", "paper, reset yearly", "tripled in a year", "above 150 bp"]
    assert {(row["downgrades"], row["caught"], row["false_alarms"]) for row in overall.values()} == {(2, 0.5, 0)}
    assert overall["above 150 bp"]["median_lead_days"] == 60
    assert {row["entity"]: row["caught"] for row in results[4:]} == {HOSTILE: 1, "Calm": 0, "Unrated": None}
    assert "never downgraded (1): Unrated" in notes


def test_ratings_that_cover_less_time_than_the_quotes_get_a_warning(files):
    assert "rating actions only from 2022-06-01 to 2023-03-03" in run("backtest", *files)[1]
    files[1].write_text(files[1].read_text() + "2020-03-02,Calm,S&P,,AA\n")
    assert "rating actions only" not in run("backtest", *files)[1]


def test_more_tenors_count_each_day_and_alarm_once(files):
    one, _ = run("backtest", *files)
    with files[0].open() as file:
        rows = [(*row, tenor) for row in list(csv.reader(file))[1:] for tenor in ("1Y", "5Y", "10Y")]
    write(files[0], "time entity spread_bp tenor", rows)
    three, _ = run("backtest", *files)
    assert (one[0].pop("raised"), three[0].pop("raised")) == (1, 3)
    assert three == one


@pytest.mark.long
def test_the_figures_are_those_of_the_reference_scorer(reference_data, tmp_path):
    quotes, ratings = reference_data / "panel/quotes.csv", reference_data / "panel/ratings.csv"
    scorer = reference_data.parent / "tools/score_alarms"
    if not scorer.exists():
        pytest.skip("there is no tools/score_alarms beside the reference data")
    alerts = tmp_path / "alerts.jsonl"
    alerts.write_text("".join(json.dumps(alert) + "\n" for alert in run("replay", quotes)[0]))
    expected = json.loads(subprocess.check_output([sys.executable, scorer, quotes, ratings, alerts]))
    found = run("backtest", quotes, ratings)[0][0]
    assert {key: round(found[key], 0 if key == "quiet_years" else 3) for key in expected} == expected


@pytest.mark.smoke
def test_the_report_shows_the_figures_fetches_nothing_and_keeps_names_as_text(files, tmp_path, browser):
    path = tmp_path / "report.html"
    results, _ = run("backtest", *files, "--report", path, "--sensitivity", 1.2)
    assert results == run("backtest", *files, "--sensitivity", 1.2)[0]
    page, requests, errors = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(path.as_uri())
    assert (requests, errors) == ([path.as_uri()], [])
    assert page.locator("img, script, b").count() == 0
    assert page.locator(".cards strong").first.inner_text() == "50%"
    assert "1.2 (in use)" in page.locator("#sensitivities").inner_text()
    assert page.locator(".pair svg").first.locator("circle").count() == 6 + 3

    assert page.locator("#calibration circle").count() == 5

    page.get_by_role("link", name=HOSTILE).click()
    figure = page.locator("figure:target")
    assert figure.locator("bdi").inner_text() == HOSTILE
    assert figure.locator(".caught title").text_content().startswith("2023-03-03 <b>S&P: A to BB. Caught")
    alarm, cut, spread, statistic = (
        figure.locator(part).bounding_box() for part in ("rect.alarm", ".caught line", ".spread", ".statistic")
    )
    assert (alarm["x"] - spread["x"]) / spread["width"] == pytest.approx(3 / 4, abs=0.02)
    assert alarm["x"] < cut["x"] < alarm["x"] + alarm["width"]
    assert statistic["y"] > spread["y"] + spread["height"]
    assert statistic["height"] > 20


def test_a_large_report_plots_the_names_that_need_attention(files, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "MAX_CHARTS", 1)
    run("backtest", *files, "--report", tmp_path / "report.html", "--detector", "paper")
    page = (tmp_path / "report.html").read_text()
    assert page.count("<figure") == 1
    assert "<figcaption><bdi>Calm" in page
    assert "The first 1 of the 3 names" in page


def test_a_single_quote_gives_a_report_without_figures(files, tmp_path):
    write(files[0], "time entity spread_bp", [("2022-06-01", "Calm", 60)])
    results, _ = run("backtest", *files, "--report", tmp_path / "report.html")
    assert results[0]["caught"] is results[0]["quiet_share"] is None
    assert "There is none to plot" in (tmp_path / "report.html").read_text()


def test_a_bad_row_is_reported_and_the_rest_scored(files):
    with files[0].open("a") as file:
        file.write("2023-12-29,Calm,-5\r\n")
    results, notes = run("backtest", *files, exit_code=1)
    assert results[0]["downgrades"] == 2
    assert "1 rejected" in notes


def test_files_that_share_no_name_are_refused(files):
    write(files[1], "time entity agency previous rating", [("2022-06-01", "CALM INC", "S&P", "A", "B")])
    with pytest.raises(CannotRunError, match=r"CALM INC.*spell them the same"):
        run("backtest", *files)


@pytest.mark.parametrize(("name", "problem"), [("quotes.csv", r"ends in \.html"), ("none/a.html", "no folder")])
def test_a_report_that_cannot_be_written_is_refused_before_the_work(files, tmp_path, name, problem):
    with pytest.raises(CannotRunError, match=problem):
        run("backtest", *files, "--report", tmp_path / name)


def periods(*arguments):
    return [row for row in run("calibration", *arguments)[0] if row["entity"] == HOSTILE]


def test_calibration_goes_by_calendar_year(files):
    years = periods(files[0])
    assert [row["start"] for row in years] == ["2020-01-01", "2021-01-01", "2022-01-03", "2023-01-02"]
    assert years[0]["mean"] == pytest.approx(math.log(4 * math.log1p(0.01 / 4 / 0.6)), abs=1e-3)
    assert years[0]["sd"] == pytest.approx(0.01 / math.sqrt(2), rel=0.02)


def test_calibration_splits_at_rating_changes_and_given_dates(files):
    found = periods(files[0], "--ratings", files[1], "--split", "2021-07-01", "--split", "2030-01-01")
    assert [(row["start"], row["rating"]) for row in found] == [
        ("2020-01-01", "A"),
        ("2021-07-01", "A"),
        ("2023-03-03", "BB"),
    ]


def test_calibration_checks_the_window_before_a_recognition(files):
    (window,) = periods(files[0], "--since", "2023-03-01")
    assert (window["days"], window["end"], window["verdict"]) == (250, "2023-02-28", "not normal, persistent")
    with pytest.raises(CannotRunError, match="no usable quotes before 2019-01-01"):
        run("calibration", files[0], "--since", "2019-01-01")


def test_aig_after_its_rescue_is_as_in_the_papers_table_4(reference_data, tmp_path):
    with (reference_data / "aig.csv").open() as file:
        rows = [(row["time"], "AIG", row["spread_bp"], 0.4) for row in csv.DictReader(file) if row["time"] < "2011"]
    quotes = write(tmp_path / "aig.csv", "time entity spread_bp recovery", rows)
    _, p3, p4, p5 = run("calibration", quotes, *(f"--split=2008-{day}" for day in ("05-22", "09-15", "10-03")))[0]
    assert [row["sd"] for row in (p3, p4, p5)] == pytest.approx([0.34, 0.28, 0.73], abs=0.015)
    assert [row["normality_p"] > 0.05 for row in (p3, p4, p5)] == [False, True, False]
