"""Real exports, read with no flags. The expected values are those listed with the reference data."""

import csv
import re
from datetime import datetime

import pytest

from stream_app.files.reader import Reader

ONE_RIGHT_VALUE = [
    ("bloomberg-semicolons.csv", {"time": "2011-09-12"}, {"bid_bp": 134.25, "ask_bp": 135.75}),
    ("bloomberg-wide.csv", {"time": "2019-01-02", "entity": "JPM"}, {"spread_bp": 70.217}),
    ("bloomberg-block.xls", {"time": "2018-12-31", "entity": "Allianz"}, {"spread_bp": 33.693}),
    ("datastream.xlsx", {"time": "2008-02-29", "entity": "CREDIT AGRICOLE SA", "tenor": "1Y"}, {"spread_bp": 80.39999}),
    ("markit-history.csv", {"time": "2001-01-02", "entity": "DAL", "tenor": "5Y"}, {"spread_bp": 170, "recovery": 0.5}),
    ("markit-snapshot.csv", {"time": "2017-09-26", "entity": "A", "tenor": "5Y"}, {"spread_bp": 92, "recovery": 0.35}),
    ("bid-ask.csv", {"time": "2015-01-02"}, {"spread_bp": 46.5, "recovery": 0.39857}),
    ("investing.csv", {"time": "2020-12-13"}, {"spread_bp": 331.01}),
    ("long-decimals.csv", {"time": "2014-04-24", "tenor": "6M", "seniority": "senior"}, {"spread_bp": 7.24}),
    (
        "bloomberg-ratings.xlsx",
        {"time": "2020-10-28", "entity": "AIG", "agency": "Moody's"},
        {"rating": "Baa1", "watch": "negative"},
    ),
]


@pytest.mark.parametrize(("name", "key", "values"), ONE_RIGHT_VALUE, ids=[case[0] for case in ONE_RIGHT_VALUE])
def test_files(read, reference_data, name, key, values):
    reading = read(reference_data / "files" / name)
    (record,) = (record for record in reading.records if key.items() <= record.items())
    assert values.items() <= record.items()
    assert reading.bad_rows == []


def test_a_missing_value_is_no_quote(read, reference_data):
    assert ("2019-01-02", "F") not in read(reference_data / "files/bloomberg-wide.csv").quotes("time", "entity")


@pytest.mark.parametrize(
    ("name", "header_rows", "date_form", "tenors", "currency", "kind"),
    [
        ("us-treasury.csv", 1, "%m/%d/%Y", "1M 1Y 10Y 2M 2Y 20Y 3M 3Y 30Y 4M 5Y 6M 7Y", "USD", "par"),
        ("fed-h15.csv", 6, "%Y-%m-%d", "1M 3M 6M 1Y 2Y 3Y 5Y 7Y 10Y 20Y 30Y", "USD", "par"),
        ("fred-dgs5.csv", 1, "%Y-%m-%d", "5Y", "USD", "par"),
        ("ecb-5y.csv", 1, "%Y-%m-%d", "text 5Y", "EUR", "zero"),
    ],
)
def test_curves_have_every_rate_of_the_file(reference_data, name, header_rows, date_form, tenors, currency, kind):
    path = reference_data / "curves" / name
    expected = {
        (datetime.strptime(day, date_form).date().isoformat(), tenor): float(cell)  # noqa: DTZ007
        for day, *cells in list(csv.reader(path.read_text().splitlines()))[header_rows:]
        for tenor, cell in zip(tenors.split(), cells, strict=True)
        if re.fullmatch(r"-?[\d.]+", cell)
    }
    reader = Reader()
    curves = reader.curves([path])
    assert {(curve.time, point.tenor): point.rate_pct for curve in curves for point in curve.points} == expected
    assert {(curve.currency, curve.kind) for curve in curves} == {(currency, kind)}
    assert not reader.report.rejected
