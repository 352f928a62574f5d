"""What the parts of one run share."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.stream.deployment import Deployment


@dataclass(frozen=True)
class Sizes:
    names: int = 5_000
    many_names: int = 50_000
    instruments: int = 5_000
    days: int = 3  # Of the backlog, which must take long enough for every partition to write a checkpoint.
    quotes_a_day: int = 3_000_000
    replayed: int = 2_000_000
    repeats: int = 3  # Of `replay`.
    rival_s: float = 6  # Longer than Quix Streams' commit interval.
    busy_rate: int = 20_000
    quiet_rate: int = 100
    latency_s: float = 32
    idle_s: float = 28
    soak_s: float = 1_200


QUICK = Sizes(*(500, 5_000, 500, 2, 50_000, 200_000, 1), rival_s=2, busy_rate=2_000, latency_s=8, idle_s=3, soak_s=20)


@dataclass
class Bench:
    broker: str
    redis: str
    folder: Path
    sizes: Sizes
    results: dict[str, dict] = field(default_factory=dict)  # Of this run only, by part.

    def deploy(self, names: int) -> Deployment:
        return Deployment(self.broker, self.redis, self.folder, names, self.sizes.instruments)


def summary(runs: Sequence[float]) -> dict:
    return {"median": statistics.median(runs), "min": min(runs), "max": max(runs), "runs": list(runs)}
