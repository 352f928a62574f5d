"""What the market says about a name at one step. It is worked out once for all the instruments that go by it."""

from functools import lru_cache

from msgspec import Struct
from msgspec.structs import replace

from stream_app.events.times import DAY
from stream_app.staging.risk.curves import PdCurve
from stream_app.staging.risk.estimates import OWN, SUPPLIED, Estimator, PdEstimate, PdSources, own_pd_of, supplied
from stream_app.staging.risk.scenarios import Scenarios, ScenarioStart
from stream_app.staging.risk.terms import Terms
from stream_app.staging.risk.thresholds import low_risk_limit
from stream_app.staging.settings import StagingSettings
from stream_app.staging.timeline.credit_status import CreditStatus
from stream_app.staging.timeline.history import History
from stream_app.staging.timeline.steps import NEVER, closing, last_close, month_end

FRESH, STALE, EXPIRED = range(3)


class PdView(Struct, eq=False, gc=False):
    sources: PdSources
    step: int
    day: int
    estimate: PdEstimate | None
    is_last_resort: bool  # No source has anything fresh.
    stale: PdEstimate | None  # The latest quotes, if they are too old.
    dated: PdEstimate | None  # The estimate or else the stale quotes, if its age is to be reported.
    age: int  # Of `dated`: FRESH, STALE or EXPIRED.
    alarm: tuple[int, str] | None  # The day and the episode of the alarm that stands.
    outlook: ScenarioStart
    curve: PdCurve  # The one that stages rest on. Empty without an estimate.
    scenario_curves: tuple[PdCurve, ...]
    low_risk: tuple[float, str]  # From `low_risk_limit`.
    month_end: int  # The next close that ends a month.
    wake: int  # That, or the next close that ends a day begun, ages `dated` or brings new scenarios.
    texts: tuple[str, str | None, str | None] | None = None  # An event's time, `pd_detail` and `pd_date`, once needed.

    def differs_only_in_curves(self, other: "PdView") -> bool:
        """Whether the rules, given the same verdict on the measures, find the same for both."""
        return (
            (self.estimate and self.estimate.source) == (other.estimate and other.estimate.source)
            and self.age == other.age
            and self.alarm == other.alarm
            and self.stale == other.stale
            and self.outlook.forecast == other.outlook.forecast
        )


def age_of(settings: StagingSettings, dated: int, fresh_days: int, known: int) -> tuple[int, int]:
    """Whether a PD of the day `dated` is FRESH, STALE or EXPIRED at the close of `known`, and when that changes."""
    stale = dated + fresh_days + 1
    if known < stale:
        return FRESH, closing(stale)
    expired = stale + settings.expired_days - settings.stale_days
    return (STALE, closing(expired)) if known < expired else (EXPIRED, NEVER)


class PdViews:
    """Both ways to a view raise NotYetError if other names must be heard first."""

    def __init__(self, history: History, estimator: Estimator, scenarios: Scenarios, settings: StagingSettings) -> None:
        self._history, self._estimator, self._scenarios, self._settings = history, estimator, scenarios, settings
        self._low_risk = lru_cache(maxsize=1_024)(lambda grade: low_risk_limit(settings, grade))
        self.at = lru_cache(maxsize=2**17)(self._view)

    def forget(self) -> None:
        """Call it after the history has changed."""
        self.at.cache_clear()

    def of(self, terms: Terms, status: CreditStatus, step: int) -> PdView:
        """The instrument's view at `step`. `at` gives the same for sources that are already known."""
        # What cannot matter is left out of the sources, so that more instruments share a view.
        given, name = terms.given, self._history.names.get(terms.followed)
        followed, currency = terms.followed if name else "", given.currency if name and len(name.closes) > 1 else ""
        own = own_pd_of(terms, status) if status.own_pd else None
        view = self.at(sources := PdSources(followed, currency, given.group, status.grade, own), step)
        if view.is_last_resort and (estimate := supplied(terms)):
            return self.at(replace(sources, supplied=estimate), step)
        return view

    def _view(self, sources: PdSources, step: int) -> PdView:
        day, known, scenarios = step // DAY, last_close(step), self._scenarios
        outlook = scenarios.outlook(sources.group, day, known)
        estimate, stale, is_last_resort = self._estimator.best(sources, known)
        month_ends = closing(month_end(known + 1))
        wake = min(closing(day) if known < day else month_ends, scenarios.next_forecast(day))
        dated, age, grade, curves = None, FRESH, sources.grade, None
        if estimate:
            curves = scenarios.curves(estimate, outlook)
            dated = estimate if estimate.source.entity or estimate.source == SUPPLIED else stale
            if sources.own and estimate.source in OWN:
                grade = sources.own.grade
        if dated:
            age, ages_at = age_of(self._settings, dated.day, self._settings.stale_days, known)
            wake = min(wake, ages_at)
        name = self._history.names.get(sources.followed)
        standing = name.alarms.standing(step) if name else None
        alarm = (standing.start, standing.id) if standing else None
        curve, scenario_curves = curves or (b"", ())
        found = estimate, is_last_resort, stale, dated, age, alarm
        return PdView(
            sources, step, day, *found, outlook, curve, scenario_curves, self._low_risk(grade), month_ends, wake
        )
