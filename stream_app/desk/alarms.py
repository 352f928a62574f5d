"""A name's standing alarms, and how far each has been reviewed."""

from typing import Literal, NamedTuple

from stream_app.events.alert import Alert
from stream_app.events.review import Review
from stream_app.events.times import parse_time
from stream_app.view.entity_view import EntityView
from stream_app.view.episode import Episode, is_withdrawal

ReviewState = Literal["new", "confirmed", "acknowledged", "snoozed", "dismissed"]

_STATES: dict[str, ReviewState] = {
    "confirm": "confirmed",
    "acknowledge": "acknowledged",
    "snooze": "snoozed",
    "dismiss": "dismissed",
}


class StandingAlarm(NamedTuple):
    id: str  # Empty if only a signal without an episode tells of it.
    raised: Alert | None  # None until its alert has been read.
    worsened: Alert | None
    review: Review | None  # The last that was made, even if it no longer holds.
    state: ReviewState
    reopened: bool

    @property
    def latest_id(self) -> str:
        return self.worsened.id if self.worsened else self.id


def standing_alarms(view: EntityView, now: int) -> list[StandingAlarm]:
    """One for each episode that stands on any of the name's series. `now`, by the wall clock, ends snoozes."""
    # After a roll, an alarm's alerts are under another series than its signals.
    episodes = {each.credit.alert.episode: each.credit for each in view.series.values() if each.credit}
    alarms = []
    for id_ in sorted({alarm for series in view.series.values() if (alarm := series.alarm) is not None}):
        episode, review = episodes.get(id_), view.reviews.get(id_)
        if episode and not episode.stands:
            episode = None
        if _is_reopened(review, episode):
            review = view.acknowledgements.get(id_, review)
        reopened = _is_reopened(review, episode)
        state = "new" if reopened else _state(review, now)
        alarms.append(
            StandingAlarm(
                id_, episode.alert if episode else None, episode.worsened if episode else None, review, state, reopened
            )
        )
    return alarms


def incident_start(view: EntityView, alarms: list[StandingAlarm]) -> int | None:
    """When the name went into alarm. One series may have cleared since, while another took over."""
    start = min((parse_time(alarm.raised.time) for alarm in alarms if alarm.raised), default=None)
    ended = [
        s.credit for s in view.series.values() if s.credit and not (s.credit.stands or is_withdrawal(s.credit.alert))
    ]
    for episode in sorted(ended, key=lambda episode: -episode.time):
        if start is not None and episode.began < start < episode.time:
            start = episode.began
    return start


def _is_reopened(review: Review | None, episode: Episode | None) -> bool:
    if review is None or review.action == "confirm" or episode is None or episode.worsened is None:
        return False
    return review.seen != episode.worsened.id if review.seen else parse_time(review.time) < 1_000 * episode.worsened_ms


def _state(review: Review | None, now: int) -> ReviewState:
    if review is None or (review.action == "snooze" and (not review.until or parse_time(review.until) <= now)):
        return "new"
    return _STATES[review.action]
