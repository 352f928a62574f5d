"""A real-world PD curve for an instrument on a day, from the best source at hand."""

import math
from bisect import bisect_right
from collections import defaultdict
from functools import lru_cache

import numpy as np
from msgspec import Struct

from stream_app.events.batch import DEFAULT_RECOVERY
from stream_app.events.ratings import SP_SCALE, find_notch
from stream_app.events.times import DAY
from stream_app.pricing import postponed
from stream_app.pricing.dates import YEAR
from stream_app.staging.risk.curves import PdCurve, curve_of, hazard
from stream_app.staging.risk.terms import Terms
from stream_app.staging.settings import StagingSettings
from stream_app.staging.timeline.closes import BENCHMARK_YEARS, CurveSource, Knots
from stream_app.staging.timeline.credit_status import CreditStatus
from stream_app.staging.timeline.history import History

PEERS, RATING, SUPPLIED = CurveSource("peers"), CurveSource("rating"), CurveSource("supplied")
OWN = OWN_PD, OWN_GRADE = CurveSource("own-pd"), CurveSource("own-grade")

_KINDS = ("own-pd", "own-grade", "cds", "bond", "duffie-lando", "merton", "peers", "rating", "supplied")
_ORDER = {kind: place for place, kind in enumerate(_KINDS)}
_PEER_YEARS = (1.0, 3.0, 5.0, 7.0, 10.0)


class NotYetError(Exception):
    """The answer depends on other names, and the clock has not said that they have all been heard."""


class PdEstimate(Struct, frozen=True, array_like=True, gc=False):
    """The ingredients of a curve, not the curve: a reference then follows a change of the mapping or the scale."""

    source: CurveSource
    day: int
    knots: Knots = ()
    risk_neutral: bool = True
    grade: str = ""
    z: float = 0.0
    peers: int = 0
    one_year_only: bool = False  # The lender gave a 12-month PD, and the later years are assumed to be like it.

    def kind(self, entity: str) -> str:
        """The `pd_source` of an instrument of this borrower."""
        kind, quoted, _, _ = self.source
        return "proxy" if quoted and quoted != entity else kind

    @property
    def detail(self) -> str | None:
        """The `pd_detail` of an event."""
        kind, entity, seniority, currency = self.source
        if entity:
            return f"{entity} {seniority} {currency} {kind}"
        if self.source == PEERS:
            return f"the median of {self.peers} names rated {self.grade}"
        return f"{self.grade} at a credit-cycle index of {self.z + 0.0:.2f}" if self.grade else None


class OwnPd(Struct, frozen=True, gc=False):
    """The lender's latest word on an instrument: a grade, or else PDs."""

    day: int
    grade: str | None
    estimate: PdEstimate | None


class PdSources(Struct, frozen=True, gc=False):
    """All that decides which PDs an instrument has on a day. Instruments for which it is equal share them."""

    followed: str
    currency: str
    group: str | None
    grade: str | None
    own: OwnPd | None
    supplied: PdEstimate | None = None


def own_pd_of(terms: Terms, status: CreditStatus) -> OwnPd | None:
    if status.own_pd is None:
        return None
    given, dated = status.own_pd.event, status.own_pd.step // DAY
    knots = _knots_from(given.pd_12m, given.pd_lifetime, terms.maturity - dated)
    estimate = PdEstimate(OWN_PD, dated, knots, False, one_year_only=not given.pd_lifetime) if knots else None
    return OwnPd(dated, status.own_grade, estimate)


def rank(source: CurveSource, currency: str) -> tuple[int, bool, bool, str, str]:
    """Lower is better."""
    return _ORDER[source.kind], source.seniority != "senior", source.currency != currency, *source[2:]


def supplied(terms: Terms) -> PdEstimate | None:
    """What the instrument's `reference_` fields say, if it has any."""
    given = terms.given
    if given.reference_pd_12m or given.reference_pd_lifetime:
        knots = _knots_from(given.reference_pd_12m, given.reference_pd_lifetime, terms.maturity - terms.recognised)
        return PdEstimate(SUPPLIED, terms.recognised, knots, risk_neutral=False)
    if given.reference_spread_bp is None:
        return None
    intensity = postponed.intensity_of(given.reference_spread_bp, DEFAULT_RECOVERY)
    return PdEstimate(SUPPLIED, terms.recognised, (BENCHMARK_YEARS, intensity))


def _knots_from(pd_12m: float | None, pd_lifetime: float | None, days_to_go: int) -> Knots:
    """The flattest curve with these PDs. Empty if there are none."""
    life = max(days_to_go, 1) / YEAR
    year, whole = pd_12m and -math.log1p(-pd_12m), pd_lifetime and -math.log1p(-pd_lifetime)
    if year and whole and life > 1:
        return 1.0, year, life, max(whole - year, 0.0) / (life - 1)
    if whole:
        return life, whole / life
    return (1.0, year) if year else ()


class Estimator:
    def __init__(self, history: History, settings: StagingSettings) -> None:
        self._history = history
        self._settings = settings
        neutral, real = np.log(np.array(settings.real_world_pct) / 100).T
        self._log_neutral: list[float] = neutral.tolist()
        self._log_ratio: list[float] = (real - neutral).tolist()
        self._mapped = lru_cache(maxsize=65_536)(self._map)
        self._graded = lru_cache(maxsize=8_192)(self._grade)
        self._peers = lru_cache(maxsize=16_384)(self._peer_curves)

    def forget_peers(self) -> None:
        """Call it when a close, a rating or a group has changed for a day that the clock has passed."""
        self._peers.cache_clear()

    def best(self, sources: PdSources, day: int) -> tuple[PdEstimate | None, PdEstimate | None, bool]:
        """The estimate to use, the latest one from quotes if that has gone stale, and whether all have."""
        quoted = self._latest_quotes(sources.followed, sources.currency, day)
        is_quoted = quoted and day - quoted.day <= self._settings.stale_days
        own = None
        if sources.own and not (is_quoted and self._settings.own_pds == "after-quotes"):
            own = self.read(OWN_GRADE if sources.own.grade else OWN_PD, sources, day)
            if own and day - sources.own.day <= self._settings.own_pd_days:
                return own, None, False
        if is_quoted:
            return quoted, None, False
        if fallback := self.read(PEERS, sources, day) or self.read(RATING, sources, day):
            return fallback, quoted, False
        latest = max(filter(None, (own, quoted, sources.supplied)), key=lambda each: each.day, default=None)
        return latest, quoted, True

    def is_fresh(self, estimate: PdEstimate, day: int) -> bool:
        settings = self._settings
        return day - estimate.day <= (settings.own_pd_days if estimate.source == OWN_PD else settings.stale_days)

    def quoted(self, source: CurveSource, day: int) -> PdEstimate | None:
        """The last close of one quoted source up to `day`, however old."""
        name = self._history.names.get(source.entity)
        close = name.closes[source].latest(day) if name and source in name.closes else None
        return PdEstimate(source, *close) if close else None

    def read(self, source: CurveSource, sources: PdSources, day: int) -> PdEstimate | None:
        """The latest that this source had to say at the close of `day`, however old. May raise NotYetError."""
        if source.entity:
            return self.quoted(source, day)
        if source == SUPPLIED:
            return sources.supplied
        if source == OWN_PD:
            return sources.own.estimate if sources.own else None
        grade = (sources.own.grade if sources.own else None) if source == OWN_GRADE else sources.grade
        if grade is None:
            return None
        if day > self._history.clock:
            raise NotYetError
        if source == PEERS:
            return self._peers(sources.group, day).get(_letters(grade)) if sources.group else None
        if self._history.ttc_pd(grade) is None:
            return None
        return PdEstimate(source, day, grade=grade, z=self._history.index(sources.group, day))

    def curve(self, estimate: PdEstimate) -> PdCurve | None:
        """The real-world curve. None only for a stored estimate whose grade has left the master scale."""
        if estimate.knots:
            return self._mapped(estimate.knots, estimate.risk_neutral)
        return self._graded(estimate.grade, estimate.z)

    def _latest_quotes(self, entity: str, currency: str, day: int) -> PdEstimate | None:
        """The best of the fresh series, else the one that was quoted last."""
        if (name := self._history.names.get(entity)) is None:
            return None
        found = []
        for source, closes in name.closes.items():
            if close := closes.latest(day):
                found.append(PdEstimate(source, *close))
        if len(found) > 1:
            fresh_from = day - self._settings.stale_days
            found.sort(key=lambda each: (-min(each.day, fresh_from), rank(each.source, currency)))
        return found[0] if found else None

    def _peer_curves(self, group: str, day: int) -> dict[str, PdEstimate]:
        """By letter grade, the median cumulative intensity of the group's freshly quoted names."""
        hazards = defaultdict(list)
        for entity in self._history.members.get(group, ()):
            if (grade := self._history.grade(entity, day)) is None:
                continue
            quoted = self._latest_quotes(entity, "USD", day)
            if quoted and quoted.source.kind == "cds" and self.is_fresh(quoted, day):
                hazards[_letters(grade)].append([hazard(quoted.knots, 0.0, years) for years in _PEER_YEARS])
        curves = {}
        for letters, rows in hazards.items():
            if len(rows) >= self._settings.min_peers:
                intensities = np.diff(np.median(rows, axis=0), prepend=0) / np.diff(_PEER_YEARS, prepend=0)
                knots = tuple(np.column_stack([_PEER_YEARS, intensities]).ravel().tolist())
                curves[letters] = PdEstimate(PEERS, day, knots, grade=letters, peers=len(rows))
        return curves

    def _map(self, knots: Knots, risk_neutral: bool) -> PdCurve:
        """The five-year average intensity decides the factor, and the curve keeps its shape."""
        if risk_neutral and (level := hazard(knots, 0.0, BENCHMARK_YEARS) / BENCHMARK_YEARS) > 0:
            return curve_of(knots, math.exp(self._log_factor(math.log(level))))
        return curve_of(knots)

    def _log_factor(self, log_level: float) -> float:
        """As `np.interp`, which takes ten times as long for one value."""
        levels, ratios = self._log_neutral, self._log_ratio
        if not 0 < (high := bisect_right(levels, log_level)) < len(levels):
            return ratios[-1 if high else 0]
        slope = (ratios[high] - ratios[high - 1]) / (levels[high] - levels[high - 1])
        return slope * (log_level - levels[high - 1]) + ratios[high - 1]

    def _grade(self, grade: str, z: float) -> PdCurve | None:
        if (pd := self._history.ttc_pd(grade)) is None:
            return None
        intensities = self._history.cycle.intensities(pd, z, grade)
        return np.column_stack([np.arange(1.0, len(intensities) + 1), intensities]).tobytes()


@lru_cache(maxsize=1_024)
def _letters(grade: str) -> str:
    """An agency's grade without its notch, in S&P's spelling."""
    place = find_notch(grade)
    return grade.upper() if place is None else SP_SCALE[place].rstrip("+-")
