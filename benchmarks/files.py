"""How fast files are read, and how time and memory grow with their length.

python -m benchmarks.files [--rows 1000000] [--largest 10000000]

Each case runs in a process of its own. Times are CPU times of `Reader.quotes`, sorting included, and are also given
as a ratio to `csv.reader` doing nothing but split the same lines.
"""

import argparse
import csv
import gzip
import json
import resource
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

NAMES = 1_000
START = datetime(1990, 1, 1, tzinfo=UTC)
HEADER = "time,entity,tenor,spread_bp\n"


def spread(i):
    return f"{50 + i * 7919 % 400_000 / 1000:g}"


def days(rows, form="%Y-%m-%d"):
    return [(START + timedelta(day)).strftime(form) for day in range(rows // NAMES)]


def by_day(rows):
    yield HEADER
    for d, day in enumerate(days(rows)):
        yield "".join(f"{day},name-{n},5Y,{spread(d * NAMES + n)}\n" for n in range(NAMES))


def by_name(rows):
    """The hardest order for the sort: every run spans the whole period, newest first."""
    yield HEADER
    dates = days(rows)[::-1]
    for n in range(NAMES):
        yield "".join(f"{day},name-{n},5Y,{spread(d * NAMES + n)}\n" for d, day in enumerate(dates))


def ticks(rows):
    yield HEADER
    for s in range(rows // NAMES):
        second = f"{START + timedelta(seconds=s):%Y-%m-%dT%H:%M:%S}"
        yield "".join(f"{second}.{n:03}Z,name-{n},5Y,{spread(s * NAMES + n)}\n" for n in range(NAMES))


def quoted(rows):
    for lines in by_day(rows):
        yield '"' + lines.replace(",", '","').replace("\n", '"\n"')[:-1]


def json_lines(rows):
    for d, day in enumerate(days(rows)):
        line = '{{"time":"{}","entity":"name-{}","tenor":"5Y","spread_bp":{}}}\n'.format
        yield "".join(line(day, n, spread(d * NAMES + n)) for n in range(NAMES))


def continental(rows):
    yield "Datum;Name;Spread\n"
    for d, day in enumerate(days(rows, "%d.%m.%Y")):
        yield "".join(f"{day};name-{n};{spread(d * NAMES + n).replace('.', ',')}\n" for n in range(NAMES))


CASES = {
    "clean CSV": (by_day, "csv"),
    "clean CSV, by name, newest first": (by_name, "csv"),
    "clean CSV, every time distinct": (ticks, "csv"),
    "clean CSV, gzip": (by_day, "csv.gz"),
    "CSV, every cell quoted": (quoted, "csv"),
    "JSON Lines": (json_lines, "jsonl"),
    "CSV with dates, decimal mark and unit to infer": (continental, "csv"),
}


def opened(path, mode):
    return gzip.open(path, mode + "t", compresslevel=1) if path.suffix == ".gz" else path.open(mode)


def measure(path):
    from stream_app.compiled import running_as
    from stream_app.events.time_scan import parse_times
    from stream_app.files.reader import Reader

    with running_as("machine code"):  # Loading it is a fixed cost, which is not to be timed.
        parse_times([f"2000-01-01T00:00:00.{i:06}Z" for i in range(10_000)])
    started, count, last = time.process_time(), 0, 0
    for batch in Reader().quotes([path]):
        times = batch.rows["time"]
        assert last <= times[0] and (times[1:] >= times[:-1]).all()
        count, last = count + len(batch), times[-1]
    read = time.process_time()
    with opened(path, "r") as file:
        for _ in csv.reader(file):
            pass
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([count, read - started, time.process_time() - read, peak_mib]))


def run(case, rows):
    write, extension = CASES[case]
    with TemporaryDirectory() as folder:
        path = Path(folder) / f"quotes.{extension}"
        with opened(path, "w") as file:
            file.writelines(write(rows))
        child = subprocess.check_output([sys.executable, "-m", "benchmarks.files", "--measure", path])
    count, seconds, split_seconds, peak_mib = json.loads(child)
    assert count == rows
    print(f"| {case} | {rows:,} | {seconds / rows * 1e6:.2f} | {seconds / split_seconds:.1f} | {peak_mib:.0f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--largest", type=int, default=10_000_000, help="Rows of the last case; 0 leaves it out.")
    parser.add_argument("--measure", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(arguments.measure)
        return
    print("| File | Rows | µs a row | Times csv.reader | Peak MiB |\n|---|---|---|---|---|")
    for case in CASES:
        run(case, arguments.rows)
    for rows in (arguments.largest * 3 // 10, arguments.largest) if arguments.largest else ():
        run("clean CSV, by name, newest first", rows)


if __name__ == "__main__":
    main()
