"""`stage` and `report`, as a user runs them."""

import csv
import json
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest

from stream_app.errors import CannotRunError
from tests.rig.commands import invoke

EXAMPLES = Path(__file__).parents[2] / "examples"
BOOK = (EXAMPLES / "instruments.csv", EXAMPLES / "quotes.csv", "--events", EXAMPLES / "ratings.csv")
PERIOD = ("--from", "2024-06-30", "--as-of", "2024-11-30")
HEADER = "instrument,entity,recognised,maturity,principal,coupon_pct,rating\n"


def results(*arguments):
    done = invoke(*arguments)
    assert done.exit_code == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def instruments(folder, *rows):
    (path := folder / "instruments.csv").write_text(HEADER + "\n".join(rows))
    return path


@pytest.mark.parametrize(
    ("as_of", "stages"),
    [("2007-05-31", {"2006": 1}), ("2008-08-29", {"2006": 2}), ("2010-06-30", {"2006": 2, "2009": 1})],
)
def test_aig(reference_data, tmp_path, as_of, stages):
    bonds = instruments(
        tmp_path, "2006,AIG,2006-09-01,2016-09-01,1000000,5,", "2009,AIG,2009-05-01,2019-05-01,1000000,5,"
    )
    found = results("stage", bonds, reference_data / "aig.csv", "--as-of", as_of)
    assert {each["instrument"]: each["stage"] for each in found} == stages


def test_the_example_portfolio_uses_every_kind_of_source():
    found = results("stage", *BOOK, "--as-of", "2024-12-31")
    assert {each["pd_source"] for each in found} == {"cds", "proxy", "rating", None}
    assert {each["stage"] for each in found} == {1, 2, None}


@pytest.mark.parametrize("time", ["2020-01-03", "2020-01-03T15:00:00Z"])
def test_the_last_quote_of_the_file_counts_and_later_ones_do_not(tmp_path, time):
    (quotes := tmp_path / "quotes.csv").write_text(f"time,entity,spread_bp\n2020-01-02,X,300\n{time},X,330\n")
    bonds = instruments(tmp_path, "B,X,2020-01-02,2025-01-02,100,5,")
    stage = ("stage", bonds, quotes, "--preset", "paper", "--as-of")
    assert [results(*stage, as_of)[0]["stage"] for as_of in ("2020-01-02", "2020-01-03")] == [1, 2]


def test_a_loan_tape_is_staged_as_it_stands_on_the_reporting_date(tmp_path):
    (tape := tmp_path / "tape.csv").write_text(
        "Loan ID,Borrower,Origination Date,Maturity Date,Balance,Repayment,Initial Rating,Current Rating,DPD\n"
        + "".join(
            f"{loan},X,2021-03-15,2028-03-15,1000,linear,A,{now},{days}\n"
            for loan, now, days in (("sound", "A", 0), ("late", "A", 45), ("unpaid", "A", 120), ("cut", "B", 0))
        )
    )
    found = {each["instrument"]: each for each in results("stage", tape, "--as-of", "2024-12-31")}
    assert {loan: each["stage"] for loan, each in found.items()} == {"sound": 1, "late": 2, "unpaid": 3, "cut": 2}
    assert [found[loan]["ead"] for loan in ("sound", "unpaid")] == pytest.approx([1000, 1000])


def test_a_tape_gives_own_pds_a_watchlist_commitments_and_prices(tmp_path):
    (tape := tmp_path / "tape.csv").write_text(
        "Loan ID,Borrower,Origination Date,Maturity Date,Balance,reference_pd_12m,Current PD (%),Watchlist,"
        "undrawn,ccf,measurement,Market Price\n"
        "worse,X,2021-03-15,2028-03-15,1000,0.01,5,no,,,,\n"
        "watched,X,2021-03-15,2028-03-15,1000,0.01,1.1,yes,,,,\n"
        "facility,X,2021-03-15,2028-03-15,0,0.01,1,no,1000,0.4,,\n"
        "bond,X,2021-03-15,2028-03-15,1000,0.01,1,no,,,FVOCI,96.5\n"
    )
    found = {each["instrument"]: each for each in results("stage", tape, "--as-of", "2024-12-31")}
    assert {loan: each["stage"] for loan, each in found.items()} == {"worse": 2, "watched": 2, "facility": 1, "bond": 1}
    assert (found["worse"]["pd_source"], found["worse"]["pd_12m"]) == ("own-pd", pytest.approx(0.05))
    assert (found["facility"]["ecl_undrawn"], found["bond"]["fair_value"]) == pytest.approx((400 * 0.6 * 0.01, 965))


@pytest.mark.smoke
def test_a_backtest_sets_policies_and_thresholds_side_by_side():
    arguments = (BOOK[1], *BOOK[2:], "--every", 1, "--lead", 10, "--spread-pct", 900)
    steady, default, lax = results("stage-backtest", *map(str, arguments))
    assert [each["policy"] for each in (steady, default, lax)] == ["steady", "default", "steady, spread_pct 900"]
    assert steady["falls"] == default["falls"] > 0
    assert default["stage_2_pct"] > steady["stage_2_pct"] > lax["stage_2_pct"]


def test_a_borrower_that_the_quotes_spell_another_way_is_named(tmp_path):
    bonds = instruments(
        tmp_path, "A,Tinfoil Air,2023-03-01,2030-03-01,100,5,A", "B,Leaky Ferries,2023-03-01,2030-03-01,100,5,A"
    )
    assert "PDs from rating (1): Tinfoil Air\n" in invoke("stage", bonds, BOOK[1], "--as-of", "2024-12-31").stderr


def test_a_firm_is_staged_from_a_file_of_its_equity(tmp_path):
    (firms := tmp_path / "firms.csv").write_text(
        "time,entity,equity_value,equity_volatility_pct,debt\n"
        "2020-01-02,X,900,35,1000\n2020-01-03,X,-1,35,1000\n2020-01-06,X,300,70,1000\n2020-01-07,X,290,70,1000\n"
    )
    done = invoke("stage", instruments(tmp_path, "B,X,2020-01-02,2025-01-02,100,5,"), firms, "--as-of", "2020-01-07")
    found = json.loads(done.stdout)
    assert (found["stage"], found["pd_source"], done.exit_code) == (2, "merton", 1)
    assert "row 3: equity_value must be a positive amount" in done.stderr


def test_a_bad_instrument_is_rejected_with_its_row_and_the_rest_go_on(tmp_path):
    bonds = instruments(tmp_path, "GOOD,X,2020-01-02,2025-01-02,100,5,BBB", "BAD,X,2020-01-02,2019-01-02,100,5,")
    done = invoke("stage", bonds, "--as-of", "2020-06-30")
    assert (done.exit_code, json.loads(done.stdout)["instrument"]) == (1, "GOOD")
    assert "row 3" in done.stderr
    assert "not after recognition" in done.stderr


def test_grades_of_the_users_own_scale_are_accepted(tmp_path):
    (config := tmp_path / "policy.toml").write_text("[staging.cycle.transitions]\nG1=[0.9,0.09,0.01]\nG2=[0.1,0.8,0.1]")
    bonds = instruments(tmp_path, "B,X,2020-01-02,2025-01-02,100,5,G1")
    (events := tmp_path / "events.csv").write_text("time,entity,kind,rating\n2020-03-02,X,rating,G2\n")
    (found,) = results("stage", bonds, "--events", events, "--as-of", "2020-06-30", "--config", config)
    assert (found["stage"], found["pd_source"]) == (2, "rating")


@pytest.mark.smoke
def test_a_report_from_published_events_equals_one_from_the_files(tmp_path):
    history = invoke("stage", *BOOK, "--as-of", "2024-12-31", "--history").stdout
    (dump := tmp_path / "stages.jsonl").write_text(history + history)
    from_files = results("report", *BOOK, *PERIOD)
    assert results("report", "--stages", dump, *PERIOD) == from_files
    assert {"transfer to stage 2", "new", "derecognised"} <= {
        row["movement"] for row in from_files if row["stage_1"] or row["stage_2"]
    }
    assert "as last published" in invoke("report", "--stages", dump, "--as-of", "2024-11-12").stderr


def test_names_stay_text_in_the_workbook_and_the_csv(tmp_path):
    bonds = instruments(tmp_path, "=SUM(A1),{=1+1},2024-01-02,2030-01-02,100.004,0,BBB")
    results("report", bonds, *PERIOD, "--xlsx", tmp_path / "r.xlsx", "--csv", tmp_path / "out")
    workbook = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert workbook.sheetnames == ["Summary", "Totals", "Reconciliation", "Causes", "Grades", "Position"]
    _, titles, cells = workbook["Position"].rows
    row = {title.value: (cell.value, cell.data_type) for title, cell in zip(titles, cells, strict=True)}
    assert (row["instrument"], row["entity"], row["gross"]) == (("=SUM(A1)", "s"), ("{=1+1}", "s"), (100, "n"))
    assert row["time"] == (datetime.fromisoformat("2024-11-30"), "d")
    (line,) = csv.DictReader((tmp_path / "out" / "position.csv").read_text("utf-8-sig").splitlines())
    assert (line["instrument"], line["gross"]) == ("'=SUM(A1)", "100.0")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ((), "give a file of instruments"),
        ((BOOK[0], "--from", "2025-01-01"), "is not before"),
        ((BOOK[0], "--stages", BOOK[0]), "takes no other files"),
        (("--stages", BOOK[0]), "holds no stage events"),
        ((BOOK[0], "--table", "causes"), "no table 'causes'; it has summary, totals"),
        ((BOOK[0], "--xlsx", BOOK[0] / "r.xlsx"), "cannot write"),
    ],
)
def test_a_report_that_cannot_be_made_says_why(arguments, complaint):
    with pytest.raises(CannotRunError, match=complaint):
        invoke("report", *arguments, "--as-of", "2024-12-31")
