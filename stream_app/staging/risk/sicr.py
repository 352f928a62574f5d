"""The reference for a significant increase in credit risk (SICR), and how it is kept level across changes of source."""

from functools import lru_cache

from msgspec import Struct

from stream_app.events.signal import PORTFOLIO
from stream_app.events.stage import Measure
from stream_app.staging.risk.estimates import (
    OWN,
    RATING,
    SUPPLIED,
    Estimator,
    PdEstimate,
    PdSources,
    own_pd_of,
    rank,
    supplied,
)
from stream_app.staging.risk.terms import Terms
from stream_app.staging.settings import StagingSettings
from stream_app.staging.timeline.closes import CurveSource
from stream_app.staging.timeline.credit_status import CreditRecord
from stream_app.staging.timeline.history import History
from stream_app.staging.timeline.steps import closing


class SicrReference(Struct, frozen=True, array_like=True, gc=False):
    """The reference, and for each source used so far the factor that puts it on the reference's scale."""

    reference: PdEstimate | None = None
    source: CurveSource | None = None
    bases: tuple[tuple[CurveSource, float], ...] = ()

    @property
    def basis(self) -> float:
        """That of the source in use, which comes last."""
        return self.bases[-1][1] if self.bases else 1.0

    def switched_to(self, source: CurveSource, basis: float) -> "SicrReference":
        others = [each for each in self.bases if each[0] != source]
        return SicrReference(self.reference, source, (*others, (source, basis)))

    def chained_to(self, source: CurveSource, old: float, new: float) -> "SicrReference":
        """`old` and `new` are the measures that the source in use and the new one gave for the same day."""
        return self.switched_to(source, self.basis * old / new if old and new else 1.0)


_NO_REFERENCE = SicrReference()


@lru_cache(maxsize=1_024)
def unchained(source: CurveSource) -> tuple[tuple[CurveSource, float], ...]:
    """The bases of a reference from this source, as one object for all."""
    return ((source, 1.0),)


class References:
    """Chooses what is compared with what. It measures nothing."""

    def __init__(self, history: History, estimator: Estimator, settings: StagingSettings) -> None:
        self._history, self._estimator, self._settings = history, estimator, settings

    def is_new(self, terms: Terms, day: int) -> bool:
        """Whether a first PD of this day can still stand for the day of recognition."""
        return day - terms.recognised <= self._settings.stale_days

    def at_recognition(self, terms: Terms, estimate: PdEstimate | None, known: int) -> SicrReference:
        """The reference of a new instrument: its supplied figures, else `estimate` if that is fresh, else none."""
        usable = estimate if estimate and self._estimator.is_fresh(estimate, known) else None
        # A POCI asset's allowance must start at nought, so its reference is what its ECL is measured on.
        reference = usable if terms.given.poci else supplied(terms) or usable
        return SicrReference(reference, reference.source, unchained(reference.source)) if reference else _NO_REFERENCE

    def measure(self, terms: Terms, estimate: PdEstimate, reference: PdEstimate | None) -> Measure:
        """Like is compared with like: a one-year PD, at recognition or today, says nothing about the later years."""
        if terms.given.reference_pd_12m is not None and terms.given.reference_pd_lifetime is None:
            return "pd_12m"
        return "pd_12m" if estimate.one_year_only or (reference and reference.one_year_only) else self._settings.measure

    def switch(
        self, terms: Terms, record: CreditRecord, day: int, sicr: SicrReference, new: PdEstimate
    ) -> SicrReference | tuple[PdEstimate, PdEstimate]:
        """The reference with the new source in use, or else the two estimates whose measures `chained_to` needs.

        Those are from the old source and the new, for the last day on which the old one spoke. May raise NotYetError.
        """

        def read(source: CurveSource, day: int) -> PdEstimate | None:
            status, given = record.at(closing(day)), terms.given
            own = own_pd_of(terms, status)
            sources = PdSources(terms.followed, given.currency, given.group, status.grade, own, supplied(terms))
            return self._estimator.read(source, sources, day)

        bases, old_source = dict(sicr.bases), sicr.source or SUPPLIED
        old = read(old_source, day - 1)
        if new.source in OWN and sicr.reference and sicr.reference.source in (*OWN, SUPPLIED, RATING):
            basis = 1.0  # Both are the lender's own real-world figures.
        elif new.source in OWN and (own := [bases[source] for source in OWN if source in bases]):
            basis = own[0]
        elif new.source in bases and rank(new.source, terms.given.currency) < rank(old_source, terms.given.currency):
            basis = bases[new.source]  # Chaining it again would hide what happened while it was silent.
        elif old is None or self._is_first_news(terms, old, new, day):
            basis = bases.get(new.source, 1.0)
        else:
            then = read(new.source, old.day) if day > terms.recognised else None
            return old, then if then and self._estimator.is_fresh(then, old.day) else new
        return sicr.switched_to(new.source, basis)

    def silent_quotes(self, terms: Terms, known: int, sicr: SicrReference) -> PdEstimate | None:
        """The last curve of the best quoted source, if that has fallen silent and no own PD is in use."""
        quoted = [source for source, _ in sicr.bases if source.entity == terms.followed]
        source = min(quoted, key=lambda each: rank(each, terms.given.currency), default=None)
        return self._estimator.quoted(source, known) if source and sicr.source not in (source, *OWN) else None

    def _is_first_news(self, terms: Terms, old: PdEstimate, new: PdEstimate, day: int) -> bool:
        """Nothing has followed the name since long ago. Chaining would write off all that has happened meanwhile."""
        if self.is_new(terms, day):
            return False
        older_than_stream = not self._history.has_begun(PORTFOLIO, terms.recognised)
        return old.source == SUPPLIED or (old.source == RATING and bool(new.source.entity) and older_than_stream)
