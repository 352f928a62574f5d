"""The rules: which stage the evidence calls for, and how soon a better one may follow.

They see nothing but a `StageEvidence`, so all the instruments for which that is equal share one `Ruling`.
"""

from sys import intern

from msgspec import Struct

from stream_app.events.ratings import LAST_INVESTMENT_GRADE, find_notch
from stream_app.events.stage import Measure, StageNumber
from stream_app.events.times import DAY, close_of
from stream_app.staging.risk.estimates import OWN, PdEstimate
from stream_app.staging.risk.thresholds import RiskVerdict, threshold_words
from stream_app.staging.risk.views import EXPIRED, STALE, PdView, age_of
from stream_app.staging.settings import StagingSettings
from stream_app.staging.timeline.credit_status import WATCHLIST, CreditStatus, FiledEvent
from stream_app.staging.timeline.position import Increase
from stream_app.staging.timeline.steps import NEVER, closing, date_text, last_close, step_of

_MEASURE_NAMES = {"lfpd": "LFPD", "lmpd": "LMPD", "lapd": "LAPD", "pd_12m": "12-month PD"}
_STAGE_OF: dict[str, StageNumber] = {"watch": 1, "stage-2": 2, "stage-3": 3}


class StageEvidence(Struct, frozen=True, gc=False):
    """What is known of an instrument at one step. The last three are from its state after the step before.

    A close is skipped if `QuietSteps` can show that it changes none of this. A field that moves with the curve must
    therefore be known to `QuietSteps.band_after`: see docs/adding-a-trigger.md.
    """

    view: PdView
    status: CreditStatus
    verdict: RiskVerdict
    poci: bool
    alarm_is_new: bool  # An alarm stands, and was raised after the day of recognition.
    unoverridden: StageNumber | None
    clear_since: int | None
    increase: Increase | None


class Ruling(Struct, frozen=True, gc=False):
    """What the rules find. An instrument that is off the book has only `reasons`, `codes` and `wake`."""

    reasons: tuple[str, ...]  # Still without the instrument's own figures.
    codes: str  # When these change, an event is due.
    wake: int = NEVER  # The next step at which the passing of time changes a finding.
    stage: StageNumber | None = None
    unoverridden: StageNumber | None = None
    clear_since: int | None = None
    increase: Increase | None = None
    watch: bool = False
    figured: tuple[int, str, str] | None = None  # The reason with the figures: its place, code and last words.
    gap: int | None = None  # The place of the reason `source-gap`.

    def worded(self, measure: Measure, unadjusted: float, basis: float, reference: float) -> tuple[str, ...]:
        """The reasons of one instrument, with its figures."""
        reasons, name = list(self.reasons), _MEASURE_NAMES[measure]
        if self.figured:
            place, code, words = self.figured
            if not -0.005 <= basis - 1 <= 0.005:
                words = f" (this source's {1e4 * unadjusted:,.1f} bp, chained by a factor of {basis:.3g}){words}"
            now, then = 1e4 * (unadjusted * basis), 1e4 * reference
            reasons[place] = f"{code}: {name} {now:,.1f} bp against {then:,.1f} bp at recognition{words}"
        if self.gap is not None:
            reasons[self.gap] += f" {name} {1e4 * unadjusted:,.1f} bp"
        return tuple(reasons)


def rule_on(settings: StagingSettings, evidence: StageEvidence) -> Ruling:
    """Applies every rule, then probation, then any override."""
    findings = Findings(settings, evidence)
    findings.weigh_status(evidence.status)
    findings.weigh_alarm(evidence.view)
    increase = findings.weigh_risk(evidence.view, evidence.verdict, evidence.increase)
    unoverridden, clear_since = findings.settle(evidence.unoverridden, evidence.clear_since)
    stage = findings.overrule(unoverridden, evidence.status)
    reasons, codes, code = findings.reasons, list(findings.reasons), findings.figured
    return Ruling(
        tuple(map(": ".join, reasons.items())),
        intern(" ".join(codes).replace(" probation-served", "")),  # That one is true for a day.
        findings.wake,
        stage,
        unoverridden,
        clear_since,
        increase,
        findings.watch,
        (codes.index(code), code, reasons[code]) if code in reasons else None,
        codes.index("source-gap") if "source-gap" in reasons else None,
    )


class Findings:
    """Gathers the findings of one step. `wake` is the next close at which the passing of time changes one."""

    def __init__(self, settings: StagingSettings, evidence: StageEvidence) -> None:
        self._settings, self._evidence = settings, evidence
        self._step, self._day = evidence.view.step, evidence.view.step // DAY
        self._floor: StageNumber = 1
        self._assessed = False
        self._pending = False  # An increase waits to be confirmed.
        self.reasons: dict[str, str] = {}
        self.figured = ""  # The code of the reason that opens with the instrument's figures.
        self.watch = False
        self.wake = NEVER

    def weigh_status(self, status: CreditStatus) -> None:
        """The rules that rest on credit events."""
        settings = self._settings
        if self._evidence.poci:
            self._find(3, "poci", "credit-impaired when it was recognised")
        if status.defaulted_on is not None:
            self._find(3, "default", f"in default since {date_text(status.defaulted_on)}")
        elif status.rated_default_on is not None:
            self._find(3, "default", f"rated as in default since {date_text(status.rated_default_on)}")
        if not status.facts:
            return
        if (since := status.overdue_since) is not None:
            impaired = self._has_come(since + settings.stage_3_past_due_days)
            deteriorated = self._has_come(since + settings.stage_2_past_due_days + 1)
            self._find(3 if impaired else 2 if deteriorated else 1, "past-due", f"{self._day - since} days past due")
        if fact := status.forbearance:
            expires, granted = fact.event.expires, fact.step // DAY
            if self._holds(step_of(expires) if expires else close_of(granted + settings.forbearance_days)):
                self._find(2, "forbearance", f"granted on {date_text(granted)}")
        first, now = find_notch(status.first_grade), find_notch(status.grade)
        if first is not None and now is not None and 0 < settings.downgrade_notches <= now - first:
            exempt = settings.low_risk_bp > 0 and now <= LAST_INVESTMENT_GRADE
            self._find(1 if exempt else 2, "downgrade", f"from {status.first_grade} to {status.grade}")
            self.watch |= exempt
        if status.negative_watch:
            self._flag("rating-watch", "an agency has it under review for a downgrade")
        for name, fact in status.triggers.items():
            self._weigh_trigger(name, fact)

    def weigh_alarm(self, view: PdView) -> None:
        if view.alarm and self._settings.alarm != "ignore":
            raised, episode = view.alarm
            self._flag("alarm", f"raised on {date_text(raised)} for {view.sources.followed} (episode {episode})")
            if self._settings.alarm == "stage-2" and self._evidence.alarm_is_new:  # Else it is in the price.
                self._floor = max(self._floor, 2)

    def weigh_risk(self, view: PdView, verdict: RiskVerdict, before: Increase | None) -> Increase | None:
        """The rules that rest on PDs. Returns the increase that the next step is to be given as `before`."""
        settings, estimate, own, increase = self._settings, view.estimate, view.sources.own, None
        if own:  # When it is outdated, another source may take over.
            self._wake_on(own.day + settings.own_pd_days + 1)
        if estimate is None:
            self.reasons["no-pd"] = "no quotes, proxy, peers, rating or supplied PD"
            return None
        if not verdict.has_reference:
            self.reasons["no-reference"] = "no quotes, rating or supplied PD for the day of recognition"
        else:
            self._assessed = True
            share = settings.exit_share if before and before.confirmed else 1.0
            if verdict.met < 0:
                self._give_figures("no-significant-increase", "")
            elif verdict.is_low:
                limit, words = view.low_risk
                self._give_figures("low-credit-risk", f", but {words} {share * limit:g} bp")
            else:
                size = threshold_words(settings.thresholds[verdict.met], share)
                words = (
                    f", up by more than {size}" if share == 1 else f", not yet back within {size}, the mark for exit"
                )
                increase = self._weigh_increase(estimate, before, estimate.source in OWN or verdict.at_once, words)
            if verdict.is_gap and self._floor == 1:
                self._flag("source-gap", "at face value the new source gives")
        if own and not estimate.source.entity:
            age, ages_at = age_of(settings, own.day, settings.own_pd_days, last_close(self._step))
            self.wake = min(self.wake, ages_at)
            self._weigh_age(own.day, age, in_use=estimate.source in OWN)
        if view.dated:
            self._weigh_age(view.dated.day, view.age, in_use=view.dated is estimate)
        return increase

    def settle(self, held: StageNumber | None, clear_since: int | None) -> tuple[StageNumber | None, int | None]:
        """The stage after probation, and since when its causes have been gone."""
        while held is not None and held > self._floor:
            clear_since = self._day if clear_since is None else clear_since
            end = clear_since + (self._settings.cure_days if held == 3 else self._settings.probation_days)
            if self._step < closing(end):
                self.wake = min(self.wake, closing(end))
                self.reasons["probation"] = f"held in Stage {held} until {date_text(end)}"
                return held, clear_since
            if self._pending and held == 2:  # Leaving now could mean coming back within days.
                self.reasons["probation"] = "held in Stage 2 until the increase is confirmed or has gone"
                return held, clear_since
            self.reasons["probation-served"] = f"no cause for Stage {held} since {date_text(clear_since)}"
            held, clear_since = 2 if held == 3 else 1, None
        return self._floor if self._assessed or self._floor > 1 else None, None

    def overrule(self, stage: StageNumber | None, status: CreditStatus) -> StageNumber | None:
        """An analyst can rebut any presumption, but not a default."""
        if status.override is None:
            return stage
        event = status.override.event
        expires = step_of(event.expires or event.time)
        if not self._holds(expires):
            return stage
        who = f"{event.author}, approved by {event.approver}" if event.approver else event.author
        words = f"Stage {event.stage} until {date_text(expires // DAY)}, by {who}: {event.reason}"
        if event.stage != 3 and (status.in_default or self._evidence.poci):
            self.reasons["override-refused"] = words
            return stage
        self.reasons = {"override": words} | self.reasons
        return event.stage

    def _weigh_trigger(self, name: str, fact: FiledEvent) -> None:
        event, effect = fact.event, self._settings.triggers.get(name, "stage-2")
        if effect == "ignore" or (event.expires and not self._holds(step_of(event.expires))):
            return
        code, since = WATCHLIST if name == WATCHLIST else "trigger", f"since {date_text(fact.step // DAY)}"
        words = since if name == WATCHLIST else f"{event.trigger} {since}"
        words += f" ({event.reason})" if event.reason else ""
        self._find(_STAGE_OF[effect], code, f"{self.reasons[code]}, and {words}" if code in self.reasons else words)
        self.watch |= effect == "watch" or name == WATCHLIST

    def _weigh_increase(
        self, estimate: PdEstimate, before: Increase | None, at_once: bool, words: str
    ) -> Increase | None:
        """It is confirmed when it has lasted `confirm_days` and a later quote agrees, or none has come in time."""
        settings, known = self._settings, last_close(self._step)
        since = before.since if before else known
        due = since + settings.confirm_days
        is_repeated = estimate.day > since or known - estimate.day > settings.stale_days
        needs_none = at_once or not settings.confirm_days or (before and before.confirmed)
        if needs_none or (known >= due and is_repeated):
            self._floor = max(self._floor, 2)
            self._give_figures("significant-increase", words)
            return Increase(since, True) if settings.has_memory else None
        self._pending = self.watch = True
        self._give_figures("unconfirmed-increase", f"{words} since {date_text(since)}")
        self._wake_on(due)
        return Increase(since, False)

    def _weigh_age(self, quoted: int, age: int, in_use: bool) -> None:
        if age == STALE:
            self._flag("stale-pd", f"no news since {date_text(quoted)}")
        elif age == EXPIRED and in_use:
            self._assessed = False
            self.reasons.pop("no-significant-increase", None)
            self.reasons.pop("low-credit-risk", None)
            self._flag("expired-pd", f"no news since {date_text(quoted)}")

    def _wake_on(self, day: int) -> None:
        if day > last_close(self._step):
            self.wake = min(self.wake, closing(day))

    def _has_come(self, day: int) -> bool:
        """If it has not, the instrument is assessed again at that day's close."""
        if day > self._day:
            self.wake = min(self.wake, closing(day))
        return day <= self._day

    def _holds(self, expires: int) -> bool:
        """What expires on a date still holds at that day's close."""
        holds = expires >= min(self._step, close_of(self._day))
        if holds:
            self.wake = min(self.wake, closing((expires + DAY - close_of(0)) // DAY))
        return holds

    def _give_figures(self, code: str, words_after: str) -> None:
        self.figured, self.reasons[code] = code, words_after

    def _find(self, stage: StageNumber, code: str, words: str) -> None:
        self._floor = max(self._floor, stage)
        self.reasons[code] = words

    def _flag(self, code: str, words: str) -> None:
        self.watch = True
        self.reasons[code] = words
