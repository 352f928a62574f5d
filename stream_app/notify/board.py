"""What one Alertmanager should be showing, in the terms of its v2 API. No I/O, no clock."""

from typing import Any

import msgspec

from stream_app.events.alert import WITHDRAWN, Alert
from stream_app.events.fields import event_id
from stream_app.events.stage import Stage
from stream_app.events.times import SECOND, format_time
from stream_app.notify import wording
from stream_app.notify.news import StandingPage, name_of
from stream_app.notify.state import StateTable

NOTICE_S = 3_600
"""How long something with no end of its own fires. Longer than any usual `group_wait` and `group_interval`."""
RESOLVED_S = 300
"""How long a resolved alert is sent again: Alertmanager ignores an end that its own clock has not reached."""

_NAME_AND_SEVERITY = {
    "raised": ("CreditAlarm", "critical"),
    "worsened": ("CreditAlarm", "critical"),
    "market-stress": ("MarketStress", "warning"),
    "silent": ("FeedSilent", "warning"),
    "frozen": ("FeedFrozen", "warning"),
    "feed-stale": ("FeedStale", "critical"),
    "flood": ("BadRecordFlood", "critical"),
}
_IDENTITY = ("entity", "tenor", "seniority", "currency", "pd_source", "group", "instrument", "stage")
_EVIDENCE = (
    *("id", "episode", "time", "spread_bp", "intensity", "baseline", "statistic", "threshold", "change_started"),
    *("own_share", "detector", "downgrade_probability", "source", "previous_stage", "ead", "ecl", "pd_12m"),
)


class Posting(msgspec.Struct):
    """One alert as it is sent to Alertmanager, which knows it by its labels."""

    name: str
    labels: dict[str, str]
    annotations: dict[str, str]
    written: float  # When Kafka got the event.
    lasts_s: float | None  # From `accepted`. None until its episode ends.
    accepted: float | None  # When Alertmanager first took it in this form.
    started: float | None = None  # For one that has ended: when Alertmanager first took it as firing.


class PostingBoard:
    """In its methods, `accepted` is None unless an earlier notifier delivered the event."""

    def __init__(self, postings: StateTable[Posting], deployment: str, added: float, expire_s: float) -> None:
        self._postings = postings
        self._common_labels = {"service": "cds-alarm", "deployment": deployment}
        self._added = added
        self._expire_s = expire_s

    def notice(self, stage: Stage, written: float, accepted: float | None) -> None:
        """Posts a stage transfer, which fires for NOTICE_S."""
        worse = (stage.stage or 1) > (stage.previous_stage or 1)
        severity = "critical" if stage.stage == 3 else "warning" if worse else "info"
        labels = self._labels(stage, "StageTransfer", severity)
        self._put(Posting(name_of(stage), labels, _annotations(stage), written, NOTICE_S, accepted))

    def is_firing(self, page: StandingPage) -> bool:
        return self._firing(page, page.escalation) is not None

    def fire(self, page: StandingPage, written: float, accepted: float | None) -> None:
        """Posts a page, or updates its text if it is firing.

        Alertmanager pages only for labels that it has not seen firing, so each escalation is an alert of its own.
        """
        annotations = _annotations(page.latest)
        for level in {0, page.escalation}:
            if posting := self._firing(page, level):
                self._put(posting).annotations = annotations
        if not self.is_firing(page):
            labels = self._page_labels(page, page.escalation)
            self._put(Posting(name_of(page.first), labels, annotations, written, None, accepted))
        if page.escalation > 1 and (before := self._firing(page, page.escalation - 1)):
            self._end(before, annotations, written, accepted)

    def resolve(self, page: StandingPage, ending: Alert, written: float, accepted: float | None) -> None:
        """Ends a page with all its escalations. If Alertmanager never had its start, posts a MissedEpisode too."""
        name, annotations = name_of(page.first), _annotations(ending)
        firing = [posting for level in range(page.escalation + 1) if (posting := self._firing(page, level))]
        if not firing:  # An earlier notifier may have sent its start.
            self._put(Posting(name, self._page_labels(page, 0), annotations, written, 0, accepted))
        for posting in firing:
            self._end(posting, annotations, written, accepted)
        unseen = firing and firing[-1].accepted is None and firing[-1].written >= self._added
        if unseen and WITHDRAWN not in ending.flags:
            # Alertmanager tells no one of an alert that arrives resolved.
            labels = firing[-1].labels
            labels = labels | {"alertname": "MissedEpisode", "severity": "info", "missed": labels["alertname"]}
            self._put(Posting(name, labels, firing[-1].annotations, written, NOTICE_S, accepted))

    def postings(self, now: float) -> list[Posting]:
        """Those that are still to be sent or repeated. Drops the others."""

        def is_over(posting: Posting) -> bool:
            if posting.lasts_s is None or posting.accepted is None:
                return False
            return now >= posting.accepted + (posting.lasts_s or RESOLVED_S)

        self._postings.drop(*[key for key, posting in self._postings.items() if is_over(posting)])
        return list(self._postings.values())

    def accept(self, posting: Posting, now: float) -> None:
        if posting.accepted is None:
            self._put(posting).accepted = now

    def render(self, posting: Posting, now: float) -> dict[str, Any]:
        """The alert as JSON. A firing one always starts now, and Alertmanager keeps the earliest start that it has had.

        With an older start, Alertmanager would skip `group_wait`, and page for this alert before its group is whole.
        """
        ends = now + self._expire_s if posting.lasts_s is None else (posting.accepted or now) + posting.lasts_s
        return {
            "labels": posting.labels,
            "annotations": posting.annotations,
            "startsAt": format_time(round(SECOND * min(posting.started or now, now, ends))),
            "endsAt": format_time(round(SECOND * ends)),
        }

    def _firing(self, page: StandingPage, level: int) -> Posting | None:
        posting = self._postings.get(_key(self._page_labels(page, level)))
        return posting if posting and posting.lasts_s is None else None

    def _end(self, posting: Posting, annotations: dict[str, str], written: float, accepted: float | None) -> None:
        self._put(Posting(posting.name, posting.labels, annotations, written, 0, accepted, posting.accepted))

    def _page_labels(self, page: StandingPage, level: int) -> dict[str, str]:
        labels = self._labels(page.first, *_NAME_AND_SEVERITY[page.first.kind])
        return labels | {"escalation": str(level)} if level else labels

    def _labels(self, event: Alert | Stage, name: str, severity: str) -> dict[str, str]:
        return {"alertname": name, "severity": severity} | self._common_labels | _fields(event, _IDENTITY)

    def _put(self, posting: Posting) -> Posting:
        return self._postings.put(_key(posting.labels), posting)


def _key(labels: dict[str, str]) -> str:
    return event_id(*sorted(labels.items()))


def _annotations(event: Alert | Stage) -> dict[str, str]:
    return {"summary": wording.summary(event), "description": wording.description(event)} | _fields(event, _EVIDENCE)


def _fields(event: Alert | Stage, names: tuple[str, ...]) -> dict[str, str]:
    values = msgspec.structs.asdict(event)
    return {name: str(values[name]) for name in names if values.get(name) not in (None, "")}
