"""`cds.alerts`."""

from typing import Literal

from stream_app.events.fields import Event, Model, Time

AlertKind = Literal[
    "raised",
    "worsened",
    "cleared",
    "market-stress",
    "market-calm",
    "silent",
    "frozen",
    "resumed",
    "feed-stale",
    "feed-resumed",
    "flood",
    "flood-over",
]
ENDINGS = ("cleared", "resumed", "market-calm", "feed-resumed", "flood-over")

# Flags that say how an alert relates to earlier ones.
WITHDRAWN = "withdrawn"  # On an ending: the episode rested on data that was later corrected or completed.
LATE = "late"  # Later data showed that it was due at its `time`. It is to be delivered, however old that is.
RELOADED = "reloaded"  # It comes from history that `publish --replace` loaded, and is to page nobody.
RETIRED = "retired"  # On an ending: the name is no longer watched.


class Alert(Event, frozen=True, kw_only=True):
    """The start or the end of an episode. The end carries the start's id as its `episode`, and so does the start.

    A series' credit alarm is `raised`, may be `worsened` any number of times, and is then `cleared`. Its quotes are
    `silent` or `frozen`, then `resumed`. A group (entity `group:NAME`) or the `portfolio` is in `market-stress`, then
    `market-calm`. A whole source (entity `feed:SOURCE`) is `feed-stale`, then `feed-resumed`. Bad records on an input
    partition (entity `feed:TOPIC/N`) are a `flood`, then `flood-over`.

    An ending with the flag `withdrawn` says that the episode should never have begun. It can follow an ordinary
    ending of the same episode. If the right episode differs only in its dates, it is sent next, with a new id.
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
    downgrade_probability: float | None = None  # Of a downgrade within 12 months.
    source: str | None = None  # The source that is at fault, or that was set aside.
    generation: int = 0  # As on a signal.
    formerly: str | None = None  # As on a signal.
