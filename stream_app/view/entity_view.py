"""What the view knows about one name, and how each event changes it.

Topics are read side by side, so events arrive in any order across topics. Every rule here gives the same result
whichever comes first. Signals, alerts and stages are kept under the name's first spelling, which never changes. What
people wrote is kept under the spelling that they used, and the desk joins the two.
"""

from collections.abc import Mapping

from msgspec import Struct, structs
from msgspec.json import Decoder

from stream_app.events.alert import WITHDRAWN, Alert
from stream_app.events.credit_event import CreditEvent
from stream_app.events.entity import Entity
from stream_app.events.exposure import Exposure
from stream_app.events.review import Review
from stream_app.events.signal import Signal, TermPoint
from stream_app.events.stage import Stage
from stream_app.view.counted import CountedStage
from stream_app.view.keys import series_field
from stream_app.view.series_view import SeriesView, Status, curve_key, series_key

REVIEWED_EPISODES = 32
_STORED_APART = SeriesView()
_decode_series = Decoder(SeriesView).decode
_COLUMNS = {1: "1", 2: "2", 3: "3", None: "unassessed"}


class Tally(Struct, array_like=True, gc=False):
    """Amounts are whole hundredths, so that adding and taking away leaves no residue."""

    instruments: int = 0
    ead: int = 0
    ecl: int = 0
    watched: int = 0


class Timed(Struct, omit_defaults=True, gc=False):
    time: int


class TimedTerms(Timed):
    points: tuple[TermPoint, ...]


class TimedRating(Timed):
    event: CreditEvent


class TimedExposure(Timed):
    exposure: Exposure


class TimedStage(Timed):
    stage: Stage
    offset: int = 0  # On `cds.stages`.


class TimedFacts(Timed):
    """`time` is when they reached Kafka, in milliseconds."""

    facts: Entity


class EntityView(Struct, omit_defaults=True, gc=False):
    entity: str
    series: dict[str, SeriesView] = {}  # By `series_key`.
    terms: dict[str, TimedTerms] | None = None  # Only in format 1, where signals had none. By `curve_key`.
    book: dict[str, dict[str, Tally]] = {}  # By currency, then "1", "2", "3" or "unassessed".
    pd_sources: dict[str, int] = {}  # How many of its instruments rest on each.
    netting_sets: dict[str, TimedExposure] = {}
    ratings: dict[str, TimedRating] = {}  # By agency.
    reviews: dict[str, Review] = {}  # The last review of each recent episode.
    acknowledgements: dict[str, Review] = {}  # Those that followed a confirmation or a dismissal, by episode.
    renamed: str | None = None  # Its present name.
    generation: int = 0
    facts: TimedFacts | None = None
    proxies: dict[str, int] = {}  # How many of its instruments follow each other name.
    stage_events: int = 0  # How many have been applied, so that a reader knows when to read its instruments again.

    @property
    def name(self) -> str:
        return self.renamed or self.entity

    @property
    def current(self) -> dict[str, SeriesView]:
        """Leaves out contracts that have rolled, unless one holds an alarm that no signal shows."""
        return {key: series for key, series in self.series.items() if self._is_current(series)}

    @property
    def status(self) -> Status | None:
        """The worst status of its current series, where calm outranks warming up. None if it has no series."""
        status = None
        for series in self.series.values():
            if self._is_current(series) and (status is None or status == "warming-up" or series.status == "alarm"):
                status = series.status
        return status

    def _is_current(self, series: SeriesView) -> bool:
        if series.rolled is None:
            return True
        return series.alarm not in {None, *(other.alarm for other in self.series.values() if other.signal)}

    def without_series(self) -> "EntityView":
        """What is stored of the name itself. It lists the series, whose contents are stored apart."""
        return structs.replace(self, series=dict.fromkeys(self.series, _STORED_APART))

    def series_fields(self) -> list[str]:
        """Where the hash `series` has its series."""
        return [series_field(self.entity, key) for key in self.series]

    def join_series(self, stored: Mapping[str, str | None]) -> None:
        """Completes a view that has just been read, with what the hash `series` has. Format 1 has nothing there."""
        for key, field in zip(self.series, self.series_fields(), strict=True):
            if text := stored.get(field):
                self.series[key] = _decode_series(text)
            elif (signal := self.series[key].signal) and self.terms and (term := self.terms.get(curve_key(key))):
                self.series[key].signal = structs.replace(signal, term_structure=term.points)
        self.terms = None

    def term_structure(self, key: str) -> tuple[TermPoint, ...]:
        """Of the curve that this series is on: the one in the latest signal of any of its tenors."""
        on_curve = (series for other, series in self.series.items() if curve_key(other) == curve_key(key))
        dated = [(s.time or 0, s.signal.term_structure) for s in on_curve if s.signal and s.signal.term_structure]
        return max(dated, key=lambda each: each[0])[1] if dated else ()

    def series_at(self, key: str) -> SeriesView:
        """The series with this `series_key`, which is added if it is new."""
        if key not in self.series:
            self.series[key] = SeriesView()
        return self.series[key]

    def take_name(self, event: Alert | Signal | Stage) -> bool:
        """True if the event renames it. One from before a rename does nothing: its topic may just be behind."""
        if not event.formerly or event.entity == self.name:
            return False
        self.renamed = event.entity if event.entity != self.entity else None
        return True

    def start_generation(self, generation: int) -> None:
        """Forgets all that came from the history that has been replaced."""
        self.generation, self.series = generation, {}

    def take_roll(self, signal: Signal) -> str | None:
        """If this is a new contract's first signal, hands it the old one's closes, and gives the old one's key.

        The old series keeps its alerts, since later alerts of the same episode still name it.
        """
        key = f"{signal.rolled_from}/{curve_key(series_key(signal))}"
        old, new = self.series.get(key), self.series_at(series_key(signal))
        if old is None or old.signal is None or new.signal or new.rolled is not None:
            return None
        new.spark, new.closed, new.withdrawn = old.spark, old.closed, old.withdrawn
        self.series[key] = SeriesView(credit=old.credit, outage=old.outage, rolled=old.time, withdrawn=old.withdrawn)
        return key

    def take_alert(self, alert: Alert, time: int, received_ms: int = 0) -> None:
        """Applies an alert to its series. A withdrawal also reaches any other series that signals that episode."""
        self.series_at(series_key(alert)).take_alert(alert, time, received_ms)
        if alert.kind == "cleared" and WITHDRAWN in alert.flags:
            for series in self.series.values():  # After a roll, the alarm's signals are those of another series.
                if series.signal and series.signal.episode == alert.episode:
                    series.take_alert(alert, time, received_ms)

    def take_review(self, review: Review) -> None:
        """Keeps the last review of each recent episode. Comments and re-basings are only in the history."""
        if not (episode := review.episode) or review.action in ("comment", "rebase"):
            return
        review = structs.replace(review, comment=None)
        known = self.reviews.pop(episode, review)
        if review.action == "acknowledge" and known.action in ("confirm", "dismiss"):
            self.reviews[episode], self.acknowledgements[episode] = known, review
        else:
            self.reviews[episode] = review
            self.acknowledgements.pop(episode, None)
        standing = {series.alarm for series in self.series.values()}
        for old in list(self.reviews)[:-REVIEWED_EPISODES]:
            if old not in standing:
                del self.reviews[old]
                self.acknowledgements.pop(old, None)

    def take_rating(self, event: CreditEvent, time: int) -> None:
        known = self.ratings.get(agency := event.agency or "")
        if known is None or time >= known.time:
            self.ratings[agency] = TimedRating(time, event)

    def take_exposure(self, exposure: Exposure, time: int) -> None:
        known = self.netting_sets.get(exposure.netting_set)
        if known is None or time >= known.time:
            self.netting_sets[exposure.netting_set] = TimedExposure(time, exposure)

    def count(self, stage: CountedStage, sign: int) -> None:
        """Adds an instrument to the name's totals, or with a `sign` of -1 takes it out."""
        tallies = self.book.get(stage.currency) or self.book.setdefault(stage.currency, {})
        tally = tallies.get(column := _COLUMNS[stage.stage]) or tallies.setdefault(column, Tally())
        tally.instruments += sign
        tally.ead += sign * stage.ead
        tally.ecl += sign * stage.ecl
        tally.watched += sign * stage.watch
        if not tally.instruments:
            del tallies[column]
        if not tallies:
            del self.book[stage.currency]
        _count(self.pd_sources, stage.pd_source, sign)
        _count(self.proxies, stage.proxy, sign)


def key_of(event: Alert | Signal | Stage) -> str:
    """The spelling under which the view keeps this event's name: its first."""
    return event.formerly or event.entity


def _count(counts: dict[str, int], key: str | None, sign: int) -> None:
    if key:
        counts[key] = counts.get(key, 0) + sign
        if counts[key] <= 0:
            del counts[key]
