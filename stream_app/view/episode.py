"""The latest alert of a series or a market, whichever order alerts come in."""

from msgspec import Struct

from stream_app.events.alert import ENDINGS, Alert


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
