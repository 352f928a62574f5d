"""The working of an ECL, and the formulas of its workbook."""

import io
import json
import math
import re
from functools import cache

import openpyxl
import pytest

from stream_app.errors import CannotRunError
from stream_app.staging.reporting.working import working_of
from stream_app.staging.reporting.working_workbook import working_workbook
from tests.rig.commands import invoke
from tests.staging.make import bond, close, day, fact, policy, run
from tests.staging.test_commands import BOOK, results

SCENARIOS = [
    {"name": "=base", "weight": 0.6},
    {"name": "slump", "weight": 0.4, "index": [-2, -1], "lgd_factor": [2, 1.1], "ead_factor": [1.2, 1]},
]
CASES = {
    "stage 1": [bond(life=1500, coupon_pct=6, repayment="annuity", undrawn=2e5), close(0, 0.02), close(40, 0.021)],
    "stage 2": [
        bond(life=900, coupon_pct=4, coupons_per_year=2, purchase_price_pct=91),
        close(0, 0.02),
        close(40, 0.1),
    ],
    "in arrears": [
        bond(life=900, coupon_pct=9, repayment="linear"),
        close(0, 0.02),
        fact(40, "past-due", days_past_due=35),
    ],
    "unpaid at maturity": [bond(life=5, coupon_pct=9), close(0, 0.02), fact(40, "past-due", days_past_due=35)],
    "stage 3": [bond(life=900, coupon_pct=5, undrawn=1e5), fact(9, "default")],
    "poci": [bond(life=900, coupon_pct=5, eir_pct=14, poci=True), close(0, 0.3), close(40, 0.2)],
}


def calculate(workbook, sheet, cell):
    """A cell's value by its formulas, ignoring the results that were saved with them."""

    @cache
    def value(sheet, cell):
        found = workbook[sheet][cell]
        if found.data_type != "f":
            return found.value or 0.0
        if total := re.fullmatch(r"=SUM\((\w+)!([A-Z])(\d+):[A-Z](\d+)\)", found.value):
            return sum(value(total[1], f"{total[2]}{row}") for row in range(int(total[3]), int(total[4]) + 1))
        text = re.sub(
            r"(?:(\w+)!)?\$?([A-Z])\$?(\d+)",
            lambda ref: f"({value(ref[1] or sheet, ref[2] + ref[3])!r})",
            found.value[1:],
        )
        return eval(text.replace("^", "**"), {"EXP": math.exp, "MIN": min})

    return value(sheet, cell)


@pytest.mark.parametrize("case", CASES)
def test_the_rows_and_the_workbooks_formulas_give_the_reported_ecl(case):
    book, _ = run(CASES[case], 45, policy(scenarios=SCENARIOS))
    working, (reported,) = working_of(book, "B", day(45)), book.positions(day(45))
    assert abs(reported.ecl) > 1_000
    assert sum(row.ecl for row in working.losses) == pytest.approx(reported.ecl, rel=1e-10)
    workbook = openpyxl.load_workbook(io.BytesIO(working_workbook(working)))
    assert calculate(workbook, "Summary", "B6") == pytest.approx(reported.ecl, rel=1e-10)
    assert calculate(workbook, "Summary", "B8") == pytest.approx(reported.ead, rel=1e-10)
    assert workbook["Losses"]["A2"].data_type == "s"
    workbook["Summary"]["B10"] = 0.1
    assert calculate(workbook, "Summary", "B6") < reported.ecl


@pytest.mark.smoke
def test_the_command_agrees_with_stage():
    (staged,) = (each for each in results("stage", *BOOK, "--as-of", "2024-12-31") if each["instrument"] == "DODO-LOAN")
    done = invoke("explain", "DODO-LOAN", *BOOK, "--as-of", "2024-12-31")
    assert sum(json.loads(line)["ecl"] for line in done.stdout.splitlines()) == pytest.approx(staged["ecl"])
    assert f"USD {staged['ecl']:,.2f}" in done.stderr


@pytest.mark.parametrize(
    ("instrument", "as_of", "complaint"),
    [
        ("DODO-LAON", "2024-12-31", "Did you mean 'DODO-LOAN'"),
        ("DODO-LOAN", "2020-12-31", "not yet recognised"),
        ("DODO-LOAN", "2030-12-31", "no longer held .*matured"),
    ],
)
def test_what_cannot_be_explained_says_why(instrument, as_of, complaint):
    with pytest.raises(CannotRunError, match=complaint):
        invoke("explain", instrument, BOOK[0], "--as-of", as_of)
