"""Takes instruments past the steps at which they can be shown not to change, without assessing them.

The instruments that were last assessed on one view share a chain of the steps since then. Each step says how far the
curves have moved from that view, and each instrument's band says how far they may.
"""

import math
from functools import lru_cache, partial

from stream_app.staging.risk.assessment import Assessment, Assessor
from stream_app.staging.risk.curves import hazard_ratios
from stream_app.staging.risk.estimates import NotYetError
from stream_app.staging.risk.views import PdView
from stream_app.staging.timeline.closes import CurveSource
from stream_app.staging.timeline.history import History
from stream_app.staging.timeline.holding import Holding, QuietBand, QuietStep, next_news
from stream_app.staging.timeline.steps import closing, opening

# Many bands then share one object for a step.
_opening, _closing = lru_cache(maxsize=65_536)(opening), lru_cache(maxsize=65_536)(closing)


class QuietSteps:
    """Each holding that it moves is added to `moved`."""

    def __init__(self, history: History, assessor: Assessor, transfers_only: bool, moved: set[Holding]) -> None:
        self._history, self._views, self._transfers_only, self._moved = history, assessor.views, transfers_only, moved
        paths = [path for forecast in assessor.scenarios.forecasts for path in forecast]
        self._can_bound = transfers_only or all(len(path.lgd_factors) == len(path.ead_factors) == 1 for path in paths)
        self._first_step = lru_cache(maxsize=2**15)(self._begin_chain)
        self._epoch = self._clock = 0
        self.next_news = lru_cache(maxsize=2**16)(partial(next_news, history))

    def forget(self) -> None:
        """Call it after the history or the clock has changed. What lies ahead of each instrument is then found anew."""
        self._epoch, self._clock = self._epoch + 1, closing(self._history.clock)
        self._first_step.cache_clear()
        self.next_news.cache_clear()

    def skip(self, holding: Holding, band: QuietBand, horizon: int | None) -> bool:
        """Takes the steps that lie within the band, up to `horizon` or else as far as the news allows.

        Each leaves the holding exactly as an assessment would. True if it then has no step to take, or to wait for.
        """
        at, until, epoch = band.at, band.until, self._epoch
        while True:
            ahead = at.ahead
            if ahead is None or ahead.epoch != epoch:
                ahead = at.ahead = self._step_after(at)
            step, last = ahead.step, ahead.horizon if horizon is None else horizon
            if step > last or step >= until:
                break
            if not ahead.most:
                self._measure(ahead)
            if not (band.low < ahead.least and ahead.most < band.high):
                break
            at = ahead
        if at is not band.at:
            position, band.at = holding.position, at
            position.cursor, position.wake = at.step, band.wake if band.wake < at.wake else at.wake
            self._moved.add(holding)
        if until < step:
            step = until
        return step > last and step > self._clock and not holding.is_behind

    def band_after(self, holding: Holding, found: Assessment, is_published: bool) -> QuietBand | None:
        """For a holding that has just taken this step. None if the bounds do not hold, or its state is changing."""
        terms, view, state, day = found.terms, found.view, found.state, found.day
        if not (view and self._can_bound and terms.is_regular and holding.followed):
            return None
        if not self._transfers_only:
            sources = view.sources
            # Without quotes or a grade, its next step is the month's end at the earliest.
            if state.stage == 3 or found.carried or not (sources.followed or sources.grade or sources.own):
                return None
        if state.increase != found.before.increase or (state.increase and not state.increase.confirmed):
            return None
        low, high, days = found.figures.band(state.stage, is_published)
        if not low < 1 < high or days < 0 or holding.is_restating:
            return None
        if day == terms.recognised and found.step < closing(day):
            return None  # Until that close, each step sets the reference anew.
        if found.status.facts and found.status.unpaid_since is not None:
            return None
        wake = min(found.ruling.wake, _closing(terms.maturity))
        due, until = min(wake, holding.next_own_change()), _opening(min(day + int(days) + 1, terms.maturity))
        if not self._transfers_only and view.month_end < until:
            until = view.month_end
        return QuietBand(self._first_step(view, state.sicr.source), low, high, due if due < until else until, wake, due)

    def _begin_chain(self, view: PdView, source: CurveSource | None) -> QuietStep:
        return QuietStep(view, source, view.step, wake=view.wake)

    def _step_after(self, at: QuietStep) -> QuietStep:
        followed = at.anchor.sources.followed
        step = self.next_news(followed, at.anchor.sources.group, at.source, at.step, at.wake)
        return QuietStep(at.anchor, at.source, step, self._epoch, self._history.horizon(followed))

    def _measure(self, at: QuietStep) -> None:
        anchor, at.most = at.anchor, math.inf
        try:
            view = self._views.at(anchor.sources, at.step)
        except NotYetError:
            return
        if view.differs_only_in_curves(anchor):
            at.wake, (at.least, at.most) = view.wake, hazard_ratios(anchor.curve, view.curve)
            if anchor.scenario_curves and not self._transfers_only:
                for least, most in map(hazard_ratios, anchor.scenario_curves, view.scenario_curves):
                    at.least, at.most = min(at.least, least), max(at.most, most)
