"""The latest episode of a series or a market."""

from msgspec import Struct

from stream_app.events.alert import ENDINGS, WITHDRAWN, Alert


class Episode(Struct, omit_defaults=True, gc=False):
    """The start or the end of the latest episode of one family: credit, feed, market or flood."""

    alert: Alert
    time: int
    began: int
    worsened: Alert | None = None  # The latest.
    worsened_ms: int = 0  # When that reached Kafka.

    @property
    def stands(self) -> bool:
        return self.alert.kind not in ENDINGS


def is_withdrawal(alert: Alert) -> bool:
    return alert.kind in ENDINGS and WITHDRAWN in alert.flags


def latest_episode(known: Episode | None, alert: Alert, time: int) -> Episode:
    """Episodes are ordered by their starts, and an end outranks its own start whatever their times.

    A withdrawn episode never took place, so it gives way to any other and displaces none.
    """
    if known is None:
        return Episode(alert, time, time)
    if alert.episode == known.alert.episode:
        ends = alert.kind in ENDINGS and not is_withdrawal(known.alert)
        return Episode(alert, time, known.began) if ends else known
    if is_withdrawal(alert):
        return known
    return Episode(alert, time, time) if time >= known.began or is_withdrawal(known.alert) else known
