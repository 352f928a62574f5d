"""What one Alertmanager should be showing, in the terms of its v2 API. No I/O, no clock."""

from dataclasses import dataclass
from typing import Any

import msgspec

from stream_app.events.alert import ENDINGS, Alert
from stream_app.events.stage import Stage
from stream_app.events.times import SECOND, format_time
from stream_app.notify import wording
from stream_app.notify.news import Entry

NOTICE_S = 3_600
"""How long something with no end of its own fires. Longer than any usual `group_wait` and `group_interval`."""

_NAME_AND_SEVERITY = {
    "raised": ("CreditAlarm", "critical"),
    "market-stress": ("MarketStress", "warning"),
    "silent": ("FeedSilent", "warning"),
    "frozen": ("FeedFrozen", "warning"),
    "flood": ("BadRecordFlood", "critical"),
}
_IDENTITY = ("entity", "tenor", "seniority", "currency", "pd_source", "group", "instrument", "stage")
_EVIDENCE = (
    *("id", "episode", "time", "spread_bp", "intensity", "baseline", "statistic", "threshold", "change_started"),
    *("own_share", "detector", "previous_stage", "ead", "ecl", "pd_12m"),
)


@dataclass(slots=True)
class Posting:
    labels: dict[str, str]
    entry: Entry  # The latest event, which gives the annotations.
    started: float
    lasts_s: float | None  # From `accepted`. None until its episode ends.
    accepted: float | None  # When Alertmanager first took it in this form.


class Board:
    def __init__(self, deployment: str, added: float, expire_s: float) -> None:
        self._common_labels = {"service": "cds-alarm", "deployment": deployment}
        self._added = added
        self._expire_s = expire_s
        self._postings: dict[frozenset[tuple[str, str]], Posting] = {}
        self._open: dict[str, Posting] = {}  # By episode.

    def apply(self, entry: Entry, owed: bool) -> None:
        """An entry that is not owed was delivered by an earlier run, at about the time it was written."""
        event, accepted = entry.event, None if owed else entry.written
        if isinstance(event, Stage):
            worse = (event.stage or 1) > (event.previous_stage or 1)
            severity = "critical" if event.stage == 3 else "warning" if worse else "info"
            labels = self._labels(event, "StageTransfer", severity)
            self._put(Posting(labels, entry, entry.happened, NOTICE_S, accepted))
        elif event.kind not in ENDINGS:
            labels = self._labels(event, *_NAME_AND_SEVERITY[event.kind])
            self._open[event.episode] = self._put(Posting(labels, entry, entry.happened, None, accepted))
        elif start := self._open.pop(event.episode, None):
            if self._postings.get(frozenset(start.labels.items())) is start:  # Else a later episode took its place.
                self._put(Posting(start.labels, entry, start.started, 0, accepted))
            if start.accepted is None and start.entry.written >= self._added:
                # Alertmanager tells no one of an alert that arrives resolved.
                missed = {"alertname": "MissedEpisode", "severity": "info", "missed": start.labels["alertname"]}
                self._put(Posting(start.labels | missed, start.entry, start.started, NOTICE_S, accepted))

    def postings(self, now: float) -> list[Posting]:
        """Resolved ones stay for a while: Alertmanager ignores an end that its own clock has not reached."""
        self._postings = {
            key: posting
            for key, posting in self._postings.items()
            if posting.lasts_s is None or posting.accepted is None or now < posting.accepted + NOTICE_S
        }
        return list(self._postings.values())

    def render(self, posting: Posting, now: float) -> dict[str, Any]:
        ends = now + self._expire_s if posting.lasts_s is None else (posting.accepted or now) + posting.lasts_s
        event = posting.entry.event
        words = {"summary": wording.summary(event), "description": wording.description(event)}
        return {
            "labels": posting.labels,
            "annotations": words | _fields(event, _EVIDENCE),
            "startsAt": format_time(round(SECOND * min(posting.started, now, ends))),
            "endsAt": format_time(round(SECOND * ends)),
        }

    def _labels(self, event: Alert | Stage, name: str, severity: str) -> dict[str, str]:
        return {"alertname": name, "severity": severity} | self._common_labels | _fields(event, _IDENTITY)

    def _put(self, posting: Posting) -> Posting:
        self._postings[frozenset(posting.labels.items())] = posting
        return posting


def _fields(event: Alert | Stage, names: tuple[str, ...]) -> dict[str, str]:
    values = msgspec.structs.asdict(event)
    return {name: str(values[name]) for name in names if values.get(name) not in (None, "")}
