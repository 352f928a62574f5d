"""What the parts of one run share."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from benchmarks.stream.deployment import Deployment


@dataclass(frozen=True)
class Sizes:
    names: int = 5_000
    many_names: int = 50_000
    backlog: int = 1_500_000
    replayed: int = 2_000_000
    repeats: int = 3
    rival_s: float = 6  # Longer than Quix Streams' commit interval.
    busy_rate: int = 20_000
    quiet_rate: int = 100
    latency_s: float = 20
    idle_s: float = 12
    soak_s: float = 1_200


QUICK = Sizes(500, 5_000, 100_000, 500_000, 1, rival_s=2, busy_rate=2_000, latency_s=4, idle_s=3, soak_s=20)


@dataclass
class Bench:
    broker: str
    folder: Path
    sizes: Sizes
    results: dict[str, dict] = field(default_factory=dict)  # Of this run only, by part.

    @cached_property
    def deployment(self) -> Deployment:
        return Deployment(self.broker, self.folder, self.sizes.names)


def summary(runs: Sequence[float]) -> dict:
    return {"median": statistics.median(runs), "min": min(runs), "max": max(runs), "runs": list(runs)}
