"""The compiled scan must never read a record differently from msgspec."""

import json
import math
import random
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_app.events.labels import Labels
from stream_app.events.quote_json import QuoteDecoder
from stream_app.events.texts import Texts
from stream_app.events.time_scan import parse_times
from stream_app.events.times import NOT_A_TIME, SECOND, parse_time

PLAIN = b'{"time": "2024-02-29T10:00:00.25+01:00", "entity": "Acme", "tenor": "5y", "spread_bp": 101.5, "n": 7}'
NESTED = rb'{"time":1718357400000,"a":{"b":[true,{},[],-0.5e3],"c":{"d":"\u00e9\n"}},"entity":"A","spread_bp":"1.5"}'

moments = st.datetimes(
    datetime(1971, 1, 1),  # noqa: DTZ001
    datetime(2200, 1, 1),  # noqa: DTZ001
    timezones=st.integers(-14 * 60, 14 * 60).map(lambda minutes: timezone(timedelta(minutes=minutes))),
)
epochs = st.builds(
    lambda s, power, rest: s * 1_000**power + rest, st.integers(0, 5 * 10**9), st.integers(0, 3), st.integers(0, 999)
)
anything = st.recursive(
    st.none() | st.booleans() | st.floats() | st.floats().map(str) | st.integers() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=4,
)
quotes = st.fixed_dictionaries(
    {
        "time": moments.map(datetime.isoformat) | st.dates().map(str) | epochs | epochs.map(str) | anything,
        "entity": st.sampled_from(["Acme", " Acme", 'Soci\u00e9t\u00e9 "G"\\']) | anything,
        "spread_bp": st.floats(1, 1e4) | st.integers(1, 999) | anything,
    },
    optional=dict.fromkeys(["bid_bp", "ask_bp", "recovery", "tenor", "group", "convention", "unknown"], anything),
).flatmap(lambda quote: st.permutations(list(quote.items())).map(dict))
written = st.builds(
    lambda quote, ascii_only, indent: json.dumps(quote, ensure_ascii=ascii_only, indent=indent).encode(),
    quotes,
    st.booleans(),
    st.sampled_from([None, 1]),
)
damaged = st.builds(
    lambda at, cut, patch: PLAIN[:at] + patch + PLAIN[at + cut :],
    st.integers(0, len(PLAIN)),
    st.integers(0, 3),
    st.binary(max_size=2) | st.sampled_from([b'"', b"\\", b",", b"}", b"{", b" ", b"\n", b"e9", b'"entity":"B",']),
)


def readings(values):
    decoder, origins = QuoteDecoder(Labels()), np.arange(len(values))
    for decode in (decoder.decode, decoder.decode_each):
        batch, refusals = decode(Texts.of(values), origins)
        yield batch.rows.tobytes(), refusals


@pytest.mark.smoke
@settings(max_examples=300)
@given(st.lists(written | damaged | st.just(PLAIN), min_size=1, max_size=4))
def test_the_scan_agrees_with_msgspec(values):
    scanned, decoded = readings(values)
    assert scanned == decoded


@pytest.mark.smoke
@pytest.mark.parametrize(("record", "patches"), [(PLAIN, b'"\\,} 0-x\n\xff'), (NESTED, b'"\\,:{}[] 0-.ex')])
def test_so_it_does_on_every_record_with_one_byte_changed_or_its_end_cut_off(record, patches):
    for patch in (b"", *(bytes([byte]) for byte in patches)):
        for at in range(len(record)):
            scanned, decoded = readings([record[:at] + patch + record[at + 1 :], record[:at], record])
            assert scanned == decoded


def test_a_plain_quote_takes_the_scan(monkeypatch):
    monkeypatch.delattr(QuoteDecoder, "decode_each")
    batch, _ = QuoteDecoder(Labels()).decode(Texts.of([PLAIN]), np.array([7]))
    (row,) = batch.rows
    assert (row["origin"], row["spread_bp"], row["recovery"]) == (7, 101.5, 0.4)
    assert row["time"] == datetime(2024, 2, 29, 9, 0, 0, 250_000, UTC).timestamp() * SECOND
    assert batch.labels[row["label"]].series == ("Acme", "5Y", "senior", "USD", "cds")


@pytest.mark.parametrize(
    "fields",
    [
        *({"unknown": value} for value in (True, False, None, 1e300, 'é "😀"', [], {"a": [1, {"spread_bp": 2}]})),
        {"réf": 1},
        {"time": 1_718_357_400_000},
        {"time": "2024-06-14T09:30:00+0000"},
        {"spread_bp": "101.5", "bid_bp": None},
    ],
    ids=str,
)
@pytest.mark.parametrize("ascii_only", [True, False])
def test_so_do_unknown_fields_of_any_type_and_the_common_spellings(monkeypatch, fields, ascii_only):
    monkeypatch.delattr(QuoteDecoder, "decode_each")
    value = json.dumps(json.loads(PLAIN) | fields, ensure_ascii=ascii_only).encode()
    batch, _ = QuoteDecoder(Labels()).decode(Texts.of([value]), np.array([7]))
    assert batch.rows["spread_bp"].tolist() == [101.5]


def test_a_known_field_spelt_with_an_escape_is_not_taken_for_an_unknown_one():
    batch, _ = QuoteDecoder(Labels()).decode(
        Texts.of([PLAIN.replace(b'"n": 7', rb'"\u0072ecovery": 0.25')]), np.array([7])
    )
    assert batch.rows["recovery"].tolist() == [0.25]


@given(moments)
def test_times_agree_with_the_standard_library(moment):
    expected = (moment - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1)
    assert parse_times([moment.isoformat()])[0] == parse_time(moment.isoformat()) == expected


@pytest.mark.parametrize(
    "text", ["2023-02-29", "2100-02-29", "2024-13-01", "2024-01-01T10:00:00", "2024-01-01T24:00:00Z", "٢٠٢٤-01-01", ""]
)
def test_what_is_no_time_is_marked_and_spares_its_neighbour(text):
    assert parse_times([text, "1970-01-01"]).tolist() == [NOT_A_TIME, 86_399 * SECOND]


@pytest.mark.parametrize(
    ("time", "refused"),
    [("2024-01-02T10:14:00Z", False), ("2024-01-02T10:16:00Z", True), ("2024-01-02", False), ("2024-01-03", True)],
)
def test_the_future_begins_in_a_quarter_of_an_hour_but_today_is_allowed(time, refused):
    value = json.dumps({"time": time, "entity": "Acme", "spread_bp": 1}).encode()
    _, refusals = QuoteDecoder(Labels()).decode(Texts.of([value]), np.arange(1), parse_time("2024-01-02T10:00:00Z"))
    assert [refusal.reason for refusal in refusals] == ["future"] * refused


@pytest.mark.parametrize("seed", range(2))
def test_a_price_is_the_float_that_python_reads(monkeypatch, seed):
    """Halfway between two floats, and next to it, is where a second rounding would show."""
    monkeypatch.delattr(QuoteDecoder, "decode_each")
    rng, texts = random.Random(seed), ["1.5E3", "125e-2", "101.500000000000000000000", "9007.199254740993", "7"]
    for _ in range(400):
        price = 10 ** rng.uniform(-3, 5)
        halfway = (Decimal(price) + Decimal(math.nextafter(price, math.inf))) / 2
        texts += [repr(price), f"{price:.{rng.randrange(3, 9)}f}", f"{halfway:.17e}", f"{halfway:.16e}"]
    values = [PLAIN.replace(b"101.5", text.encode()) for text in texts]
    batch, _ = QuoteDecoder(Labels()).decode(Texts.of(values), np.arange(len(values)))
    assert batch.rows["spread_bp"].tolist() == list(map(float, texts))


def test_an_unusual_quote_is_the_only_one_that_is_decoded_by_itself(monkeypatch):
    decode_each, given = QuoteDecoder.decode_each, []
    monkeypatch.setattr(QuoteDecoder, "decode_each", lambda *a: given.append(a[2].tolist()) or decode_each(*a))
    values = [PLAIN, PLAIN.replace(b"101.5", b"1.0000000000000000000001"), PLAIN]
    batch, _ = QuoteDecoder(Labels()).decode(Texts.of(values), np.arange(3))
    assert (given, batch.rows["spread_bp"].tolist()) == ([[1]], [101.5, 1, 101.5])
