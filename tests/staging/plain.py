"""The reference that the kernel must equal: one instrument at a time, every step assessed, in plain loops.

It shares the timeline, the choice of PDs and the rules with the kernel. It has none of the kernel's compiled code,
batches, queue or bands.
"""

import math
import struct
from bisect import bisect_left
from calendar import monthrange
from datetime import date
from functools import cache, partial
from itertools import pairwise

import numpy as np

from stream_app.events.times import DAY, date_of_day, day_of_date
from stream_app.staging.book import Book
from stream_app.staging.risk.allowance import RiskFigures
from stream_app.staging.risk.assessment import Assessor
from stream_app.staging.risk.curves import hazard, knots_in
from stream_app.staging.risk.estimates import OWN_PD, SUPPLIED, NotYetError, PdEstimate
from stream_app.staging.risk.lifetime import PLAN_FORMAT, Plan
from stream_app.staging.risk.policy import StageEvidence, rule_on
from stream_app.staging.risk.sicr import SicrReference
from stream_app.staging.risk.thresholds import RiskVerdict
from stream_app.staging.timeline.holding import next_news
from stream_app.staging.timeline.position import StageState
from stream_app.staging.timeline.steps import NEVER, closing, last_close

MEASURES = ("lfpd", "lmpd", "lapd", "pd_12m", "pd_lifetime")
HAIR = 1e-9


@cache
def anniversaries(maturity, since):
    last = date_of_day(maturity)
    months = (divmod(month, 12) for month in range(12 * since, 12 * last.year + last.month))
    return [day_of_date(date(y, m + 1, min(last.day, monthrange(y, m + 1)[1]))) for y, m in months]


def period_ends(terms, day):
    days = anniversaries(terms.maturity if day < terms.maturity else day + 365, date_of_day(day).year)
    return [(each - day) / 365 for each in days if each > day]


def owed(months, plan):
    if not plan.principal_months:
        return plan.scale
    instalments = math.ceil(months / plan.principal_months)
    if plan.annuity_rate:
        return plan.scale * -math.expm1(-instalments * plan.annuity_rate) / plan.coupon
    return plan.scale * instalments


def present_values(months, plan):
    values, total, after = [], 0.0, 0.0
    discount, month = math.exp(-plan.rate * months / 12), math.exp(plan.rate / 12)
    for left in range(math.ceil(months)):
        before, coupon = owed(left + 1, plan), plan.first_coupon if left == plan.first_coupon_at else plan.coupon
        total += (before - after + (0.0 if left % plan.coupon_months else before * coupon)) * discount
        values.append(total)
        after, discount = before, discount * month
    return values[::-1]


def pd_measures(curve, age, ends, rate):
    knots, survival, defaults, annuity, risky_annuity = knots_in(curve), 1.0, 0.0, 0.0, 0.0
    for start, end in pairwise([0.0, *ends]):
        discount, defaulted = math.exp(-rate * end), -survival * math.expm1(-hazard(knots, age + start, age + end))
        defaults += discount * defaulted
        annuity += discount * (end - start)
        risky_annuity += discount * survival * (end - start)
        survival -= defaulted
    year, life = hazard(knots, age, age + 1), hazard(knots, age, age + ends[-1])
    figures = defaults / risky_annuity, defaults / annuity, life / ends[-1], -math.expm1(-year), -math.expm1(-life)
    return dict(zip(MEASURES, figures, strict=True))


def losses(paths, curves, age, lgd, ead, ends, at_risk):
    """By stage. `curves` are as `Scenarios.curves` gives them."""
    by_stage = {None: None, 1: 0.0, 2: 0.0, 3: 0.0}
    for place, (scenario, _, lgd_factors, ead_factors) in enumerate(paths):
        by_stage[3] += scenario.weight * min(lgd * float(lgd_factors[0]), 1.0) * ead
        if not curves:
            by_stage[1] = by_stage[2] = None
            continue
        knots, survival, year, life = knots_in(curves[1][place] if curves[1] else curves[0]), 1.0, 0.0, 0.0
        for (start, end), exposure in zip(pairwise([0.0, *ends]), at_risk, strict=True):
            nth = int(age + (start + end) / 2)
            lgd_factor, ead_factor = (float(each[min(nth, len(each) - 1)]) for each in (lgd_factors, ead_factors))
            loss = min(lgd * lgd_factor, 1.0) * exposure * ead_factor
            defaulted = -survival * math.expm1(-hazard(knots, age + start, age + end))
            if start < 1:
                year += loss * (-survival * math.expm1(-hazard(knots, age + start, age + min(end, 1))))
            life += loss * defaulted
            survival -= defaulted
        by_stage[1] += scenario.weight * year
        by_stage[2] += scenario.weight * life
    return by_stage


def risk_neutral(pairs, real_pct):
    place = bisect_left(pairs, real_pct, key=lambda pair: pair[1])
    (low, real_low), (high, real_high) = pairs[max(place - 1, 0)], pairs[min(place, len(pairs) - 1)]
    slope = math.log(high / low) / math.log(real_high / real_low) if high > low else 1.0
    return low * (real_pct / real_low) ** slope


def first_met(settings, reference, measured, share=1.0, at_once=False):
    before, now, pairs = 1e4 * reference + HAIR, 1e4 * measured, settings.real_world_pct
    for place, rule in enumerate(settings.thresholds if now > before else ()):
        widening = 100 * (risk_neutral(pairs, now / 100) / risk_neutral(pairs, before / 100) - 1)
        if (
            rule.from_bp <= before < (rule.below_bp or math.inf)
            and (rule.at_once or not at_once)
            and (rule.relative_pct is None or now > before * (1 + share * rule.relative_pct / 100))
            and (rule.absolute_bp is None or now > before + share * rule.absolute_bp)
            and (rule.spread_pct is None or widening > share * rule.spread_pct)
        ):
            return place
    return -1


def verdict_on(settings, reference, raw, basis, share, low_risk_bp):
    if reference is None:
        return RiskVerdict()
    measured = raw * basis
    is_gap = measured < raw and first_met(settings, reference, raw) >= 0 and 1e4 * raw > low_risk_bp + HAIR
    met, at_once = first_met(settings, reference, measured, share), first_met(settings, reference, measured, 1, True)
    return RiskVerdict(True, met, 1e4 * measured <= share * low_risk_bp + HAIR, at_once >= 0, is_gap)


class PlainAssessor(Assessor):
    def assess(self, batch):
        for each in batch:
            self.forget()
            each.status = each.record.at(each.step)
            try:
                if not self._is_off_the_book(each):
                    self._assess(each)
            except NotYetError:
                each.must_wait = True

    def _assess(self, each):
        terms, before, settings, scenarios = each.terms, each.before, self.settings, self.scenarios
        day, known = each.step // DAY, last_close(each.step)
        view = each.view = self.views.of(terms, each.status, each.step)
        first_outlook = scenarios.outlook(terms.given.group, terms.recognised, min(known, terms.recognised))
        plan = Plan(*struct.unpack("=" + PLAN_FORMAT, terms.plan))
        ends = period_ends(terms, terms.valued_on(day, each.status.unpaid_since))

        def measured(estimate, outlook=view.outlook, age=0.0, ends=ends):
            curves = scenarios.curves(estimate, outlook)
            return curves and pd_measures(curves[0], age, ends, plan.rate)[each.measure]

        estimate, sicr, pds, raw, reference = view.estimate, before.sicr, view.estimate, None, None
        if day <= terms.recognised or (sicr.reference is None and self.references.is_new(terms, day)):
            sicr = self.references.at_recognition(terms, estimate, known)
        if estimate:
            each.measure = self.references.measure(terms, estimate, sicr.reference)
            raw = measured(estimate)
        if estimate and sicr.reference:
            if estimate.source != sicr.source:
                found = self.references.switch(terms, each.record, day, sicr, estimate)
                is_done = isinstance(found, SicrReference)
                sicr = found if is_done else sicr.chained_to(estimate.source, *map(measured, found))
            if estimate.source in (SUPPLIED, OWN_PD) and sicr.reference == estimate:
                reference = measured(sicr.reference, first_outlook)
            elif settings.compare == "original-life":
                reference = measured(sicr.reference, first_outlook, ends=period_ends(terms, terms.recognised))
            else:
                reference = measured(sicr.reference, first_outlook, (day - terms.recognised) / 365)
            last = settings.stale_quotes == "carry" and self.references.silent_quotes(terms, known, sicr)
            if last and measured(last):
                factor = raw * sicr.basis / (measured(last) * dict(sicr.bases)[last.source])
                knots = np.reshape(knots_in(self.estimator.curve(last)), (-1, 2)) * (1.0, factor)
                each.carried, pds = last, PdEstimate(last.source, last.day, tuple(knots.ravel().tolist()), False)

        share = settings.exit_share if before.increase and before.increase.confirmed else 1.0
        verdict = verdict_on(settings, reference, raw, sicr.basis, share, view.low_risk[0])
        facts = terms.given.poci, bool(view.alarm) and view.alarm[0] > terms.recognised
        held = before.unoverridden, before.clear_since, before.increase
        ruling = each.ruling = rule_on(settings, StageEvidence(view, each.status, verdict, *facts, *held))
        state = StageState(True, ruling.stage, ruling.unoverridden, ruling.clear_since, sicr, ruling.increase)
        each.sicr, each.state = sicr, before if each.as_it_stands else state
        each.wake = min(ruling.wake, view.wake, closing(terms.maturity) if day < terms.maturity else NEVER)

        curves = pds and scenarios.curves(pds, view.outlook)
        figures = pd_measures(curves[0], 0.0, ends, plan.rate) if curves else {}
        if each.state.on_book:
            figures |= self._amounts(each, plan, ends, curves, first_outlook)
        each.figures = RiskFigures(self.lgd(terms), **figures, unadjusted=raw, reference=reference)

    def _amounts(self, each, plan, ends, curves, first_outlook):
        terms, given, unpaid_since, stage = each.terms, each.terms.given, each.status.unpaid_since, each.state.stage
        day, paths = (
            terms.valued_on(each.step // DAY, unpaid_since),
            self.scenarios.forecasts[each.view.outlook.forecast],
        )
        is_running = day < terms.maturity
        at_risk = present_values(terms.months_to_go(day), plan) if is_running else [0.0] * len(ends)
        gross = at_risk[0] if unpaid_since is None else terms.owed_in_arrears(day, unpaid_since)
        at_risk = [value + (gross - at_risk[0]) for value in at_risk]
        by_stage, on_undrawn = losses(paths, curves, 0.0, self.lgd(terms), gross, ends, at_risk), None
        if drawing := is_running * (self.settings.ccf if given.ccf is None else given.ccf) * given.undrawn:
            years = (np.arange(len(ends)) + (terms.months_to_go(day) % 1 or 1.0)) / 12
            later = drawing * np.exp(-plan.rate * (years + np.append(0.0, years[:-1])) / 2)
            undrawn = losses(paths, curves, 0.0, self.lgd(terms), drawing, ends, later.tolist())
            by_stage = {key: None if value is None else value + undrawn[key] for key, value in by_stage.items()}
            on_undrawn = undrawn[stage]
        priced_in = None
        if given.poci:
            then = each.sicr.reference and self.scenarios.curves(each.sicr.reference, first_outlook)
            model = self.scenarios.forecasts[first_outlook.forecast], then, (day - terms.recognised) / 365
            priced_in = losses(*model, self.lgd(each.first), gross, ends, at_risk)[3 if each.bought_in_default else 2]
            now = by_stage[3 if each.status.in_default else 2]
            by_stage = dict.fromkeys(by_stage, None if now is None or priced_in is None else now - priced_in)
        amounts = {"ead": gross + drawing, "gross": gross - (priced_in or 0.0), "ecl": by_stage[stage]}
        return amounts | {f"ecl_stage_{n}": by_stage[n] for n in (1, 2, 3)} | {"ecl_undrawn": on_undrawn}


class PlainRuns:
    """In the place of the book's queue. It takes each turn at once, so there is never anything pending."""

    def __init__(self, history, assessor, publisher, moved):
        self._history, self._assessor, self._publisher, self._moved = history, assessor, publisher, moved

    def add(self, holdings):
        for holding in holdings:
            self._moved.add(holding)
            while self._take_a_step(holding):
                pass

    run = add

    def has_reached(self, entity, step):
        return True

    def add_followers(self, entity, holdings):
        self.add(holdings)

    def process_pending(self, *arguments):
        pass

    before_changing = before_news_of = before_market_news = note_new_follower = process_pending

    def _take_a_step(self, holding):
        position = holding.position
        if position.wake is None:
            if found := self._assessed(holding, position.cursor):
                position.wake = found.wake
            return found
        step = holding.next_step(partial(next_news, self._history))
        if (between := holding.restatement_step(step, holding.horizon(step))) is not None:
            if found := self._assessed(holding, between, as_it_stands=True):
                self.publish([self._publisher.restate(holding, found)])
            return found
        if found := step <= holding.horizon(step) and self._assessed(holding, step):
            self.publish(list(filter(None, [self._publisher.take_step(holding, found)])))
        return found

    def _assessed(self, holding, step, as_it_stands=False):
        self._assessor.assess([found := holding.question(step, as_it_stands)])
        return None if found.must_wait else found


class PlainBook(Book):
    def __init__(self, settings, **options):
        super().__init__(settings, **options)
        self._assessor = PlainAssessor(self._history, settings)
        self._queue = PlainRuns(self._history, self._assessor, self._publisher, self._changes.holdings)
        self._filer = self._new_filer()

    def advance(self, day):
        self._filer.heard = None  # Every instrument gets a turn.
        return super().advance(day)
