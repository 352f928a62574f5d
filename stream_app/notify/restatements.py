"""Late input makes staging send an instrument's events again, with new ids. Only the net change is news."""

from dataclasses import dataclass

from msgspec.structs import replace

from stream_app.events.stage import Stage, StageNumber
from stream_app.events.times import DAY, parse_time

MAX_CORRECTION = 92 * DAY
"""A restatement that goes further back than a quarter is a load of history, not a correction."""


@dataclass(slots=True)
class _Latest:
    sequence: int
    time: int
    stage: StageNumber | None
    restated_from: int | None = None


class Restatements:
    def __init__(self) -> None:
        self._latest: dict[str, _Latest] = {}

    def net(self, event: Stage) -> Stage | None:
        """The event for someone who has followed the instrument so far. None if it adds nothing."""
        time, latest = parse_time(event.time), self._latest.get(event.instrument)
        if latest and 0 < event.sequence <= latest.sequence and time <= latest.time:
            return None
        if latest and event.restated:
            latest.restated_from = min(time, latest.restated_from or time)
        if latest is None or latest.restated_from is None:
            self._latest[event.instrument] = _Latest(event.sequence, time, event.stage)
            return event

        # Staging carries a restatement on until it reaches the date that it had got to before.
        is_over = time >= latest.time
        latest.sequence = event.sequence
        if is_over:
            self._latest[event.instrument] = _Latest(event.sequence, time, event.stage)
        if latest.time - latest.restated_from > MAX_CORRECTION:
            return replace(event, kind="remeasured")
        if not is_over or event.stage == latest.stage:
            return None
        return replace(event, kind="transfer", previous_stage=latest.stage, restated=True)
