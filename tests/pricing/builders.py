"""Short ways to write curves and quotes, and to read the reference data without the product's reader."""

import csv
from datetime import date

import msgspec

from stream_app.events.batch import batch_quotes
from stream_app.events.curve import Curve, CurvePoint
from stream_app.events.labels import Labels
from stream_app.events.quote import Quote
from stream_app.pricing.curve_book import CurveBook
from stream_app.pricing.pricer import Pricer
from stream_app.pricing.settings import PricingSettings

TODAY = "2024-05-15"


def curve(rates, kind="zero", time=TODAY, currency="USD", instrument=None):
    """`rates` are in percent, by tenor or by date: a dict, or pairs."""
    points = [
        CurvePoint(**{"maturity" if isinstance(at, date) else "tenor": str(at)}, rate_pct=rate, instrument=instrument)
        for at, rate in (rates.items() if isinstance(rates, dict) else rates)
    ]
    return Curve(time=str(time), currency=currency, kind=kind, points=points)


def pricer(*curves, **settings):
    book = CurveBook()
    for each in curves:
        book.add(each)
    return Pricer(book, PricingSettings(**settings))


def quote(time=TODAY, entity="Acme", maturity=None, **fields):
    return Quote(time=str(time), entity=entity, maturity=maturity and str(maturity), **fields)


def batch(quotes):
    quotes, refusals = batch_quotes(quotes, Labels())
    assert not refusals
    return quotes


def priced(by, *quotes):
    result, refusals = by.price(batch(quotes))
    assert not refusals
    return result.rows


def isda_zero_curve(reference_data, currency):
    return msgspec.json.decode((reference_data / f"isda/{currency}-2009-05-21.curve.jsonl").read_bytes(), type=Curve)


def treasury_curves(reference_data, first_year, last_year):
    with (reference_data / "curves/us-treasury.csv").open() as file:
        for row in csv.DictReader(file):
            month, day, year = map(int, row.pop("Date").split("/"))
            yields = {name.replace(" ", "")[:-1]: float(text) for name, text in row.items() if text}
            if first_year <= year <= last_year and yields:
                yield curve(yields, "par", date(year, month, day))
