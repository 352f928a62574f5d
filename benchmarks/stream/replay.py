"""`cds-alarm replay` on a clean CSV file: history, then four days of ticks."""

import time
from pathlib import Path

from benchmarks.stream.bench import Bench, summary
from benchmarks.stream.deployment import PATIENCE_S
from benchmarks.stream.feed import CURVES, Feed, Ticks
from tests.rig.commands import start_command


def measure_replay(bench: Bench) -> dict:
    """Start-up is what the command takes for a file of ten quotes."""
    feed = Feed(bench.sizes.names)
    days = [*feed.history(), *(feed.whole_day(bench.sizes.replayed // 4) for _ in range(4))]
    quotes = sum(len(day.names) for day in days)
    curves = bench.folder / "curves.jsonl"
    curves.write_bytes(b"\n".join(CURVES))
    tiny = _write(bench.folder / "tiny.csv", feed, [feed.whole_day(10)])
    full = _write(bench.folder / "quotes.csv", feed, days)
    _seconds(tiny, curves)  # Compiles, if need be.
    runs = [(_seconds(full, curves), _seconds(tiny, curves)) for _ in range(bench.sizes.repeats)]
    if any(whole <= start_up for whole, start_up in runs):
        raise RuntimeError("ten quotes took longer than the whole file: the machine is too busy to measure on")
    return {
        "quotes": quotes,
        "quotes_per_s": summary([quotes / (whole - start_up) for whole, start_up in runs]),
        "quotes_per_s_with_start_up": summary([quotes / whole for whole, _ in runs]),
    }


def _write(path: Path, feed: Feed, days: list[Ticks]) -> Path:
    with path.open("w") as file:
        file.write("time,entity,group,tenor,spread_bp\n")
        for day in days:
            file.writelines(feed.csv_lines(day))
    return path


def _seconds(quotes: Path, curves: Path) -> float:
    began = time.monotonic()
    with start_command("replay", quotes, "--curves", curves, log=quotes.with_suffix(".log")) as process:
        if process.wait(PATIENCE_S):
            process.check()
        return time.monotonic() - began
