"""`cds.alerts`."""

from typing import Literal

from stream_app.events.fields import Event, Model, Time

AlertKind = Literal[
    "raised", "cleared", "market-stress", "market-calm", "silent", "frozen", "resumed", "flood", "flood-over"
]
ENDINGS = ("cleared", "resumed", "market-calm", "flood-over")


class Alert(Event, frozen=True, kw_only=True):
    """The start or the end of an episode. The end carries the start's id as its `episode`, and so does the start.

    A series' credit alarm is `raised`, then `cleared`. Its feed is `silent` or `frozen`, then `resumed`. A group
    (entity `group:NAME`) or the `portfolio` is in `market-stress`, then `market-calm`. Bad records on an input
    partition (entity `feed:TOPIC/N`) are a `flood`, then `flood-over`.
    """

    id: str
    episode: str
    kind: AlertKind
    time: Time
    entity: str
    explanation: str
    tenor: str | None = None
    seniority: str | None = None
    currency: str | None = None
    pd_source: str | None = None
    group: str | None = None
    spread_bp: float | None = None
    intensity: float | None = None
    baseline: float | None = None  # An intensity.
    statistic: float | None = None
    threshold: float | None = None
    change_started: Time | None = None
    own_share: float | None = None
    detector: str | None = None
    parameters: dict[str, float | str] = {}  # noqa: RUF012 - msgspec copies it.
    model: Model | None = None
    flags: tuple[str, ...] = ()
