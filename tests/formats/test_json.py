"""JSON that is not quite ours, on our own topics."""

import json

import numpy as np
import pytest

from stream_app.events.labels import Labels
from stream_app.events.quote_json import QuoteDecoder
from stream_app.events.texts import Texts
from stream_app.events.times import format_time
from tests.formats.records import QUOTE, translate


def read_quote(fields):
    batch, refusals = QuoteDecoder(Labels()).decode(Texts.of([json.dumps(fields).encode()]), np.arange(1))
    return refusals[0].reason if refusals else (format_time(batch.rows["time"][0]), batch.rows["spread_bp"][0])


@pytest.mark.parametrize(
    "time",
    [
        *(1_718_357_400 * 1_000**power for power in range(4)),
        1_718_357_400.0,
        "1718357400000",
        "2024-06-14T09:30:00+0000",
        "2024-06-14T05:30:00.000-0400",
        "2024-06-14 11:30:00+02",
        "2024-06-14 11:30:00 +0200",
        "2024-06-14T09:30Z",
        "2024-06-14 09:30:00 UTC",
        "2024-06-14T10:30:00+01:00[Europe/London]",
        "20240614T093000Z",
    ],
)
def test_a_time_is_read_however_it_is_written(time):
    assert read_quote(QUOTE | {"time": time}) == ("2024-06-14T09:30:00Z", 101.5)


@pytest.mark.parametrize(
    ("time", "read"),
    [
        (1_718_357_400.25, "2024-06-14T09:30:00.250000Z"),
        (946_684_800_001, "2000-01-01T00:00:00.001000Z"),
        (20240614, "2024-06-14T23:59:59Z"),
    ],
)
def test_fractions_old_epochs_and_dates_in_digits(time, read):
    assert read_quote(QUOTE | {"time": time})[0] == read


@pytest.mark.parametrize(
    "time", [0, -1_718_357_400, 45_457, 202406140930, 20240614093000, 1e300, "2024-06-14T09:30:00", "06/07/2024"]
)
def test_a_time_that_would_have_to_be_guessed_is_rejected(time):
    assert read_quote(QUOTE | {"time": time}) == "time"


@pytest.mark.parametrize("spread", ["101.5", " 101.50 ", "+101.5", "1.015E2", "0101.5"])
def test_a_number_may_be_a_string(spread):
    assert read_quote(QUOTE | {"spread_bp": spread, "bid_bp": ""})[1] == 101.5


@pytest.mark.parametrize("recovery", ["0,4", "40%", "NaN", "inf", "1e999", "0_4", "٠.٤", True, [0.4]])
def test_what_is_no_number_is_rejected_and_never_becomes_the_default(recovery):
    assert read_quote(QUOTE | {"recovery": recovery}) == "field"


def connect_field(field, kind, name=None, **parameters):
    return {"field": field, "type": kind, "optional": True} | ({"name": name, "parameters": parameters} if name else {})


def test_connects_envelope_is_opened_and_its_decimals_are_not_taken_for_digits():
    fields = [
        connect_field("time", "int64", "org.apache.kafka.connect.data.Timestamp"),
        connect_field("entity", "string"),
        connect_field("spread_bp", "bytes", "org.apache.kafka.connect.data.Decimal", scale="4"),
    ]
    payload = {"time": 86_400_000, "entity": "Acme", "spread_bp": "D0JA"}  # 0x0F4240 is a million.
    envelope = {"schema": {"type": "struct", "fields": fields}, "payload": payload}
    assert read_quote(envelope) == ("1970-01-02T00:00:00Z", 100)
    assert read_quote(envelope | {"payload": payload | {"spread_bp": "1234"}}) == "price"  # Negative, in base64.
    assert read_quote(envelope | {"payload": payload | {"time": "noon"}}) == "malformed"
    assert read_quote(envelope | {"payload": None}) == "field"


@pytest.mark.parametrize(("schema", "payload"), [(None, QUOTE), ({"type": "string"}, json.dumps(QUOTE))])
def test_an_envelope_without_a_struct(schema, payload):
    assert read_quote({"schema": schema, "payload": payload}) == (QUOTE["time"], 101.5)


def test_a_quote_with_unknown_fields_of_those_names_is_no_envelope():
    fields = QUOTE | {"time": "2024-06-14T09:30Z", "schema": None, "payload": QUOTE | {"spread_bp": 7}}
    assert read_quote(fields)[1] == 101.5


def test_other_events_are_coerced_too():
    loan = {"instrument": "L1", "entity": "Acme", "recognised": 1_704_153_600_000, "maturity": "20290102"}
    written = loan | {"principal": "1e6", "payments_per_year": "4", "poci": "TRUE", "currency": None, "lgd": ""}
    assert translate([written], "cds.instruments") == [
        loan
        | {"recognised": "2024-01-02", "maturity": "2029-01-02", "principal": 1e6, "payments_per_year": 4, "poci": True}
    ]
    curve = {"time": "2024-06-14T09:30:00+0000", "currency": "USD", "kind": "ZERO", "points": [{"rate_pct": "-0.5"}]}
    assert translate([curve], "cds.curves") == [
        {"time": QUOTE["time"], "currency": "USD", "kind": "zero", "points": [{"rate_pct": -0.5}]}
    ]
    arrears = {"time": "2024-06-14", "entity": "Acme", "kind": "PAST_DUE", "days_past_due": "31"}
    assert translate([arrears], "cds.credit-events") == [arrears | {"kind": "past-due", "days_past_due": 31}]
