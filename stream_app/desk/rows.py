"""A name as the desk shows it: one row of the watchlist, and the detail behind it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct, structs

from stream_app.desk.alarms import ReviewState, StandingAlarm, incident_start, standing_alarms
from stream_app.desk.ranking import LIKELY, NEAR, NOTABLE, QUIET, RETIRED, REVIEW_TIERS, risk_of, rounded
from stream_app.events.alert import Alert
from stream_app.events.credit_event import CreditEvent
from stream_app.events.exposure import Exposure
from stream_app.events.review import Review
from stream_app.events.signal import Signal, TermPoint
from stream_app.events.times import DAY, format_time, parse_time
from stream_app.view.entity_view import EntityView
from stream_app.view.series_view import FeedCondition, SeriesView, Status

RowStatus = Literal["alarm", "calm", "warming-up", "unquoted"]
ByCurrency = Annotated[dict[str, float], Meta(description="By currency")]

RATING_AHEAD_DAYS = 45


class Family(Struct, gc=False):
    """A name with its subsidiaries and the names that use it as their proxy, at any depth."""

    names: int
    in_alarm: int
    ead: ByCurrency
    ecl: ByCurrency
    stake: float


class WatchRow(Struct, kw_only=True, omit_defaults=True, gc=False):
    """Market figures are those of `series`: one in alarm if there is any, else the most standard one."""

    entity: str
    group: str | None = None
    status: RowStatus
    review: Annotated[ReviewState | None, Meta(description="Of its least reviewed alarm")] = None
    snoozed_until: str | None = None
    episodes: Annotated[tuple[str, ...], Meta(description="The alarms that stand")] = ()
    alarm_since: Annotated[str | None, Meta(description="Since when some series or other has been in alarm")] = None
    series: str | None = None
    pd_source: str | None = None
    time: str | None = None
    feed: FeedCondition | None = None
    spread_bp: float | None = None
    change_bp: Annotated[float | None, Meta(description="Since the previous close")] = None
    spark: Annotated[tuple[float, ...], Meta(description="Recent closes and the latest spread")] = ()
    nearness: Annotated[float | None, Meta(description="The statistic over its threshold")] = None
    warm_up: float | None = None
    implied_rating: str | None = None
    rating: Annotated[str | None, Meta(description="By the agency that acted last")] = None
    stage: Annotated[int | None, Meta(description="The worst of its instruments")] = None
    watched: int = 0
    unassessed: int = 0
    ead: ByCurrency = {}
    ecl: ByCurrency = {}
    counterparty_ead: Annotated[ByCurrency, Meta(description="SA-CCR, by currency. No part of `ead` or `ecl`")] = {}
    stake: Annotated[float, Meta(description="For ordering: the largest total in any one currency, times desk.fx")] = 0
    rank: Annotated[tuple[float, ...], Meta(description="Sorts worst first")] = ()
    stages: Annotated[tuple[int, ...], Meta(description="Every stage that it has instruments in")] = ()
    downgrade_probability: Annotated[float | None, Meta(description="Within 12 months")] = None
    agency_watch: str | None = None
    worsened_at: Annotated[str | None, Meta(description="When one of its alarms last got worse")] = None
    reopened: Annotated[bool, Meta(description="Whether an alarm got worse after it was reviewed")] = False
    seen: Annotated[tuple[str, ...], Meta(description="The id of the latest alert of each alarm")] = ()
    ignored_sources: Annotated[tuple[str, ...], Meta(description="Those set aside as stuck or wild")] = ()
    formerly: Annotated[str | None, Meta(description="Its first name, if it was renamed")] = None
    generation: int = 0
    retired: bool = False
    parent: str | None = None
    family: Family | None = None
    analyst: str | None = None
    due: str | None = None
    overrides: Annotated[int, Meta(description="How many are in force")] = 0
    proposals: Annotated[int, Meta(description="How many wait for approval")] = 0

    @property
    def is_off_the_list(self) -> bool:
        """A retired name stays on the watchlist while it has an alarm, or something is at stake with it."""
        return self.retired and not (self.review or self.stake or self.family)


class SeriesDetail(Struct, kw_only=True):
    series: str
    status: Status
    feed: FeedCondition
    signal: Signal | None
    term_structure: tuple[TermPoint, ...]
    episode: str | None
    alarm: Alert | None
    worsened: Alert | None
    review: Review | None


class Detail(Struct, kw_only=True):
    row: WatchRow
    series: list[SeriesDetail]
    ratings: list[CreditEvent]
    netting_sets: list[Exposure]
    aliases: tuple[str, ...]
    members: Annotated[list[WatchRow], Meta(description="The names directly under it")]


def row_of(view: EntityView, fx: Mapping[str, float], now: int, members: Sequence[WatchRow] = ()) -> WatchRow | None:
    """None for a name that is known only by a review, a rating or its facts."""
    if not (view.series or view.book or view.netting_sets or members):
        return None
    row = WatchRow(entity=view.name, status=view.status or "unquoted", generation=view.generation)
    row.formerly = view.entity if view.renamed else None
    row.pd_source = max(sorted(view.pd_sources), key=view.pd_sources.__getitem__, default=None)
    _add_rating(row, view)
    if current := view.current:
        _add_market(row, *min(current.items(), key=_precedence))
        _add_alarms(row, view, standing_alarms(view, now))
        row.ignored_sources = tuple(sorted({s for v in current.values() if v.signal for s in v.signal.ignored_sources}))
    if view.facts:
        facts = view.facts.facts
        row.group, row.analyst, row.retired = row.group or facts.group, facts.analyst, facts.retired
    _add_book(row, view, fx)
    if members:
        row.family = _family_of(row, members)
    row.rank = _rank_of(row)
    return row


def detail_of(view: EntityView, row: WatchRow, now: int, members: Sequence[WatchRow] = ()) -> Detail:
    alarms = {alarm.id: alarm for alarm in standing_alarms(view, now)}
    series = []
    for key, each in sorted(view.current.items(), key=_precedence):
        alarm = alarms.get(each.alarm) if each.alarm else None
        series.append(
            SeriesDetail(
                series=key,
                status=each.status,
                feed=each.feed,
                signal=each.signal and structs.replace(each.signal, term_structure=()),
                term_structure=view.term_structure(key),
                episode=each.alarm,
                alarm=alarm.raised if alarm else None,
                worsened=alarm.worsened if alarm else None,
                review=alarm.review if alarm else None,
            )
        )
    return Detail(
        row=row,
        series=series,
        ratings=[rating.event for _, rating in sorted(view.ratings.items())],
        netting_sets=[each.exposure for _, each in sorted(view.netting_sets.items())],
        aliases=view.facts.facts.aliases if view.facts else (),
        members=sorted(members, key=lambda member: member.rank),
    )


def added(amounts: Iterable[ByCurrency]) -> ByCurrency:
    """The sum in each currency, exact to the hundredth."""
    total: Counter[str] = Counter()
    for each in amounts:
        total.update({currency: round(100 * amount) for currency, amount in each.items()})
    return {currency: hundredths / 100 for currency, hundredths in sorted(total.items())}


def _precedence(item: tuple[str, SeriesView]) -> tuple[bool | str, ...]:
    key, view = item
    standard = (key.startswith("5Y/"), key.endswith("/senior"))
    preferred = (view.alarm is not None, view.signal is not None, view.feed == "live", "/cds/" in key, *standard)
    return *(not each for each in preferred), key


def _add_rating(row: WatchRow, view: EntityView) -> None:
    """Where the ratings run far ahead of the quotes, as while history loads, the signal has the grade of its day."""
    latest = max(view.ratings.values(), key=lambda rating: rating.time, default=None)
    graded = [
        s.time for s in view.series.values() if s.time and s.signal and s.signal.agency_rating and s.feed == "live"
    ]
    if latest and not (graded and latest.time > max(graded) + RATING_AHEAD_DAYS * DAY):
        row.rating, row.agency_watch = latest.event.rating, latest.event.watch


def _add_market(row: WatchRow, key: str, view: SeriesView) -> None:
    row.series, row.feed, row.spark = key, view.feed, view.recent_closes
    signal, episode = view.signal, view.credit or view.outage
    latest: Alert | Signal | None = signal or (episode.alert if episode else None)
    if view.credit and view.credit.stands:
        alert = view.credit.worsened or view.credit.alert
        if view.time is None or parse_time(alert.time) > view.time:
            latest = alert  # It is ahead of the signals.
    if latest:
        row.group, row.pd_source, row.spread_bp = latest.group, latest.pd_source or "cds", latest.spread_bp
        row.time = latest.time if signal or view.credit else None  # A silence is dated after the last quote.
        row.downgrade_probability = latest.downgrade_probability
        if latest.threshold and latest.statistic is not None:
            row.nearness = round(latest.statistic / latest.threshold, 3)
    if signal:
        row.group, row.warm_up, row.implied_rating = signal.group, signal.warm_up, signal.implied_rating
        row.rating, row.agency_watch = row.rating or signal.agency_rating, row.agency_watch or signal.agency_watch
        if row.downgrade_probability is None:
            row.downgrade_probability = signal.downgrade_probability
        if latest is signal and signal.previous_close_bp is not None:
            row.change_bp = round(signal.spread_bp - signal.previous_close_bp, 4)
        if row.spread_bp and (latest is not signal or not signal.closing):
            row.spark += (float(f"{row.spread_bp:.4g}"),)


def _add_alarms(row: WatchRow, view: EntityView, alarms: list[StandingAlarm]) -> None:
    if not alarms:
        return
    row.episodes = tuple(alarm.id for alarm in alarms if alarm.id)
    row.seen = tuple(alarm.latest_id for alarm in alarms if alarm.id)
    if (start := incident_start(view, alarms)) is not None:
        row.alarm_since = format_time(start)
    row.worsened_at = max((alarm.worsened.time for alarm in alarms if alarm.worsened), key=parse_time, default=None)
    row.review = min(alarms, key=lambda alarm: REVIEW_TIERS[alarm.state]).state
    row.reopened = any(alarm.reopened for alarm in alarms)
    snoozes = (a.review.until for a in alarms if a.state == "snoozed" and a.review and a.review.until)
    row.snoozed_until = min(snoozes, key=parse_time, default=None)


def _add_book(row: WatchRow, view: EntityView, fx: Mapping[str, float]) -> None:
    for currency, tallies in view.book.items():
        row.ead[currency] = sum(tally.ead for tally in tallies.values()) / 100
        if assessed := [int(stage) for stage in tallies if stage != "unassessed"]:
            row.ecl[currency] = sum(tally.ecl for tally in tallies.values()) / 100
            row.stages = tuple(sorted({*row.stages, *assessed}))
            row.stage = row.stages[-1]
        row.watched += sum(tally.watched for tally in tallies.values())
        row.unassessed += tallies["unassessed"].instruments if "unassessed" in tallies else 0
    row.counterparty_ead = added({each.exposure.currency: each.exposure.ead} for each in view.netting_sets.values())
    stakes = added((row.ead, row.counterparty_ead))
    row.stake = max((amount * fx.get(currency, 1) for currency, amount in stakes.items()), default=0)


def _family_of(row: WatchRow, members: Sequence[WatchRow]) -> Family:
    parts = [
        each.family or Family(1, each.status == "alarm", each.ead, each.ecl, each.stake) for each in (row, *members)
    ]
    return Family(
        sum(part.names for part in parts),
        sum(part.in_alarm for part in parts),
        added(part.ead for part in parts),
        added(part.ecl for part in parts),
        sum(part.stake for part in parts),
    )


def _rank_of(row: WatchRow) -> tuple[float, ...]:
    nearness = 1 if row.review else row.nearness or 0
    risk = risk_of(row.spread_bp, row.downgrade_probability, nearness)
    stake = row.family.stake if row.family else row.stake
    if row.review:
        tier = REVIEW_TIERS[row.review]
    elif row.is_off_the_list:
        tier = RETIRED
    else:
        in_the_book = (row.stage or 1) > 1 or row.watched or row.unassessed or (row.family and row.family.in_alarm)
        in_the_market = nearness >= NEAR or (row.downgrade_probability or 0) >= LIKELY or row.feed not in (None, "live")
        tier = NOTABLE if in_the_book or in_the_market else QUIET
    return tier, int(nearness < NEAR), -rounded(stake * risk), -rounded(risk), -stake
