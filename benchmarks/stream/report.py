"""The figures of each part, as lines to print."""

from collections.abc import Iterator

from benchmarks.stream.rival_runs import RIVALS
from benchmarks.stream.throughput import OURS

READERS = {OURS: "cds-alarm, as deployed"} | RIVALS


def _rate(rates: dict) -> str:
    spread = f" ({rates['min']:,.0f} to {rates['max']:,.0f})" if len(rates["runs"]) > 1 else ""
    return f"{rates['median']:,.0f} quotes/s{spread}"


def _worker(run: dict, sizes: dict) -> str:
    return (
        f"  {run['seconds']:.1f} s and {run['cpu_s']:.1f} s of CPU, with {sizes['days']} closes, "
        f"{run['checkpoints']:.0f} checkpoints and {run['stage_events']:,.0f} stage events; "
        f"reading {run['start_s']:.1f} s after its start; at most {run['peak_mb']:.0f} MB"
    )


def _throughput(part: dict, _: dict) -> Iterator[str]:
    rates = part["quotes_per_s"]
    yield f"{READERS[OURS]}, {part['sizes']['names']:,} names: {_rate(rates[OURS])}"
    yield _worker(part["worker"], part["sizes"])
    for rival, title in RIVALS.items():
        yield f"{rates[OURS]['median'] / rates[rival]['median']:7.2f}× {title}: {_rate(rates[rival])}"


def _scale(part: dict, results: dict) -> Iterator[str]:
    rate, sizes = part["worker"]["quotes_per_s"], part["sizes"]
    yield f"{READERS[OURS]}, {sizes['many_names']:,} names: {rate:,.0f} quotes/s"
    yield _worker(part["worker"], sizes)
    if few := results.get("throughput"):
        yield f"{rate / few['worker']['quotes_per_s']:7.0%} of the rate at {sizes['names']:,} names"


def _latency(part: dict, _: dict) -> Iterator[str]:
    for feed in ("busy", "quiet", "starved"):
        runs = part[feed]
        ratio = runs["worker"]["p99_ms"] / runs["relay"]["p99_ms"]
        yield f"{ratio:7.2f}× the relay's 99th percentile: {feed}, {runs['rate']:,} quotes/s"
        for reader in ("worker", "relay"):
            figures = ", ".join(f"{name} {runs[reader][f'{name}_ms']:.1f}" for name in ("p50", "p90", "p99", "max"))
            yield f"         {reader}: {figures} ms, of {runs[reader]['alerts']:,} alerts"


def _replay(part: dict, _: dict) -> Iterator[str]:
    yield f"{_rate(part['quotes_per_s'])}; with start-up, {_rate(part['quotes_per_s_with_start_up'])}"


def _idle(part: dict, _: dict) -> Iterator[str]:
    yield f"{part['cpu_pct']:.1f}% of a core, {part['memory_mb']:.0f} MB"


def _soak(part: dict, _: dict) -> Iterator[str]:
    yield f"memory grew by {part['growth_pct']:.1f}% in {part['quotes']:,} quotes, to {max(part['memory_mb']):.0f} MB"


_LINES_OF = {
    "throughput": _throughput,
    "scale": _scale,
    "latency": _latency,
    "replay": _replay,
    "idle": _idle,
    "soak": _soak,
}


def lines_of(part: str, results: dict[str, dict]) -> list[str]:
    """`results` holds this part, and those before it in the same run."""
    return results[part].get("lines") or list(_LINES_OF[part](results[part], results))
