"""What a role says of itself, and how the reports of a worker's roles become its probes and metrics."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from prometheus_client import REGISTRY, Metric
from prometheus_client.samples import Sample

from stream_app.probes import Check, HealthReport

_ADDED_GAUGES = ("process_resident_memory_bytes", "process_virtual_memory_bytes", "process_open_fds")


@dataclass
class RoleHealth:
    """A role adds its checks as it starts."""

    is_starting: bool = True
    unhealthy: list[Check] = field(default_factory=list)
    unready: list[Check] = field(default_factory=list)

    def report(self) -> HealthReport:
        return HealthReport(
            [problem for check in self.unhealthy for problem in check()],
            ["starting"] if self.is_starting else [problem for check in self.unready for problem in check()],
            list(REGISTRY.collect()),
        )


def combined(reports: list[HealthReport]) -> HealthReport:
    """A problem that several roles have is listed once."""
    return HealthReport(
        list(dict.fromkeys(problem for report in reports for problem in report.unhealthy)),
        list(dict.fromkeys(problem for report in reports for problem in report.unready)),
        _merged(metric for report in reports for metric in report.metrics),
    )


def _merged(metrics: Iterable[Metric]) -> list[Metric]:
    """Where several processes have a sample, counts and memory add up, and any other gauge shows the highest."""
    merged: dict[str, Metric] = {}
    samples: dict[str, dict[object, Sample]] = {}
    for metric in metrics:
        merged.setdefault(metric.name, Metric(metric.name, metric.documentation, metric.type, metric.unit))
        known = samples.setdefault(metric.name, {})
        for sample in metric.samples:
            if other := known.get(key := (sample.name, *sample.labels.items())):
                is_count = metric.type != "gauge" and not sample.name.endswith("_created")
                combine = sum if is_count or sample.name in _ADDED_GAUGES else max
                known[key] = other._replace(value=combine([other.value, sample.value]))
            else:
                known[key] = sample
    for name, metric in merged.items():
        metric.samples = list(samples[name].values())
    return list(merged.values())
