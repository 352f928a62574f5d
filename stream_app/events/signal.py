"""`cds.signals`."""

from typing import Literal

from msgspec import Struct

from stream_app.events.fields import Event, Model, Time

PORTFOLIO = "portfolio"
GROUP_PREFIX = "group:"
FEED_PREFIX = "feed:"  # Of the `entity` in an alert about a source or a partition of quotes.


def group_entity(group: str | None) -> str:
    """The `entity` of a group's alerts and signals. Without a group it is empty, which no event's is."""
    return GROUP_PREFIX + group if group else ""


class TermPoint(Struct, frozen=True, kw_only=True, gc=False):
    """Risk-neutral. The intensity holds from the point before up to this one, and past the last."""

    years: float
    intensity: float
    survival: float
    pd: float


class Signal(Event, frozen=True, kw_only=True, gc=False):
    """A series as of its last accepted quote.

    Every day on which it is quoted ends with a `closing` signal; should a day have several, the latest holds. The
    others are snapshots for display, thinned by the wall clock. Late and corrected quotes send the closes of earlier
    days again; of two closes of one day, the one written later holds, whatever their times. A close with the flag
    `withdrawn` says that its day has no close after all.

    `generation` rises when a name's history is replaced: all of its signals and alerts of a lower one are then void.
    A renamed name has its first name in `formerly`, so `formerly or entity` is a key that never changes.
    """

    time: Time
    entity: str
    tenor: str
    seniority: str
    currency: str
    pd_source: str
    closing: bool
    status: Literal["warming-up", "calm", "alarm"]
    feed: Literal["live", "silent", "frozen"]
    spread_bp: float
    intensity: float
    recovery: float
    statistic: float
    detector: str
    model: Model
    group: str | None = None
    rolled_from: str | None = None  # For a series named by its maturity: its `tenor` before the last roll.
    previous_close_bp: float | None = None
    baseline: float | None = None  # An intensity.
    threshold: float | None = None
    warm_up: float | None = None  # The share done, while warming up.
    episode: str | None = None  # The id of the standing alarm.
    implied_rating: str | None = None
    change_probability: float | None = None
    term_structure: tuple[TermPoint, ...] = ()
    flags: tuple[str, ...] = ()
    downgrade_probability: float | None = None  # Of a downgrade within 12 months.
    drivers: tuple[str, ...] = ()  # The inputs behind that probability, in words.
    agency_rating: str | None = None  # The agencies' grade, on S&P's scale.
    agency_watch: str | None = None
    ignored_sources: tuple[str, ...] = ()  # Those that are set aside as stuck or wild.
    generation: int = 0
    formerly: str | None = None


class MarketSignal(Event, frozen=True, kw_only=True):
    """`cds.market`: a group (entity `group:NAME`) or the `portfolio` at a day's close.

    Late quotes send a day again, and the one written later holds.
    """

    time: Time
    entity: str
    names: int
    names_in_alarm: int
    move: float  # The day's common change of the log intensity.
    statistic: float
    threshold: float
    stressed: bool
