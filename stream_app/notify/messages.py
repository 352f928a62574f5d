"""The three messages for people: about one name, about many at once, and the daily digest. No I/O, no clock."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import msgspec

from stream_app.events.alert import Alert
from stream_app.events.fields import event_id
from stream_app.events.stage import Stage
from stream_app.events.times import format_time, parse_time
from stream_app.notify import wording
from stream_app.notify.exposures import MoneyByCurrency, total

MOST_DETAILS = 5  # Events that are spelt out for one name.
MOST_LISTED = 20  # Lines in each part of the digest.

_CREDIT = ("raised", "worsened", "cleared")


@dataclass(frozen=True, slots=True)
class NameEvents:
    entity: str
    group: str | None
    exposure: MoneyByCurrency | None  # None for the portfolio, a group or a feed.
    link: str | None
    events: Sequence[Alert | Stage]  # Oldest first.

    @property
    def leading(self) -> Alert | Stage:
        """The event that says where the name now stands: its alarm's latest, if it has one."""
        return next((event for event in reversed(self.events) if event.kind in _CREDIT), self.events[-1])


class NameInMessage(msgspec.Struct):
    entity: str
    group: str | None
    change: str  # The kind of its leading event.
    exposure: MoneyByCurrency | None
    link: str | None
    events: list[str]  # The ids of its latest events.


class PeopleMessage(msgspec.Struct):
    id: str
    kind: str  # That of the name's leading event, or `sell-off`, `many` or `digest`.
    time: str
    title: str
    text: str
    link: str | None
    names: list[NameInMessage]


def about_name(name: NameEvents) -> PeopleMessage:
    leading = name.leading
    alike = [event for event in name.events if wording.title(event) == wording.title(leading)]
    if isinstance(leading, Alert):
        series = dict.fromkeys(wording.series(event) for event in alike if isinstance(event, Alert))
        title = f"{wording.title(leading)}: {name.entity} {', '.join(series)}"
    elif len(alike) > 1:
        title = f"{wording.counted(len(alike), 'stage transfer')}: {name.entity}"
    else:
        title = wording.summary(leading)

    others = [event for event in name.events if event is not leading]
    lines = [wording.description(leading) if len(alike) == 1 or isinstance(leading, Alert) else _detail(leading)]
    lines += _at_most(MOST_DETAILS, [_detail(event) for event in others])
    if name.exposure is not None:
        lines.append(f"Exposure to {name.entity}: {wording.money(name.exposure)}")
    lines.append(f"Market time: {leading.time}")
    return _message(leading.kind, title, lines, name.link, [name])


def about_many(markets: Sequence[NameEvents], names: Sequence[NameEvents], link: str | None) -> PeopleMessage:
    """`names` come in the order in which to list them. Every one is listed."""
    stressed = [market.group or "the portfolio" for market in markets if market.leading.kind == "market-stress"]
    alarmed = sum(name.leading.kind in ("raised", "worsened") for name in names)
    if is_sell_off := bool(stressed) or 2 * alarmed > len(names):
        parts = [f"{wording.counted(alarmed, 'name')} newly in alarm or worse"] if alarmed else []
        parts += [f"market stress in {', '.join(stressed)}"] if stressed else []
        title = f"Sell-off: {'; '.join(parts)}"
    else:
        title = f"Changes for {wording.counted(len(names), 'name')}" if names else wording.title(markets[-1].leading)
    lines = _at_most(MOST_DETAILS, [wording.description(market.leading) for market in markets])
    if names:
        lines.append(f"Exposure to these names: {wording.money(total(name.exposure or {} for name in names))}")
    lines += map(_line, names)
    return _message("sell-off" if is_sell_off else "many", title, lines, link, [*markets, *names])


def digest(
    day: str,
    time: str,
    changes: Sequence[NameEvents],
    alarms: Sequence[NameEvents],
    notices: Sequence[NameEvents],
    link: str | None,
) -> PeopleMessage:
    """`changes` are since the last digest. `alarms` and `notices` are the episodes that are open now."""
    exposure = wording.money(total(name.exposure or {} for name in alarms))
    title = f"Daily digest for {day}: {wording.counted(len(alarms), 'name')} in alarm, exposure {exposure}"
    lines = []
    for heading, names in (("Since the last digest", changes), ("In alarm", alarms), ("Markets and feeds", notices)):
        if names:
            lines += [f"{heading}:", *_at_most(MOST_LISTED, [_line(name) for name in names])]
    listed = [_listed(name) for name in alarms[:MOST_LISTED]]
    return PeopleMessage(event_id("digest", time), "digest", time, title, _text(lines), link, listed)


def _line(name: NameEvents) -> str:
    counts = Counter(wording.title(event).lower() for event in name.events if isinstance(event, Alert))
    parts = [title if count == 1 else f"{title} ({count})" for title, count in counts.items()]
    if isinstance(leading := name.leading, Alert) and leading.kind in _CREDIT and leading.spread_bp is not None:
        parts.append(f"{leading.tenor or 'spread'} at {leading.spread_bp:,.0f} bp")
    if stages := Counter(event.stage for event in name.events if isinstance(event, Stage)):
        parts += [f"{wording.counted(count, 'instrument')} to stage {stage}" for stage, count in stages.items()]
    exposure = f"; exposure {wording.money(name.exposure)}" if name.exposure else ""
    return f"• {name.entity}: {', '.join(parts)}{exposure}"


def _detail(event: Alert | Stage) -> str:
    if isinstance(event, Stage):
        return f"• {event.instrument} moved {wording.move(event)}. {wording.description(event)}"
    spread = "" if event.spread_bp is None else f" at {event.spread_bp:,.0f} bp"
    return f"• {wording.title(event)}: {wording.series(event) or event.entity}{spread}, {event.time}"


def _at_most(most: int, lines: list[str]) -> list[str]:
    return lines if len(lines) <= most + 1 else [*lines[:most], f"… and {len(lines) - most:,} more, on the desk"]


def _text(lines: Iterable[str]) -> str:
    """A line break in a name or a reason must not start a line of its own."""
    return "\n".join(" ".join(line.split())[:2_000] for line in lines)


def _listed(name: NameEvents) -> NameInMessage:
    ids = [event.id for event in name.events[-20:]]
    return NameInMessage(name.entity, name.group, name.leading.kind, name.exposure, name.link, ids)


def _message(kind: str, title: str, lines: list[str], link: str | None, names: Sequence[NameEvents]) -> PeopleMessage:
    events = [event for name in names for event in name.events]
    identifier = event_id("message", *(event.id for event in events))
    time = format_time(max(parse_time(event.time) for event in events))
    return PeopleMessage(identifier, kind, time, _text([title]), _text(lines), link, list(map(_listed, names)))
