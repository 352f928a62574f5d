"""Writes quotes.csv, curves.jsonl and ratings.csv from the simulated market: python examples/generate.py"""

import csv
from dataclasses import replace
from datetime import date
from pathlib import Path

from stream_app.events.codec import encode
from stream_app.events.credit_event import CreditEvent
from stream_app.events.curve import Curve
from stream_app.events.quote import Quote
from stream_app.sandbox.market import SimulatedMarket
from stream_app.sandbox.names import NAMES

FOLDER = Path(__file__).parent
DAYS = 522  # The weekdays of 2023 and 2024.


def write_csv(file, events, columns):
    with (FOLDER / file).open("w", newline="") as output:
        rows = ([getattr(event, column) for column in columns] for event in events)
        csv.writer(output, lineterminator="\n").writerows([columns, *rows])


def main():
    names = [replace(name, tenors=()) for name in (*NAMES[:6], *NAMES[8:14])]
    market = SimulatedMarket(date(2024, 12, 31), DAYS, calm_days=DAYS - 120, names=names)
    events = [event for day in range(DAYS) for event in market.closing_events(day)]
    quotes, curves, ratings = ([e for e in events if isinstance(e, kind)] for kind in (Quote, Curve, CreditEvent))
    write_csv("quotes.csv", quotes, ["time", "entity", "group", "spread_bp"])
    write_csv("ratings.csv", ratings, ["time", "entity", "agency", "previous", "rating"])
    (FOLDER / "curves.jsonl").write_bytes(b"".join(encode(curve) + b"\n" for curve in curves[::4]))


if __name__ == "__main__":
    main()
