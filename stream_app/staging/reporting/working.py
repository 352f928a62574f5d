"""How one instrument's ECL comes about, period by period."""

import math
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from msgspec import Struct

from stream_app.errors import CannotRunError
from stream_app.events.stage import Stage, StageNumber
from stream_app.events.times import date_of_day
from stream_app.pricing.dates import YEAR
from stream_app.staging.book import Book
from stream_app.staging.risk.allowance import RiskInputs
from stream_app.staging.risk.curves import hazard, knots_in
from stream_app.staging.risk.scenarios import ScenarioPath
from stream_app.staging.timeline.steps import date_text


class Payment(Struct):
    """A month of the contract. `years` are those of the contract, a twelfth for each month."""

    end: date
    years: float
    principal: float
    interest: float
    exposure: float  # At a default in the middle of the month.
    discount: float  # From the middle of the month.


class PeriodLoss(Struct):
    """`ecl` is weight × pd × lgd × exposure × discount, and the instrument's ECL is the sum of them all.

    In Stage 3 the default has happened, so each scenario has a single row, of period 0.
    """

    scenario: str
    weight: float  # Negative for what was expected when a POCI asset was bought.
    period: int
    end: date
    principal: float
    interest: float
    hazard: float  # The intensity, summed over the period.
    hazard_counted: float  # The part of that which the stage counts.
    survival: float  # Up to the start of the period.
    pd: float
    lgd_factor: float
    lgd: float
    ead_factor: float
    exposure: float
    discount: float
    ecl: float
    at_purchase: bool = False


class LossInputs(NamedTuple):
    """What the ECL is made of, besides the curves."""

    ends: list[float]  # Years to the end of each period.
    at_risk: list[float]  # At a default in each period, in today's money.
    gross: float  # With accrued interest and arrears.
    arrears: float
    drawing: float
    lgd: float
    lgd_at_purchase: float | None  # For a POCI asset.
    basis: StageNumber | None  # The stage whose rule measures it. For a POCI asset: 2, or 3 while in default.


class Working(NamedTuple):
    position: Stage
    inputs: LossInputs
    payments: list[Payment]
    losses: list[PeriodLoss]  # Empty if the ECL is not known.


def working_of(book: Book, instrument: str, day: int) -> Working:
    """`book.advance(day)` must just have run. Raises CannotRunError if the instrument is not on the book then."""
    if (explained := book.explain(instrument, day)) is None:
        raise CannotRunError(f"{instrument!r} is not yet recognised on {date_text(day)}")
    position, found = explained
    if (given := found.inputs) is None or not found.state.on_book:
        raise CannotRunError(f"{instrument!r} is no longer held on {date_text(day)} ({'; '.join(position.reasons)})")
    terms = found.terms
    ends, discounts = terms.period_ends(given.day), terms.mid_period_discounts(given.day).tolist()
    principal, interest, scheduled = terms.cash_flows(given.day)
    gross = scheduled[0] if math.isnan(given.owed) else given.owed
    arrears = gross - scheduled[0]
    at_risk = [value + arrears for value in scheduled]
    exposures = [value / discount + given.drawing for value, discount in zip(at_risk, discounts, strict=True)]
    columns = ends, terms.contract_years(given.day).tolist(), principal, interest, exposures, discounts
    payments = [Payment(date_of_day(day + round(YEAR * end)), *figures) for end, *figures in zip(*columns, strict=True)]
    bought = found.at_purchase
    basis: StageNumber | None = (3 if found.status.in_default else 2) if bought else position.stage
    lgds = given.lgd, bought.lgd if bought else None
    inputs = LossInputs(ends, at_risk, gross, arrears, given.drawing, *lgds, basis)
    losses: list[PeriodLoss] = []
    if position.ecl is not None:
        losses += _losses(inputs, payments, given, book.forecasts[given.forecast], basis, at_purchase=False)
        if bought:
            basis = 3 if found.bought_in_default else 2
            losses += _losses(inputs, payments, bought, book.forecasts[bought.forecast], basis, at_purchase=True)
    return Working(position, inputs, payments, losses)


def _losses(
    inputs: LossInputs,
    payments: list[Payment],
    model: RiskInputs,
    paths: Sequence[ScenarioPath],
    basis: StageNumber | None,
    at_purchase: bool,
) -> Iterator[PeriodLoss]:
    for place, (scenario, _, lgd_factors, ead_factors) in enumerate(paths):
        name, weight = (
            (f"{scenario.name}, at purchase", -scenario.weight) if at_purchase else (scenario.name, scenario.weight)
        )
        if basis == 3:
            factor, ead = float(lgd_factors[0]), inputs.gross + inputs.drawing
            lgd = min(model.lgd * factor, 1.0)
            figures = 0.0, 0.0, 0.0, 0.0, 1.0, 1.0, factor, lgd, 1.0, ead, 1.0
            yield PeriodLoss(name, weight, 0, date_of_day(model.day), *figures, weight * lgd * ead, at_purchase)
            continue
        curve = knots_in(model.scenario_curves[place] if model.scenario_curves else model.curve)
        age, survival, horizon = model.age, 1.0, 1.0 if basis == 1 else math.inf
        for period, (start, end) in enumerate(pairwise([0.0, *inputs.ends])):
            year, payment = int(age + (start + end) / 2), payments[period]
            lgd_factor, ead_factor = (float(each[min(year, len(each) - 1)]) for each in (lgd_factors, ead_factors))
            whole = hazard(curve, age + start, age + end)
            counted = hazard(curve, age + start, age + min(end, horizon)) if start < horizon else 0.0
            pd, lgd = -survival * math.expm1(-counted), min(model.lgd * lgd_factor, 1.0)
            yield PeriodLoss(
                scenario=name,
                weight=weight,
                period=period + 1,
                end=payment.end,
                principal=payment.principal,
                interest=payment.interest,
                hazard=whole,
                hazard_counted=counted,
                survival=survival,
                pd=pd,
                lgd_factor=lgd_factor,
                lgd=lgd,
                ead_factor=ead_factor,
                exposure=ead_factor * payment.exposure,
                discount=payment.discount,
                ecl=weight * pd * lgd * ead_factor * payment.exposure * payment.discount,
                at_purchase=at_purchase,
            )
            survival *= math.exp(-whole)
