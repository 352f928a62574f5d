"""What the view knows about one name, and how each event changes it.

Topics are read side by side, so events arrive in any order across topics. Every rule here gives the same result
whichever comes first.
"""

from typing import Literal

from msgspec import Struct, structs

from stream_app.events.alert import Alert
from stream_app.events.credit_event import CreditEvent
from stream_app.events.exposure import Exposure
from stream_app.events.review import Review
from stream_app.events.signal import MarketSignal, Signal, TermPoint
from stream_app.events.stage import Stage
from stream_app.events.times import day_of

Status = Literal["warming-up", "calm", "alarm"]
Feed = Literal["live", "silent", "frozen"]

ENDINGS = ("cleared", "resumed", "market-calm", "flood-over")
SPARK_POINTS = 40
REVIEWED_EPISODES = 32


class Episode(Struct, omit_defaults=True):
    """The latest alert of one family: credit, feed, market or flood."""

    alert: Alert
    time: int
    began: int

    @property
    def stands(self) -> bool:
        return self.alert.kind not in ENDINGS


def latest_episode(known: Episode | None, alert: Alert, time: int) -> Episode:
    """Episodes are ordered by their starts, and an end outranks its own start whatever their times."""
    if known is None:
        return Episode(alert, time, time)
    if alert.episode == known.alert.episode:
        return Episode(alert, time, known.began) if alert.kind in ENDINGS else known
    return Episode(alert, time, time) if time >= known.began else known


class SeriesView(Struct, omit_defaults=True):
    signal: Signal | None = None  # The latest, less its term structure.
    time: int | None = None
    closed: int | None = None  # The time of the latest close.
    spark: list[float] = []
    credit: Episode | None = None
    outage: Episode | None = None
    rolled: int | None = None  # The time of its last signal, once a later maturity has carried the series on.

    @property
    def alarm(self) -> str | None:
        """The episode that stands, by whichever of the alerts and the signals is further on."""
        signal, credit = self.signal, self.credit
        signalled = (signal.episode or "") if signal and signal.status == "alarm" else None
        if credit is None or (self.time is not None and self.time > credit.began):
            ended = credit and not credit.stands and credit.alert.episode == signalled
            return None if ended else signalled
        return credit.alert.episode if credit.stands else None

    @property
    def status(self) -> Status:
        if self.alarm is not None:
            return "alarm"
        return "warming-up" if self.signal and self.signal.status == "warming-up" else "calm"

    @property
    def feed(self) -> Feed:
        if self.outage is None or (self.time is not None and self.time > self.outage.time):
            return self.signal.feed if self.signal else "live"
        kind = self.outage.alert.kind
        return kind if kind in ("silent", "frozen") else "live"


class Tally(Struct, array_like=True):
    """Amounts are whole hundredths, so that adding and taking away leaves no residue."""

    instruments: int = 0
    ead: int = 0
    ecl: int = 0
    watched: int = 0


class Timed(Struct, omit_defaults=True):
    time: int


class TermStructure(Timed):
    points: tuple[TermPoint, ...]


class Rating(Timed):
    event: CreditEvent


class NettingSet(Timed):
    exposure: Exposure


class Holding(Timed):
    stage: Stage


class Dossier(Struct, omit_defaults=True):
    entity: str
    series: dict[str, SeriesView] = {}  # By `series_key`.
    terms: dict[str, TermStructure] = {}  # By `curve_key`.
    book: dict[str, dict[str, Tally]] = {}  # By currency, then "1", "2", "3" or "unassessed".
    pd_sources: dict[str, int] = {}  # How many of its instruments rest on each.
    netting_sets: dict[str, NettingSet] = {}
    ratings: dict[str, Rating] = {}  # By agency.
    reviews: dict[str, Review] = {}  # The last word on each recent episode.

    @property
    def current(self) -> dict[str, SeriesView]:
        """Leaves out contracts that have rolled, unless one holds an alarm that no signal shows."""
        signalled = {None, *(series.alarm for series in self.series.values() if series.signal)}
        return {key: s for key, s in self.series.items() if s.rolled is None or s.alarm not in signalled}

    @property
    def status(self) -> Status | None:
        statuses = {series.status for series in self.current.values()}
        ranked: tuple[Status, ...] = ("alarm", "calm", "warming-up")
        return next((status for status in ranked if status in statuses), None)

    def series_of(self, event: Alert | Signal) -> SeriesView:
        key = series_key(event)
        if key not in self.series:
            self.series[key] = SeriesView()
        return self.series[key]

    def take_roll(self, signal: Signal) -> str | None:
        """The series that this signal is the first to carry on. That one keeps its alerts, which go on naming it."""
        key = f"{signal.rolled_from}/{curve_key(series_key(signal))}"
        old, new = self.series.get(key), self.series_of(signal)
        if old is None or old.signal is None or new.signal or new.rolled is not None:
            return None
        new.spark, new.closed = old.spark, old.closed
        self.series[key] = SeriesView(credit=old.credit, outage=old.outage, rolled=old.time)
        return key

    def take_signal(self, signal: Signal, time: int) -> bool:
        """Whether it is a close that was not known."""
        series = self.series_of(signal)
        if series.rolled is not None and time <= series.rolled:
            return False
        if series.time is None or time >= series.time:
            series.signal, series.time, series.rolled = structs.replace(signal, term_structure=()), time, None
        term = self.terms.get(curve := curve_key(series_key(signal)))
        if signal.term_structure and (term is None or time >= term.time):
            self.terms[curve] = TermStructure(time, signal.term_structure)
        if not signal.closing or (series.closed is not None and time <= series.closed):
            return False
        if series.closed is not None and day_of(series.closed) == day_of(time):
            series.spark.pop()
        series.spark = [*series.spark[1 - SPARK_POINTS :], float(f"{signal.spread_bp:.4g}")]
        series.closed = time
        return True

    def take_alert(self, alert: Alert, time: int) -> None:
        series = self.series_of(alert)
        if alert.kind in ("raised", "cleared"):
            series.credit = latest_episode(series.credit, alert, time)
        else:
            series.outage = latest_episode(series.outage, alert, time)

    def take_review(self, review: Review) -> None:
        if not review.episode or review.action in ("comment", "rebase"):
            return
        known = self.reviews.pop(review.episode, review)
        verdict_stands = review.action == "acknowledge" and known.action in ("confirm", "dismiss")
        self.reviews[review.episode] = known if verdict_stands else structs.replace(review, comment=None)
        standing = {series.alarm for series in self.series.values()}
        for episode in list(self.reviews)[:-REVIEWED_EPISODES]:
            if episode not in standing:
                del self.reviews[episode]

    def take_rating(self, event: CreditEvent, time: int) -> None:
        known = self.ratings.get(agency := event.agency or "")
        if known is None or time >= known.time:
            self.ratings[agency] = Rating(time, event)

    def take_exposure(self, exposure: Exposure, time: int) -> None:
        known = self.netting_sets.get(exposure.netting_set)
        if known is None or time >= known.time:
            self.netting_sets[exposure.netting_set] = NettingSet(time, exposure)

    def count(self, stage: Stage, sign: Literal[1, -1]) -> None:
        """Add an instrument to the name's totals, or take it out."""
        if stage.kind == "derecognised":
            return
        tallies = self.book.setdefault(stage.currency, {})
        tally = tallies.setdefault(column := str(stage.stage or "unassessed"), Tally())
        tally.instruments += sign
        tally.ead += sign * round(100 * stage.ead)
        tally.ecl += sign * round(100 * (stage.ecl or 0))
        tally.watched += sign * stage.watch
        if not tally.instruments:
            del tallies[column]
        if not tallies:
            del self.book[stage.currency]
        if source := stage.pd_source:
            self.pd_sources[source] = self.pd_sources.get(source, 0) + sign
            if not self.pd_sources[source]:
                del self.pd_sources[source]


class Condition(Struct, omit_defaults=True):
    """The state of a group, of the portfolio, or of an input partition."""

    entity: str
    signal: MarketSignal | None = None
    time: int | None = None
    episode: Episode | None = None

    @property
    def stands(self) -> bool:
        """Whether it is in stress, or flooded."""
        if self.signal and self.time is not None and (self.episode is None or self.time > self.episode.time):
            return self.signal.stressed
        return bool(self.episode and self.episode.stands)

    def take_signal(self, signal: MarketSignal, time: int) -> None:
        if self.time is None or time >= self.time:
            self.signal, self.time = signal, time


def series_key(event: Alert | Signal) -> str:
    """Tenor, currency, source and seniority, as in `5Y/USD/cds/senior`."""
    return f"{event.tenor or '5Y'}/{event.currency or 'USD'}/{event.pd_source or 'cds'}/{event.seniority or 'senior'}"


def curve_key(series: str) -> str:
    return series.partition("/")[2]
