"""An instrument's working as a workbook. Its formulas lead from cash flows and default intensities to the ECL."""

import io
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

from stream_app.staging.reporting.workbook import Styles, new_workbook, write_value
from stream_app.staging.reporting.working import Working

# The cells of the first sheet that the others refer to.
_EAD, _EIR, _LGD, _FIRST_LGD, _ARREARS, _DRAWING = (f"Summary!$B${row}" for row in range(8, 14))


class _Formula(NamedTuple):
    text: str
    value: float  # For viewers that do not calculate.


def working_workbook(working: Working) -> bytes:
    content = io.BytesIO()
    with new_workbook(content) as (workbook, styles):
        _write_summary(workbook.add_worksheet("Summary"), working, styles)
        _write_payments(workbook.add_worksheet("Payments"), working, styles)
        _write_losses(workbook.add_worksheet("Losses"), working, styles)
    return content.getvalue()


def _write_summary(sheet: Any, working: Working, styles: Styles) -> None:
    position, inputs, _, losses = working
    ecl = _Formula(f"SUM(Losses!N2:N{len(losses) + 1})", position.ecl or 0.0) if losses else "not known"
    amount, share = styles.amount, styles.share
    lines = [
        ("Instrument", position.instrument, None),
        ("Borrower", position.entity, None),
        ("As of", date.fromisoformat(position.time[:10]), None),
        ("Currency", position.currency, None),
        ("Stage", "POCI" if position.poci else position.stage or "unassessed", None),
        ("ECL, by these formulas", ecl, amount),
        ("ECL, as reported", position.ecl, amount),
        ("Exposure today", _Formula("Payments!F2+B12+B13", position.ead), amount),
        ("Effective interest rate", (position.eir_pct or 0.0) / 100, share),
        ("LGD", inputs.lgd, share),
        ("LGD at purchase (POCI)", inputs.lgd_at_purchase, share),
        ("Arrears, with interest", inputs.arrears, amount),
        ("Expected drawings", inputs.drawing, amount),
        ("PDs from", tuple(filter(None, (position.pd_source, position.pd_detail))), None),
        ("12-month PD", position.pd_12m, share),
        ("Lifetime PD", position.pd_lifetime, share),
        ("Policy", position.policy, None),
        *(("Reason", reason, None) for reason in position.reasons),
    ]
    sheet.set_column(0, 1, 28)
    for line, (label, value, style) in enumerate(lines):
        sheet.write_string(line, 0, label, styles.bold)
        _write(sheet, line, 1, value, styles, style)


def _write_payments(sheet: Any, working: Working, styles: Styles) -> None:
    amount, number, rate = styles.amount, styles.number, (working.position.eir_pct or 0.0) / 100
    columns = {
        "Period end": None,
        "Contract years": number,
        "Principal due": amount,
        "Interest due": amount,
        "Present value": amount,
        "This and later": amount,
        "Mid-period discount": number,
        "Exposure at default": amount,
    }
    exposure, rows = working.inputs, []
    for row, (each, at_risk) in enumerate(zip(working.payments, exposure.at_risk, strict=True), 2):
        start = f"B{row - 1}" if row > 2 else "0"
        rows.append(
            (
                *(each.end, each.years, each.principal, each.interest),
                _Formula(
                    f"(C{row}+D{row})/(1+{_EIR})^B{row}", (each.principal + each.interest) / (1 + rate) ** each.years
                ),
                _Formula(f"E{row}+F{row + 1}", at_risk - exposure.arrears),
                _Formula(f"1/(1+{_EIR})^(({start}+B{row})/2)", each.discount),
                _Formula(f"(F{row}+{_ARREARS})/G{row}+{_DRAWING}", each.exposure),
            )
        )
    _write_table(sheet, columns, rows, styles)


def _write_losses(sheet: Any, working: Working, styles: Styles) -> None:
    amount, number, share = styles.amount, styles.number, styles.share
    columns = {
        "Scenario": None,
        "Weight": share,
        "Period": None,
        "Period end": None,
        "Hazard": number,
        "Hazard counted": number,
        "Survival at start": number,
        "PD": number,
        "LGD factor": None,
        "LGD": share,
        "Exposure factor": None,
        "Exposure": amount,
        "Discount": number,
        "ECL": amount,
    }
    rows = []
    for row, each in enumerate(working.losses, 2):
        payment = each.period + 1
        rows.append(
            (
                *(each.scenario, each.weight, each.period, each.end, each.hazard, each.hazard_counted),
                _Formula(f"G{row - 1}*EXP(-E{row - 1})", each.survival) if each.period > 1 else 1.0,
                _Formula(f"G{row}*(1-EXP(-F{row}))", each.pd) if each.period else 1.0,
                each.lgd_factor,
                _Formula(f"MIN(1,{_FIRST_LGD if each.at_purchase else _LGD}*I{row})", each.lgd),
                each.ead_factor,
                _Formula(f"K{row}*Payments!H{payment}" if each.period else _EAD, each.exposure),
                _Formula(f"Payments!G{payment}", each.discount) if each.period else 1.0,
                _Formula(f"B{row}*H{row}*J{row}*L{row}*M{row}", each.ecl),
            )
        )
    _write_table(sheet, columns, rows, styles)


def _write_table(sheet: Any, columns: dict[str, Any], rows: Sequence[Sequence[object]], styles: Styles) -> None:
    sheet.set_column(0, len(columns) - 1, 19)
    sheet.write_row(0, 0, list(columns), styles.bold)
    sheet.freeze_panes(1, 0)
    for line, row in enumerate(rows, 1):
        for place, (value, style) in enumerate(zip(row, columns.values(), strict=True)):
            _write(sheet, line, place, value, styles, style)


def _write(sheet: Any, line: int, place: int, value: object, styles: Styles, style: Any) -> None:
    if isinstance(value, _Formula):
        sheet.write_formula(line, place, f"={value.text}", style, value.value)
    else:
        write_value(sheet, line, place, value, styles, style)
