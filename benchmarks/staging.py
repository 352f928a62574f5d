"""How fast a book is staged, beside release 0.1, and with the reference data how each preset behaves on real spreads.

python -m benchmarks.staging [--only speed|month|history|bank|panel|wide] [--every YEARS]

Every time is CPU time, in a fresh process whose machine code is already cached.
"""

import argparse
import csv
import json
import math
import os
import random
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

from benchmarks.staging_book import working_days
from stream_app.cli.inputs import priced_quotes
from stream_app.cli.output import print_results
from stream_app.detection.replay import Replay
from stream_app.files.reader import Reader
from stream_app.settings import Settings
from stream_app.staging.backtest import Outcomes, PolicyScore, last_quoted, model_bonds, score_policy
from stream_app.staging.settings import StagingSettings
from tests.rig.released import released_tree

ROOT = Path(__file__).parents[1]
MONTH_INSTRUMENTS = 5_000


def run_python(tree, *arguments, stdout=subprocess.PIPE):
    """The CPU seconds that it took, and its output."""
    where = {"cwd": tree, "env": os.environ | {"PYTHONPATH": str(tree)}}
    with tempfile.TemporaryFile() as errors:
        child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=stdout, stderr=errors, **where)
        output = child.stdout and child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)  # This child's time alone: another may be running.
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            errors.seek(0)
            sys.exit(errors.read().decode())
    return usage.ru_utime + usage.ru_stime, output


def time_book(tree, case, count):
    return json.loads(run_python(tree, ROOT / "benchmarks/staging_book.py", case, count)[1])


def beside(label, unit, ours, theirs=None):
    against = f"; release 0.1 {theirs:,.1f} {unit}, so {theirs / ours:.1f} times as fast" if theirs else ""
    return f"{label}: {ours:,.1f} {unit}{against}"


def month(released):
    runs = [time_book(tree, "month", MONTH_INSTRUMENTS) for tree in filter(None, (ROOT, released))]
    each, days = 1e6 / MONTH_INSTRUMENTS, [run["days"] for run in runs]
    share = statistics.mean(runs[0]["events"]) / MONTH_INSTRUMENTS
    return [
        f"{MONTH_INSTRUMENTS:,} instruments through a month of closes, of which {share:.1%} make an event",
        beside("  An instrument-day", "µs", *(each * statistics.mean(some) for some in days)),
        beside("  On the median day", "µs", *(each * statistics.median(some) for some in days)),
        beside("  On a day that moves them all", "µs", *(each * run["worst"][0] for run in runs)),
    ]


def five_years_of_quotes():
    """The daily panel's 57 names from 2008 to 2012, or without the reference data as many random walks."""
    if folder := os.environ.get("CDS_ALARM_REFERENCE_DATA"):
        with Path(folder, "panel/quotes.csv").open() as file:
            return "the daily panel", [row for row in csv.DictReader(file) if "2008" <= row["time"][:4] <= "2012"]
    rng, levels, rows = random.Random(0), dict.fromkeys(range(57), 150.0), []
    for when in working_days(date(2008, 1, 1), 1_305):
        for name, level in levels.items():
            levels[name] = level * math.exp(rng.gauss(0, 0.03) - 0.003 * math.log(level / 150))
            rows.append({"time": when.isoformat(), "entity": f"name {name}", "spread_bp": round(levels[name], 2)})
    return "random walks", rows


def write_csv(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def history(released):
    """Each name issues ten bonds on its first day, which mature from 2013 to 2022."""
    rng, (source, quotes) = random.Random(0), five_years_of_quotes()
    first_days = {row["entity"]: row["time"] for row in reversed(quotes)}
    bonds = [
        {"instrument": f"{entity} {n}", "entity": entity, "recognised": first_day, "principal": 1e6}
        | {
            "maturity": date(2013 + n, rng.randint(1, 12), rng.randint(1, 28)),
            "coupon_pct": rng.randint(200, 700) / 100,
        }
        for entity, first_day in first_days.items()
        for n in range(10)
    ]
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        files, events = (Path(folder, "bonds.csv"), Path(folder, "quotes.csv")), Path(folder, "events.jsonl")
        write_csv(files[0], bonds)
        write_csv(files[1], quotes)
        command = "-c", "from stream_app.cli.main import main; main()", "stage", *files, "--history", "--as-of"
        for tree in filter(None, (released, ROOT)):
            run_python(tree, *command, "2008-07-31", stdout=subprocess.DEVNULL)  # It fills the cache.
            with events.open("wb") as output:
                seconds.insert(0, run_python(tree, *command, "2012-12-31", stdout=output)[0])
        count = events.read_bytes().count(b"\n")
    return [beside(f"stage --history, {len(bonds)} bonds on five years of {source}, {count:,} events", "s", *seconds)]


def bank(_released):
    small, large = time_book(ROOT, "bank", 100_000), time_book(ROOT, "bank", 1_000_000)
    lines = ["A bank's book of a million instruments, and in brackets its cost for each beside a book of 100,000"]
    for label, task in {"An ordinary close": "ordinary", "A month's end": "month_end"}.items():
        seconds, events = large[task]
        lines.append(f"  {label}, with {events:,} events: {seconds:.1f} s ({seconds / small[task][0] / 10:.2f})")
    for label, task in {"Recognising them": "recognising", "Saving them all": "saving"}.items():
        lines.append(f"  {label}: {large[task]:.1f} s ({large[task] / small[task] / 10:.2f})")
    return [
        *lines,
        f"  The process's peak before it saves: {large['peak_mb']:,.0f} MB; the state: {large['state_mb']:,.0f} MB",
        f"  Restoring 100,000: {small['restoring']:.1f} s",
    ]


SPEEDS = {"month": month, "history": history, "bank": bank}


def measure(released: Path | None) -> list[str]:
    """The lines that `make bench` prints. `released` is the tree of release 0.1."""
    with ThreadPoolExecutor(1) as pool:  # The million takes longer than all the rest, so it gets the other core.
        large = pool.submit(bank, released)
        return [*month(released), *history(released), *large.result()]


def behaviour(folder, presets, every, defaults=None):
    """Each name issues ten-year bonds. With `defaults`, only the names that defaulted do."""
    settings, reader = Settings(), Reader()
    ratings = reader.credit_events([folder / "ratings.csv"])
    pricer, batches = priced_quotes(reader, [folder / "quotes.csv"], None, settings)
    market = list(Replay(settings.detection, pricer, signals=True).through(batches))
    bonds, outcomes = model_bonds(market, every), Outcomes(ratings)
    if defaults:
        outcomes.defaults = Outcomes(reader.defaults([defaults])).defaults
        bonds = [bond for bond in bonds if bond.entity in outcomes.defaults]
    last_day = last_quoted(market)
    scores = [
        score_policy(f"{preset}, {inputs}", StagingSettings(preset=preset), portfolio, market, last_day, outcomes)
        for inputs, portfolio in (("spreads", bonds), ("with ratings", [*bonds, *ratings]))
        for preset in presets
    ]
    print_results(scores, PolicyScore.__struct_fields__)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("speed", *SPEEDS, "panel", "wide"))
    parser.add_argument("--every", type=int, help="Years between a name's bonds: 3 on the daily panel, 1 on the wide.")
    arguments = parser.parse_args()
    for name, speed in SPEEDS.items():
        if arguments.only in (None, "speed", name):
            print(*speed(released_tree()), sep="\n", flush=True)
    if not (folder := os.environ.get("CDS_ALARM_REFERENCE_DATA")):
        print("Set CDS_ALARM_REFERENCE_DATA to see how the presets behave on real spreads")
    if folder and arguments.only in (None, "panel"):
        behaviour(Path(folder, "panel"), ("steady", "default"), arguments.every or 3)
    if folder and arguments.only in (None, "wide"):
        behaviour(Path(folder, "wide"), ("steady", "default"), arguments.every or 1, Path(folder, "wide/defaults.csv"))


if __name__ == "__main__":
    main()
