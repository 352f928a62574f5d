"""An override of a stage: its checks, and what it would do to the allowance."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal

from msgspec import Meta, Struct

from stream_app.desk.refusal import RefusedError
from stream_app.desk.rows import ByCurrency, added
from stream_app.desk.settings import DeskSettings
from stream_app.events.credit_event import CreditEvent
from stream_app.events.fields import Name, Text, Time
from stream_app.events.review import Figures
from stream_app.events.stage import Stage
from stream_app.events.times import DAY, day_of, format_time, parse_time
from stream_app.staging.checks import check_input
from stream_app.staging.reporting.disclosure import has_reason


class OverrideRequest(Struct, forbid_unknown_fields=True):
    entity: Name
    stage: Literal[1, 2, 3]
    reason: Text
    expires: Time
    instrument: Annotated[Name | None, Meta(description="Unless given, all of the name's")] = None
    as_of: Annotated[
        date | None, Meta(description="A reporting date just past, from which it applies. It always needs approval")
    ] = None


class Preview(Struct):
    """On the figures last published for each instrument. The allowance moves on with the market afterwards."""

    instruments: int
    moved: Annotated[int, Meta(description="Those whose stage would change")]
    refused: Annotated[int, Meta(description="Those in default or credit-impaired at purchase, which stay in Stage 3")]
    unknown: Annotated[int, Meta(description="Those whose new ECL is not known. `ecl_after` has their present one")]
    stages_before: list[int | None]
    ecl_before: ByCurrency
    ecl_after: ByCurrency

    def before(self) -> Figures:
        return {"stage": ", ".join(str(stage or "unassessed") for stage in self.stages_before)} | _ecl(self.ecl_before)

    def after(self, event: CreditEvent) -> Figures:
        terms: Figures = {"stage": str(event.stage), "from": event.time, "until": event.expires or ""}
        return terms | ({"instruments_without_ecl": self.unknown} if self.unknown else {}) | _ecl(self.ecl_after)


def preview_of(positions: Sequence[Stage], stage: int) -> Preview:
    """What putting these instruments in that stage would do."""
    counts: Counter[str] = Counter()
    after = []
    for each in positions:
        refused = stage != 3 and (each.poci or has_reason(each, "default"))
        moved = not refused and each.stage != stage
        ecl = getattr(each, f"ecl_stage_{stage}") if moved else each.ecl
        counts.update(refused=int(refused), moved=int(moved), unknown=int(ecl is None))
        after.append({each.currency: (each.ecl or 0) if ecl is None else ecl})
    return Preview(
        len(positions),
        counts["moved"],
        counts["refused"],
        counts["unknown"],
        sorted({each.stage for each in positions}, key=lambda stage: stage or 0),
        added({each.currency: each.ecl or 0} for each in positions),
        added(after),
    )


def override_for(request: OverrideRequest, entity: str, author: str, time: str, settings: DeskSettings) -> CreditEvent:
    """`time` is the market's or a reporting date: staging runs on market time, and would hold back a later event."""
    if not request.reason.strip():
        raise RefusedError(400, "an override needs a reason")
    event = CreditEvent(
        time=time,
        entity=entity,
        kind="override",
        instrument=request.instrument,
        stage=request.stage,
        author=author,
        reason=request.reason.strip(),
        expires=request.expires,
    )
    expires, most = parse_time(request.expires, "expires"), settings.longest_override_days
    if expires < parse_time(time) + (request.as_of is None):  # One for a reporting date may be for that day alone.
        raise RefusedError(400, f"expires must be after the market's time, {time}")
    if most is not None and day_of(expires) > day_of(parse_time(time)) + most:
        last = format_time(parse_time(time) + most * DAY)[:10]
        raise RefusedError(400, f"an override may last {most} days at most, so this one must expire by {last}")
    check_input(event)
    return event


def _ecl(amounts: ByCurrency) -> Figures:
    return {f"ecl.{currency}": amount for currency, amount in amounts.items()}
