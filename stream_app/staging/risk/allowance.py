"""The PD measures, verdicts and expected credit losses (ECL) of a batch of instruments, in one compiled loop.

Each row is worked out by itself, so no result depends on what else is in the batch.
"""

import math
import struct
from collections.abc import Sequence
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from stream_app.arrays import Floats, Integers, Rows
from stream_app.compiled import compiled, inner
from stream_app.staging.risk.bands import (
    ANY_MOVE,
    NO_MOVE,
    Band,
    drift_of,
    immaterial,
    same_verdict,
    within_both,
)
from stream_app.staging.risk.curves import Numbers, PdCurve, hazard, highest_intensity
from stream_app.staging.risk.lifetime import (
    MAX_PERIODS,
    MONTH_STARTS,
    PLAN_FORMAT,
    Periods,
    Plan,
    discounted_sums,
    expected_losses,
    fill_cash_flows,
    fill_defaults,
    fill_ends,
    fill_present_values,
    months_to_go,
)
from stream_app.staging.risk.scenarios import ScenarioPath
from stream_app.staging.risk.thresholds import HAIR, ThresholdTable, first_met, threshold_table
from stream_app.staging.settings import StagingSettings

MEASURE_PLACES = {"lfpd": 0, "lmpd": 1, "lapd": 2, "pd_12m": 3}


class RiskInputs(Struct, gc=False):
    """All that one instrument's figures on one day depend on. A curve that is not known is empty."""

    plan: bytes
    day: int
    forecast: int  # Which set of scenarios is in force.
    curve: PdCurve  # The one that the measures rest on.
    scenario_curves: tuple[PdCurve, ...]  # One for each scenario, or none if all have `curve`.
    lgd: float
    low_risk_bp: float
    last_ead: float = 0.0  # As last published.
    last_ecl: float = 0.0
    owed: float = math.nan  # The gross amount, if there are arrears.
    drawing: float = 0.0  # The part of the undrawn commitment that is expected to be drawn by default.
    drawing_at_risk: bytes = b""  # That, discounted from the middle of each period, as doubles.
    age: float = 0.0  # How many years of the curves and of the scenarios have passed.
    measure: int = 0  # Which of `MEASURE_PLACES` decides.
    basis: float = 1.0
    share: float = 1.0
    reference: PdCurve = b""
    reference_age: float = 0.0
    reference_day: int = -1  # The day from which the reference is measured, if that is not `day`.
    is_unmoved: bool = False  # The reference is the curve itself, for as long as that stays as it is.


class RiskFigures(Struct, gc=False):
    """The numbers of one assessment. `Assessor` sets those that are not known to None, and fills in the last two."""

    lgd: float
    ead: float = 0.0
    gross: float = 0.0
    ecl_stage_1: float | None = None
    ecl_stage_2: float | None = None
    ecl_stage_3: float | None = None
    undrawn_1: float = 0.0  # The part of each that is for the undrawn commitment.
    undrawn_2: float = 0.0
    undrawn_3: float = 0.0
    lfpd: float | None = None
    lmpd: float | None = None
    lapd: float | None = None
    pd_12m: float | None = None
    pd_lifetime: float | None = None
    unadjusted: float | None = None  # The measure that decides, before the source's basis.
    reference: float | None = None
    met: int = -1  # These four are those of a `RiskVerdict`.
    is_low: bool = False
    at_once: bool = False
    is_gap: bool = False
    bands: bytes = b""
    ecl: float | None = 0.0
    ecl_undrawn: float | None = None

    def band(self, stage: int | None, is_published: bool) -> Band:
        """For Stage 1 or 2, and by whether these figures have just been published."""
        return _BAND.unpack_from(self.bands, _BAND.size * (2 * (stage == 2) + is_published))


_NUMBERS = ("lgd", "low_risk_bp", "last_ead", "last_ecl", "owed", "drawing", "age", "basis", "share", "reference_age")
_WHOLE = ("day", "forecast", "measure", "reference_day", "is_unmoved")
_SIZES = ("curve_bytes", "reference_bytes", "drawing_bytes", "scenario_count", "scenario_bytes")
_FORMAT = "d" * len(_NUMBERS) + "i" * len(_WHOLE + _SIZES)
_ROW = np.dtype(list(zip(Plan._fields + _NUMBERS + _WHOLE + _SIZES, PLAN_FORMAT + _FORMAT, strict=True)))
_pack_row = struct.Struct(f"={struct.calcsize('=' + PLAN_FORMAT)}s{_FORMAT}").pack

_BAND = struct.Struct("=ddd")
_RESULT_FORMAT = "d" * 16 + "i???"
_RESULT = np.dtype(
    [*zip(RiskFigures.__struct_fields__, _RESULT_FORMAT, strict=False), ("unused", "b"), ("bands", "d", 12)]
)
_unpack_results = struct.Struct(f"={_RESULT_FORMAT}x{4 * _BAND.size}s").iter_unpack


class _Policy(NamedTuple):
    month_starts: Integers
    thresholds: ThresholdTable
    material: float  # Below 0 if no change of the amounts is published.
    first_scenarios: Integers  # Of each forecast, and then the end.
    weights: Floats
    first_factors: Integers  # Of each scenario's factors for the LGD and then for the exposure, and then the end.
    factors: Floats


class Measurer:
    def __init__(
        self, settings: StagingSettings, forecasts: Sequence[Sequence[ScenarioPath]], transfers_only: bool
    ) -> None:
        paths = [path for forecast in forecasts for path in forecast]
        factors = [each for path in paths for each in (path.lgd_factors, path.ead_factors)]
        self._policy = _Policy(
            MONTH_STARTS,
            threshold_table(settings),
            -1.0 if transfers_only else settings.material_pct / 100,
            np.cumsum([0, *map(len, forecasts)]),
            np.array([path.given.weight for path in paths], float),
            np.cumsum([0, *map(len, factors)]),
            np.concatenate(factors),
        )
        self._periods = Periods(*np.zeros((len(Periods._fields), MAX_PERIODS)))

    def figures(self, inputs: Sequence[RiskInputs]) -> list[RiskFigures]:
        """One result for each of `inputs`, in their order."""
        rows, doubles = [], list[bytes]()
        for each in inputs:
            curve, reference, drawing, scenarios = (
                each.curve,
                each.reference,
                each.drawing_at_risk,
                each.scenario_curves,
            )
            doubles += (curve, reference, drawing, *scenarios)
            # fmt: off
            rows.append(_pack_row(
                each.plan, each.lgd, each.low_risk_bp, each.last_ead, each.last_ecl, each.owed, each.drawing, each.age,
                each.basis, each.share, each.reference_age, each.day, each.forecast, each.measure, each.reference_day,
                each.is_unmoved, len(curve), len(reference), len(drawing), len(scenarios),
                len(scenarios[0]) if scenarios else 0,
            ))
            # fmt: on
        results, join = np.zeros(len(rows), _RESULT), bytearray().join
        _measure(np.frombuffer(join(rows), _ROW), np.frombuffer(join(doubles)), self._policy, self._periods, results)
        return list(starmap(RiskFigures, _unpack_results(results.tobytes())))


@compiled(each_us=1_500)
def _measure(rows: Rows, doubles: Floats, policy: _Policy, periods: Periods, results: Rows) -> None:
    end = 0
    for place in range(len(rows)):
        row, result = rows[place], results[place]
        at_reference = end + row.curve_bytes // 8
        at_drawing = at_reference + row.reference_bytes // 8
        at_scenarios = at_drawing + row.drawing_bytes // 8
        curve, reference = doubles[end:at_reference], doubles[at_reference:at_drawing]
        end = at_scenarios + row.scenario_count * row.scenario_bytes // 8

        count = _fill_periods(row, row.day if row.reference_day < 0 else row.reference_day, policy, periods)
        reference_drift = math.inf
        if len(reference):
            then, reference_drift, _ = _pd_measures(reference, row.reference_age, periods, count, row.measure == 3)
            result.reference = then[row.measure]
        if row.reference_day >= 0:
            count = _fill_periods(row, row.day, policy, periods)
        band = ANY_MOVE
        if len(curve):
            now, drift, life_hazard = _pd_measures(curve, row.age, periods, count, False)
            result.lfpd, result.lmpd, result.lapd, result.pd_12m, result.pd_lifetime = now
            result.unadjusted = now[row.measure]
            if len(reference):
                band = _compare(row, policy.thresholds, result, (drift, reference_drift), life_hazard)

        _fill_exposure(row, policy, periods, count, result)
        falls = _add_losses(
            row, policy, periods, count, curve, doubles[at_scenarios:end], doubles[at_drawing:at_scenarios], result
        )
        for case in range(4):
            ecl, both = result.ecl_stage_1 if case < 2 else result.ecl_stage_2, band
            if policy.material >= 0:
                last = (result.ead, ecl) if case % 2 else (row.last_ead, row.last_ecl)
                ends, at_risk = periods.ends[:count], periods.at_risk[:count]
                both = within_both(band, immaterial(row, ends, at_risk, ecl, falls[case // 2], last, policy.material))
            result.bands[3 * case], result.bands[3 * case + 1], result.bands[3 * case + 2] = both


@inner
def _fill_periods(row: Any, day: int, policy: _Policy, periods: Periods) -> int:
    ends, discounts, rate = periods.ends, periods.discounts, row.rate
    count = fill_ends(policy.month_starts, day, row.maturity, ends)
    for i in range(count):
        discounts[i] = math.exp(-rate * ends[i])
    return count


@inner
def _pd_measures(
    knots: Numbers, age: float, periods: Periods, count: int, year_moves: bool
) -> tuple[tuple[float, float, float, float, float], float, float]:
    """LFPD, LMPD, LAPD, the 12-month PD and the lifetime PD; their drift; and the lifetime hazard.

    `year_moves` says that the drift must cover the 12-month PD too, as that of a reference moves along its curve.
    """
    ends = periods.ends[:count]
    fill_defaults(knots, age, ends, periods.survivals, periods.defaults)
    defaulted, annuity, risky_annuity = discounted_sums(ends, periods.discounts, periods.survivals, periods.defaults)
    years = ends[count - 1]
    life, pd_12m = hazard(knots, age, age + years), -math.expm1(-hazard(knots, age, age + 1))
    highest = highest_intensity(knots, age + max(years, 1.5))
    drift = drift_of(highest, min(defaulted, pd_12m) if year_moves else defaulted, risky_annuity)
    return (defaulted / risky_annuity, defaulted / annuity, life / years, pd_12m, -math.expm1(-life)), drift, life


@inner
def _compare(row: Any, table: ThresholdTable, result: Any, drifts: tuple[float, float], life_hazard: float) -> Band:
    """Fills in the verdict, and returns the band in which it stays the same."""
    reference, raw, measured = 1e4 * result.reference, 1e4 * result.unadjusted, 1e4 * (result.unadjusted * row.basis)
    result.met = first_met(table, reference, measured, row.share, False)
    result.is_low = measured <= row.share * row.low_risk_bp + HAIR
    result.at_once = result.met >= 0 and first_met(table, reference, measured, 1.0, True) >= 0
    result.is_gap = raw > max(measured, row.low_risk_bp + HAIR) and first_met(table, reference, raw, 1.0, False) >= 0
    if row.is_unmoved and row.basis == 1:
        return NO_MOVE
    return same_verdict(table, row, measured, reference, drifts, life_hazard)


@inner
def _fill_exposure(row: Any, policy: _Policy, periods: Periods, count: int, result: Any) -> None:
    at_risk, principal, interest = periods.at_risk[:count], periods.principal[:count], periods.interest[:count]
    is_running, arrears = row.day < row.maturity, 0.0
    if is_running:
        fill_cash_flows(row, principal, interest)
        fill_present_values(
            principal, interest, months_to_go(policy.month_starts, row.day, row.maturity), row.rate, at_risk
        )
    result.lgd, result.gross = row.lgd, at_risk[0]
    if not math.isnan(row.owed):
        result.gross, arrears = row.owed, row.owed - at_risk[0] if is_running else row.owed
        for i in range(count):
            at_risk[i] = at_risk[i] + arrears if is_running else arrears
    result.ead = result.gross + row.drawing


@inner
def _add_losses(
    row: Any,
    policy: _Policy,
    periods: Periods,
    count: int,
    curve: Numbers,
    curves: Numbers,
    drawing: Numbers,
    result: Any,
) -> tuple[float, float]:
    """Fills in the ECL of each stage, and returns how fast those of Stages 1 and 2 can fall, in money a year."""
    at_risk, size, first = periods.at_risk[:count], row.scenario_bytes // 8, policy.first_scenarios[row.forecast]
    # What is repaid in the 14 periods that can end within the next 13 months. A drawing only loses its discount.
    repaid_soon = result.gross - at_risk[14] + 1.25 * row.rate * row.drawing if count > 14 else result.ead
    fall_1 = fall_2 = 0.0
    for place in range(policy.first_scenarios[row.forecast + 1] - first):
        weight, starts = policy.weights[first + place], policy.first_factors[2 * (first + place) :]
        lgds, eads = policy.factors[starts[0] : starts[1]], policy.factors[starts[1] : starts[2]]
        severity = weight * min(row.lgd * lgds[0], 1.0)
        result.ecl_stage_3 += severity * result.gross
        result.undrawn_3 += severity * row.drawing
        if size:
            curve = curves[place * size : (place + 1) * size]
            fill_defaults(curve, row.age, periods.ends[:count], periods.survivals, periods.defaults)
        if len(curve):
            year, life = expected_losses(curve, row.age, periods, at_risk, row.lgd, lgds, eads)
            result.ecl_stage_1 += weight * year
            result.ecl_stage_2 += weight * life
            year, life = expected_losses(curve, row.age, periods, drawing, row.lgd, lgds, eads)
            result.undrawn_1 += weight * year
            result.undrawn_2 += weight * life
            fall_1 += severity * eads[0] * highest_intensity(curve, 1.0) * repaid_soon
            fall_2 += severity * eads[0] * highest_intensity(curve, periods.ends[count - 1]) * result.ead
    result.ecl_stage_1 += result.undrawn_1
    result.ecl_stage_2 += result.undrawn_2
    result.ecl_stage_3 += result.undrawn_3
    return fall_1, fall_2
