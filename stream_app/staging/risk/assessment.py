"""Instruments' stages and amounts, each at a step of its own, worked out in one batch."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace

from stream_app.events.stage import AMOUNTS, Measure
from stream_app.events.times import DAY
from stream_app.pricing.dates import YEAR
from stream_app.staging.risk.allowance import MEASURE_PLACES, Measurer, RiskFigures, RiskInputs
from stream_app.staging.risk.curves import curve_of, knots_in
from stream_app.staging.risk.estimates import OWN_PD, SUPPLIED, Estimator, NotYetError, PdEstimate
from stream_app.staging.risk.policy import Ruling, StageEvidence, rule_on
from stream_app.staging.risk.scenarios import Scenarios
from stream_app.staging.risk.sicr import References, SicrReference
from stream_app.staging.risk.terms import Terms
from stream_app.staging.risk.thresholds import RiskVerdict
from stream_app.staging.risk.views import PdView, PdViews
from stream_app.staging.settings import StagingSettings
from stream_app.staging.timeline.credit_status import CreditRecord, CreditStatus
from stream_app.staging.timeline.history import History
from stream_app.staging.timeline.position import Published, StageState
from stream_app.staging.timeline.steps import NEVER, closing, date_text, last_close, opening

BATCH = 256  # How many assessments are made at once.

_NO_FIGURES, _NO_VERDICT = RiskFigures(0.0), RiskVerdict()
_NO_PD: dict[str, Any] = dict.fromkeys((*MEASURE_PLACES, "pd_lifetime", "unadjusted", "ecl_stage_1", "ecl_stage_2"))
_NO_AMOUNTS = {name: getattr(_NO_FIGURES, name) for name in AMOUNTS if hasattr(_NO_FIGURES, name)}


class Assessment(Struct, gc=False):
    """One instrument at one step. The first eight fields are the question, and `Assessor.assess` fills in the rest."""

    terms: Terms
    first: Terms  # The instrument's first version.
    record: CreditRecord
    step: int
    day: int
    before: StageState
    last: Published | None
    as_it_stands: bool  # Only the figures and the reasons are wanted, and `state` is to be `before`.

    figures: RiskFigures = field(default_factory=partial(RiskFigures, 0.0))
    must_wait: bool = False  # It depends on names that the clock has not passed, so the rest means nothing.
    state: StageState = StageState()
    wake: int = NEVER  # The next step at which the passing of time alone can change it.
    ruling: Ruling = Ruling((), "")
    status: CreditStatus = CreditStatus()
    sicr: SicrReference = SicrReference()
    view: PdView | None = None  # None off the book.
    measure: Measure | None = None  # None without a PD.
    carried: PdEstimate | None = None  # The silent quotes that the ECL is carried on from, if it is.
    inputs: RiskInputs | None = None
    at_purchase: RiskInputs | None = None  # For a POCI asset.

    @property
    def bought_in_default(self) -> bool:
        return self.record.at(closing(self.terms.recognised)).in_default


class Assessor:
    """It reads the history, and changes nothing but the assessments that it is given."""

    def __init__(self, history: History, settings: StagingSettings, transfers_only: bool = False) -> None:
        self.settings, self.policy = settings, settings.policy
        self.estimator = Estimator(history, settings)
        self.scenarios = Scenarios(history, self.estimator, settings)
        self.views = PdViews(history, self.estimator, self.scenarios, settings)
        self.references = References(history, self.estimator, settings)
        self._measurer = Measurer(settings, self.scenarios.forecasts, transfers_only)
        self._ruling = lru_cache(maxsize=2**15)(partial(rule_on, settings))
        self._curves = lru_cache(maxsize=2**15)(self.scenarios.curves)
        self._lgd, self._carries = float(settings.lgd), settings.stale_quotes == "carry"
        self._is_original_life = settings.compare == "original-life"

    def forget(self) -> None:
        """Call it after the history has changed, before anything is assessed."""
        self.views.forget()
        self._ruling.cache_clear()

    def assess(self, batch: Sequence[Assessment]) -> None:
        """Fills in each assessment. No result depends on the others."""
        held = []
        for each in batch:
            try:
                if prepared := self._prepare(each):
                    held.append(prepared)
            except NotYetError:
                each.must_wait = True
        if held:
            for (each, view, _), figures in zip(held, self._measurer.figures([each[2] for each in held]), strict=True):
                self._conclude(each, view, figures)

    def lgd(self, terms: Terms) -> float:
        return self._lgd if terms.given.lgd is None else float(terms.given.lgd)

    def _prepare(self, each: Assessment) -> tuple[Assessment, PdView, RiskInputs] | None:
        """Chooses its PDs and its reference, and says what is to be measured. None if it is off the book."""
        terms, step, before, last = each.terms, each.step, each.before, each.last
        given, day, recognised = terms.given, each.day, terms.recognised
        status = each.status = each.record.at(step)
        if (status.disposal or not recognised <= day < terms.maturity) and self._is_off_the_book(each):
            return None
        view = each.view = self.views.of(terms, status, step)
        estimate, sicr = view.estimate, before.sicr
        if day <= recognised or (sicr.reference is None and self.references.is_new(terms, day)):
            sicr = self.references.at_recognition(terms, estimate, last_close(step))
        each.sicr, reference = sicr, sicr.reference

        inputs = each.inputs = RiskInputs(
            terms.plan, day, view.outlook.forecast, view.curve, view.scenario_curves, self.lgd(terms), view.low_risk[0]
        )
        if last:
            inputs.last_ead, inputs.last_ecl = last.ead, last.ecl or 0.0
        if status.facts or given.undrawn or day >= terms.maturity:
            self._add_arrears_and_drawings(each, inputs)
        first_outlook = self.scenarios.first_outlook(given.group, recognised, step)
        first_curves = self._curves(reference, first_outlook) if reference else None
        if given.poci:
            curve, scenario_curves = first_curves or (b"", ())
            then = {"curve": curve, "scenario_curves": scenario_curves, "age": (inputs.day - recognised) / YEAR}
            each.at_purchase = replace(inputs, forecast=first_outlook.forecast, lgd=self.lgd(each.first), **then)
        if estimate is None:
            return each, view, inputs

        each.measure = self.references.measure(terms, estimate, reference)
        inputs.measure = MEASURE_PLACES[each.measure]
        if reference and estimate.source != sicr.source:
            switched = self.references.switch(terms, each.record, day, sicr, estimate)
            if not isinstance(switched, SicrReference):
                switched = sicr.chained_to(estimate.source, *self._measures_of(inputs, view, *switched))
            sicr = each.sicr = switched
        if first_curves:
            inputs.reference, inputs.basis = first_curves[0], sicr.basis
            if before.increase and before.increase.confirmed:
                inputs.share = self.settings.exit_share
            if reference == estimate and estimate.source in (SUPPLIED, OWN_PD):
                # Nothing has been learnt since, so the passing of time must not count.
                inputs.is_unmoved = inputs.reference == inputs.curve
            elif self._is_original_life:
                inputs.reference_day = recognised
            else:
                inputs.reference_age = (day - recognised) / YEAR
        return each, view, inputs

    def _add_arrears_and_drawings(self, each: Assessment, inputs: RiskInputs) -> None:
        terms, given, unpaid_since = each.terms, each.terms.given, each.status.unpaid_since
        day = inputs.day = terms.valued_on(inputs.day, unpaid_since)
        if unpaid_since is not None:
            inputs.owed = terms.owed_in_arrears(day, unpaid_since)
        if given.undrawn and day < terms.maturity:
            inputs.drawing = (self.settings.ccf if given.ccf is None else given.ccf) * given.undrawn
            inputs.drawing_at_risk = (inputs.drawing * terms.mid_period_discounts(day)).tobytes()

    def _conclude(self, each: Assessment, view: PdView, figures: RiskFigures) -> None:
        """Applies the rules to what was measured, and takes the ECL of the stage that they give."""
        terms, before, inputs, alarm = each.terms, each.before, each.inputs, view.alarm
        assert inputs
        if inputs.reference:
            verdict = RiskVerdict(True, figures.met, figures.is_low, figures.at_once, figures.is_gap)
        else:
            verdict, figures.reference = _NO_VERDICT, None
        alarm_is_new = alarm is not None and alarm[0] > terms.recognised
        ruling = self._ruling(
            StageEvidence(
                view,
                each.status,
                verdict,
                terms.given.poci,
                alarm_is_new,
                before.unoverridden,
                before.clear_since,
                before.increase,
            )
        )
        state = StageState(True, ruling.stage, ruling.unoverridden, ruling.clear_since, each.sicr, ruling.increase)
        state = before if each.as_it_stands or state == before else state
        wake = ruling.wake if ruling.wake < view.wake else view.wake
        if terms.maturity - each.day <= 31 and each.step < closing(terms.maturity):  # Else the month ends first.
            wake = min(wake, closing(terms.maturity))

        if view.estimate is None:
            figures = replace(figures, **_NO_PD)
        elif self._carries and len(each.sicr.bases) > 1:
            figures = self._carried(each, view, figures)
        if each.at_purchase:
            self._count_from_purchase(each, each.at_purchase, figures)
        stage = state.stage or 0
        figures.ecl = (None, figures.ecl_stage_1, figures.ecl_stage_2, figures.ecl_stage_3)[stage]
        if inputs.drawing and figures.ecl is not None:
            figures.ecl_undrawn = (None, figures.undrawn_1, figures.undrawn_2, figures.undrawn_3)[stage]
        each.ruling, each.state, each.wake = ruling, state, wake
        each.figures = figures if state.on_book else replace(figures, **_NO_AMOUNTS)

    def _is_off_the_book(self, each: Assessment) -> bool:
        """If it is, the assessment is filled in. Maturity ends an instrument only if it was paid."""
        terms, status, state, wake = each.terms, each.status, StageState(sicr=each.before.sicr), NEVER
        if each.step < opening(terms.recognised):
            code, words = "corrected", f"it was recognised on {date_text(terms.recognised)}"
            state, wake = StageState(), opening(terms.recognised)
        elif status.disposal:
            code, words = status.disposal.event.kind, f"on {date_text(status.disposal.step // DAY)}"
        elif each.step >= closing(terms.maturity) and (
            status.unpaid_since is None or status.unpaid_since > terms.maturity
        ):
            code, words = "matured", f"on {date_text(terms.maturity)}"
        else:
            return False
        each.state, each.wake = each.before if each.as_it_stands else state, wake
        each.ruling, each.figures = Ruling((f"{code}: {words}",), code), RiskFigures(self.lgd(terms))
        return True

    def _with_pds(self, inputs: RiskInputs, view: PdView, estimate: PdEstimate) -> RiskInputs:
        curves = self.scenarios.curves(estimate, view.outlook)
        assert curves, "only a stored estimate can be without a curve"
        return replace(inputs, curve=curves[0], scenario_curves=curves[1])

    def _measures_of(self, inputs: RiskInputs, view: PdView, *estimates: PdEstimate) -> list[float]:
        """The measure that decides, as each of these estimates would give it."""
        found = self._measurer.figures([self._with_pds(inputs, view, estimate) for estimate in estimates])
        return [figures.unadjusted or 0.0 for figures in found]

    def _carried(self, each: Assessment, view: PdView, figures: RiskFigures) -> RiskFigures:
        """The figures on the last curve of quotes that have fallen silent, moved as the measure has moved since."""
        assert each.inputs
        last = self.references.silent_quotes(each.terms, last_close(each.step), each.sicr)
        if last is None or (curve := self.estimator.curve(last)) is None:
            return figures
        if not (then := self._measures_of(each.inputs, view, last)[0]):
            return figures
        factor = (figures.unadjusted or 0.0) * each.sicr.basis / (then * dict(each.sicr.bases)[last.source])
        moved = PdEstimate(last.source, last.day, tuple(knots_in(curve_of(knots_in(curve), factor))), False)
        each.carried, each.inputs = last, self._with_pds(each.inputs, view, moved)
        (carried,) = self._measurer.figures([each.inputs])
        kept = {name: getattr(figures, name) for name in ("unadjusted", "reference", "bands")}
        return replace(carried, **kept)

    def _count_from_purchase(self, each: Assessment, at_purchase: RiskInputs, figures: RiskFigures) -> None:
        """A POCI asset's allowance is the change of its lifetime loss since it was bought."""
        (then,) = self._measurer.figures([at_purchase])
        priced_in = then.ecl_stage_3 if each.bought_in_default else then.ecl_stage_2 if at_purchase.curve else None
        now = figures.ecl_stage_3 if each.status.in_default else figures.ecl_stage_2
        change = None if now is None or priced_in is None else now - priced_in
        figures.ecl_stage_1 = figures.ecl_stage_2 = figures.ecl_stage_3 = change
        figures.gross -= priced_in or 0.0
