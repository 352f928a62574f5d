"""`cds.stages`."""

from typing import Literal

from stream_app.events.fields import Event, Time
from stream_app.events.instrument import Measurement

StageNumber = Literal[1, 2, 3]
StageKind = Literal["recognised", "transfer", "remeasured", "derecognised"]
Measure = Literal["lfpd", "lmpd", "lapd", "pd_12m"]

# The fields that are sums of money.
AMOUNTS = (
    *("ead", "ecl", "gross", "annual_interest", "ecl_stage_1", "ecl_stage_2", "ecl_stage_3"),
    *("undrawn", "ecl_undrawn", "fair_value"),
)


class Stage(Event, frozen=True, gc=False):
    """An instrument's stage and allowance. `stage` is null while it is unassessed, and once it is derecognised.

    A `transfer` has a `stage` other than its `previous_stage`; `remeasured` keeps the stage and updates the rest.
    `time` is the close of the day that the event belongs to, also while that day is still running. `sequence` counts
    the instrument's events. Late input rewrites history: a `restated` event withdraws the instrument's earlier events
    that are dated on or after it.

    Each reason is a fixed word, a colon and a sentence. PDs and measures are real-world fractions.
    """

    id: str
    kind: StageKind
    time: Time
    instrument: str
    entity: str
    currency: str
    stage: StageNumber | None
    previous_stage: StageNumber | None
    watch: bool
    reasons: tuple[str, ...]
    ead: float
    ecl: float | None
    pd_12m: float | None
    pd_source: str | None  # own-pd, own-grade, cds, bond, merton, duffie-lando, proxy, peers, rating or supplied.
    policy: str
    sequence: int = 0
    restated: bool = False
    poci: bool = False
    gross: float | None = None  # The gross carrying amount, with accrued interest. `ead` adds expected drawings.
    lgd: float | None = None
    eir_pct: float | None = None
    interest_basis: Literal["gross", "net"] | None = None
    annual_interest: float | None = None
    pd_detail: str | None = None  # The series, the proxy, the peers or the grade.
    pd_date: str | None = None
    pd_lifetime: float | None = None
    lapd: float | None = None
    lmpd: float | None = None
    lfpd: float | None = None
    measure: Measure | None = None  # Which of them decides.
    measured: float | None = None  # Its value, times `basis`.
    basis: float | None = None  # What keeps `measured` level across a change of source.
    reference: float | None = None  # Its value at recognition.
    reference_source: str | None = None
    reference_date: str | None = None
    formerly: str | None = None  # The first name of an entity that was renamed.
    # What `ecl` would be in each stage, as after an override. Stages 1 and 2 are null without a PD.
    ecl_stage_1: float | None = None
    ecl_stage_2: float | None = None
    ecl_stage_3: float | None = None
    grade: str | None = None  # The lender's own, else the worst of the agencies'.
    undrawn: float | None = None
    ecl_undrawn: float | None = None  # The part of `ecl` that is a provision for the undrawn commitment.
    measurement: Measurement = "amortised-cost"
    fair_value: float | None = None  # At FVOCI: at the latest `price`, with the accrued coupon.
    fair_value_date: str | None = None
