"""`cds.stages`."""

from typing import Literal

from stream_app.events.fields import Event, Time


class Stage(Event, frozen=True, kw_only=True):
    """An instrument's stage and allowance. `stage` is null while it is unassessed, and once it is derecognised.

    A `transfer` has a `stage` other than its `previous_stage`; `remeasured` keeps the stage and updates the rest.
    """

    id: str
    kind: Literal["recognised", "transfer", "remeasured", "derecognised"]
    time: Time
    instrument: str
    entity: str
    currency: str
    stage: Literal[1, 2, 3] | None
    previous_stage: Literal[1, 2, 3] | None
    watch: bool
    reasons: tuple[str, ...]
    ead: float
    ecl: float | None
    pd_12m: float | None
    pd_source: str | None
    policy: str
