"""What the writer keeps of an instrument's last event, so that the next can take it out of the totals."""

from msgspec import Struct

from stream_app.events.stage import Stage


class CountedStage(Struct, array_like=True, gc=False):
    """A tenth of the event's size, since one is read back for every event. Amounts are whole hundredths."""

    sequence: int
    time: int
    offset: int  # On `cds.stages`.
    on_book: bool  # False once it is derecognised.
    key: str  # The first spelling of its name.
    stage: int | None
    currency: str
    ead: int
    ecl: int
    watch: bool
    pd_source: str | None
    proxy: str | None  # The name whose quotes it follows.


def counted(stage: Stage, time: int, offset: int) -> CountedStage:
    return CountedStage(
        stage.sequence,
        time,
        offset,
        stage.kind != "derecognised",
        stage.formerly or stage.entity,
        stage.stage,
        stage.currency,
        round(100 * stage.ead),
        round(100 * (stage.ecl or 0)),
        stage.watch,
        stage.pd_source,
        # A proxy's `pd_detail` is the name, a seniority, a currency and a source.
        stage.pd_detail.rsplit(" ", 3)[0] if stage.pd_source == "proxy" and stage.pd_detail else None,
    )
