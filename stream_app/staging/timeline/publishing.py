"""Moves an instrument on by an assessed step, decides whether an event is due, and writes the event."""

from functools import lru_cache
from hashlib import blake2b

from msgspec.structs import force_setattr

from stream_app.events.codec import encode
from stream_app.events.stage import Stage, StageKind
from stream_app.events.times import DAY
from stream_app.staging.risk.assessment import Assessment
from stream_app.staging.risk.views import PdView
from stream_app.staging.settings import StagingSettings
from stream_app.staging.timeline.history import History
from stream_app.staging.timeline.holding import Holding
from stream_app.staging.timeline.position import InstrumentState, Published, StageState, shared
from stream_app.staging.timeline.steps import close_text, closing, date_text, month_end, opening


class StagePublisher:
    """With `transfers_only`, a step that keeps the stage makes no event unless a restatement needs it."""

    def __init__(self, history: History, settings: StagingSettings, transfers_only: bool) -> None:
        self._history, self.transfers_only = history, transfers_only
        self._policy, self._material = settings.policy, settings.material_pct / 100

    def take_step(self, holding: Holding, found: Assessment) -> Stage | None:
        """`found` is the assessment of its next step. Returns the event, if one is due."""
        position, step, before, state = holding.position, found.step, found.before, found.state
        position.cursor, position.wake = step, found.wake
        kind: StageKind = "remeasured"
        if state is not before or not state.on_book:
            position.remember(step, state)
            kind = _kind(before, state)
        if kind == "remeasured" and self.transfers_only and not position.restating:
            return None
        since, is_amended = holding.version_start(step)
        now, last = self._summary(found, since), position.published
        if not (position.restating or last is None or self._is_due(kind, found, now, last)):
            return None
        reasons = _reasons(found)
        if is_amended:
            reasons += ("amended: the terms have changed",)
        if last and last.policy != self._policy:
            reasons += (f"policy-changed: it was {last.policy}",)
        if before.stage != before.unoverridden and kind == "transfer" and not reasons[0].startswith("override:"):
            reasons += (f"override-ended: it had set Stage {before.stage}",)
        return self._publish(position, found, kind, reasons, now)

    def restate(self, holding: Holding, found: Assessment) -> Stage:
        """Publishes the instrument as it stands, between two steps."""
        position = holding.position
        position.cursor = max(position.cursor, opening(found.day))  # Earlier news must withdraw this too.
        kind = _kind(found.state, found.state)
        return self._publish(
            position, found, kind, _reasons(found), self._summary(found, holding.version_start(found.step)[0])
        )

    def snapshot(self, holding: Holding, found: Assessment) -> Stage:
        """The instrument as it stands, in an event that is not counted as published."""
        return self._event(found, _kind(found.state, found.state), _reasons(found), holding.position.sequence, False)

    def _is_due(self, kind: StageKind, found: Assessment, now: Published, last: Published) -> bool:
        if kind != "remeasured":
            return kind != "derecognised" or found.before.on_book
        if last.grounds != now.grounds or last.policy != now.policy:
            return True
        if found.step == _last_close_of_month(now.day) and (found.before.stage is not None or now.ead != last.ead):
            return True
        material, ecl, last_ecl = self._material, now.ecl or 0.0, last.ecl or 0.0
        return abs(now.ead - last.ead) > material * abs(last.ead) or abs(ecl - last_ecl) > material * abs(last_ecl)

    def _summary(self, found: Assessment, version_start: int) -> Published:
        grounds = shared((version_start, found.status.facts, found.state.sicr.source, found.ruling.codes))
        return Published(
            found.view.day if found.view else found.day, found.figures.ead, found.figures.ecl, self._policy, grounds
        )

    def _publish(
        self, position: InstrumentState, found: Assessment, kind: StageKind, reasons: tuple[str, ...], now: Published
    ) -> Stage:
        event = self._event(found, kind, reasons, position.sequence + 1, position.restating)
        if position.earliest is None or now.day <= position.earliest:
            position.earliest = now.day if position.state.on_book else None
        position.sequence, position.published, position.restating = event.sequence, now, False
        if now.day > position.furthest:
            position.furthest = now.day
        return event

    def _event(
        self, found: Assessment, kind: StageKind, reasons: tuple[str, ...], sequence: int, restated: bool
    ) -> Stage:
        terms, status, figures, view = found.terms, found.status, found.figures, found.view
        given, stage, sicr, day = terms.given, found.state.stage, found.state.sicr, found.day
        entity, estimate, reference = given.entity, view.estimate if view else None, sicr.reference
        time, detail, pd_date = (view.texts or _texts_of(view)) if view else (close_text(day), None, None)
        if found.carried:
            detail = f"{found.carried.detail} of {date_text(found.carried.day)}, moved since with {detail}"
        earning = figures.gross
        if stage == 3:
            earning -= (figures.ecl or 0.0) - (figures.ecl_undrawn or 0.0)
        undrawn = fair_value = priced_on = None
        if (given.undrawn or status.price) and view and found.state.on_book:
            valued_on = terms.valued_on(day, status.unpaid_since)
            undrawn = given.undrawn if given.undrawn and valued_on < terms.maturity else None
            if given.measurement == "fvoci" and (price := status.price):
                fair_value = terms.dirty_value(valued_on, price.event.price_pct or 0.0, status.unpaid_since)
                priced_on = date_text(price.step // DAY)
        renamed = name.renamed if (name := self._history.names.get(entity)) else None
        event = Stage(  # By position, which takes a third of the time that 45 keywords do.
            "",  # id
            kind,
            time,
            given.instrument,
            renamed or entity,
            given.currency,
            stage,
            found.before.stage,  # previous_stage
            found.ruling.watch,
            reasons,
            figures.ead,
            figures.ecl,
            figures.pd_12m,
            estimate.kind(entity) if estimate else None,  # pd_source
            self._policy,
            sequence,
            restated,
            given.poci,
            figures.gross,
            figures.lgd,
            terms.eir_pct,
            "net" if stage == 3 else "gross",  # interest_basis
            earning * terms.eir_pct / 100,  # annual_interest
            detail,
            pd_date,
            figures.pd_lifetime,
            figures.lapd,
            figures.lmpd,
            figures.lfpd,
            found.measure,
            None if figures.unadjusted is None else figures.unadjusted * found.sicr.basis,  # measured
            sicr.basis if estimate else None,
            figures.reference,
            reference.kind(entity) if reference else None,  # reference_source
            date_text(reference.day) if reference else None,  # reference_date
            entity if renamed else None,  # formerly
            figures.ecl_stage_1,
            figures.ecl_stage_2,
            figures.ecl_stage_3,
            ((status.own_pd and status.own_pd.event.rating) or status.grade) if view else None,  # grade
            undrawn,
            figures.ecl_undrawn,
            given.measurement,
            fair_value,
            priced_on,  # fair_value_date
        )
        # The id is a digest of all the rest, so two events with one id have the same content.
        force_setattr(event, "id", blake2b(encode(event), digest_size=12).hexdigest())
        return event


def _texts_of(view: PdView) -> tuple[str, str | None, str | None]:
    estimate = view.estimate
    view.texts = (
        close_text(view.day),
        estimate.detail if estimate else None,
        date_text(estimate.day) if estimate else None,
    )
    return view.texts


@lru_cache(maxsize=65_536)
def _last_close_of_month(day: int) -> int:
    return closing(month_end(day))


def _reasons(found: Assessment) -> tuple[str, ...]:
    figures = found.figures
    if found.measure is None or figures.unadjusted is None or figures.reference is None:
        return found.ruling.reasons
    return found.ruling.worded(found.measure, figures.unadjusted, found.sicr.basis, figures.reference)


def _kind(before: StageState, after: StageState) -> StageKind:
    if not after.on_book:
        return "derecognised"
    if not before.on_book:
        return "recognised"
    return "remeasured" if after.stage == before.stage else "transfer"
