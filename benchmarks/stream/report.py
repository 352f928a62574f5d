"""The figures of each part, and the targets that they are held to."""

from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.stream.throughput import OURS

READERS = {
    "tutorial_faust": "Faust, tutorial style",
    "quix_streams": "Quix Streams",
    OURS: "cds-alarm",
    "bare_aiokafka": "aiokafka, reading only",
    "bare_librdkafka": "librdkafka, reading only",
}


class Row(NamedTuple):
    figure: str
    value: str
    spread: str = ""
    target: str = ""
    met: bool | None = None


def _row(figure: str, measured: dict | float, form: str, *, at_least=None, under=None) -> Row:
    """`measured` is one number, or a summary of several runs, whose median is judged."""
    value, spread = measured, ""
    if isinstance(measured, dict):
        value, spread = measured["median"], f"{form.format(measured['min'])} to {form.format(measured['max'])}"
    if at_least is not None:
        return Row(figure, form.format(value), spread, f"≥ {form.format(at_least)}", value >= at_least)
    if under is not None:
        return Row(figure, form.format(value), spread, f"< {form.format(under)}", value < under)
    return Row(figure, form.format(value), spread)


def _ratio(ours: dict, theirs: dict) -> dict:
    """Of the medians, with the range over the runs taken in pairs."""
    pairs = [one / other for one, other in zip(ours["runs"], theirs["runs"], strict=True)]
    return {"median": ours["median"] / theirs["median"], "min": min(pairs), "max": max(pairs)}


def _throughput(part: dict) -> Iterator[Row]:
    rates = part["quotes_per_s"]
    for reader, title in READERS.items():
        yield _row(f"{title}, quotes/s", rates[reader], "{:,.0f}")
    ratios = {reader: _ratio(rates[OURS], rates[reader]) for reader in READERS}
    yield _row("against tutorial Faust", ratios["tutorial_faust"], "{:.0f}×", at_least=80)
    yield _row("against Quix Streams", ratios["quix_streams"], "{:.1f}×", at_least=4)
    yield _row("against Quix Streams, further aim", ratios["quix_streams"], "{:.1f}×", at_least=15)
    yield _row("against bare aiokafka", ratios["bare_aiokafka"], "{:.2f}×")
    yield _row("against bare librdkafka, further aim", ratios["bare_librdkafka"], "{:.2f}×", at_least=0.5)


def _latency(part: dict) -> Iterator[Row]:
    for feed, limit_ms in (("busy", 100), ("quiet", 30)):
        run = part[feed]
        row = _row(f"quote to alert at {run['rate']:,}/s, p99", run["p99_ms"], "{:.0f} ms", under=limit_ms)
        yield row._replace(spread=f"p50 {run['p50_ms']:.0f}, max {run['max_ms']:.0f}, n={run['alerts']:,}")


def _replay(part: dict) -> Iterator[Row]:
    yield _row("replay, quotes/s", part["quotes_per_s"], "{:,.0f}", at_least=500_000)
    yield _row(f"replay of {part['quotes']:,} with start-up", part["quotes_per_s_with_start_up"], "{:,.0f}")


def _scale(part: dict) -> Iterator[Row]:
    many, few = (f"{part['sizes'][size]:,} names" for size in ("many_names", "names"))
    for figure, title in (("steady_rate", "under way"), ("rate", "with restart and close")):
        yield _row(f"{many}, {title}, quotes/s", part["many"][figure], "{:,.0f}")
        yield _row(f"  against {few}", _ratio(part["many"][figure], part["few"][figure]), "{:.0%}", at_least=0.7)
    yield _row(f"{many}, peak memory", part["many"]["peak_mb"], "{:.0f} MB", under=500)
    yield _row(f"{many}, restart", part["recovery_s"], "{:.1f} s", under=15)
    yield _row(f"{many}, restart after kill -9", part["recovery_after_kill_s"], "{:.1f} s")
    yield _row(f"{many} and staging, quotes/s", part["many_with_staging"]["rate"], "{:,.0f}")
    yield _row(f"{many} and staging, peak memory", part["many_with_staging"]["peak_mb"], "{:.0f} MB", under=500)


def _idle(part: dict) -> Iterator[Row]:
    yield _row("idle worker, share of a core", part["cpu_pct"], "{:.1f}%", under=3)


def _soak(part: dict) -> Iterator[Row]:
    yield _row(f"memory growth in a soak of {part['sizes']['soak_s']:,.0f} s", part["growth_pct"], "{:.1f}%", under=5)
    yield _row("most memory in the soak", max(part["memory_mb"]), "{:.0f} MB", under=500)


ROWS_OF = {
    "throughput": _throughput,
    "latency": _latency,
    "replay": _replay,
    "scale": _scale,
    "idle": _idle,
    "soak": _soak,
}
