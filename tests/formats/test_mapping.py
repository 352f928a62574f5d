"""A vendor's topic, read by a feed's settings."""

import json
import re
import tomllib
from pathlib import Path

import pytest

from stream_app.errors import CannotRunError
from stream_app.settings import checked_settings
from tests.formats.records import QUOTE, translate


def read(*records, key=None, **feed):
    return translate(records, "vendor", key, feeds={"vendor": {"topic": "vendor", **feed}})


def test_fields_are_renamed_and_others_keep_their_names():
    fields = {
        "entity": "issuer.name",
        "time": "ts",
        "bid_bp": {"path": "sides.0", "unit": "percent"},
        "ask_bp": {"path": "sides.1", "unit": "decimal"},
        "recovery": {"unit": "percent", "default": 0.25},
        "tenor": {"path": "years", "unit": "years"},
        "seniority": {"path": "tier", "values": {"SNRFOR": "senior"}},
        "source": {"default": "vendor"},
        "group": "",
    }
    record = {"issuer": {"name": 7}, "ts": 1718357400, "sides": [1.15, "0.0117"], "years": 0.5, "tier": "SNRFOR"}
    first, second = read(record | {"group": "desk 4", "currency": "EUR"}, record | {"recovery": 35}, fields=fields)
    ours = {"time": QUOTE["time"], "entity": "7", "bid_bp": 115, "ask_bp": 117, "tenor": "6M", "seniority": "senior"}
    assert first == ours | {"source": "vendor", "recovery": 0.25, "currency": "EUR"}
    assert second == ours | {"source": "vendor", "recovery": 0.35}


def test_the_key_and_the_timestamp_can_be_fields():
    fields = {"entity": "$key", "time": "$timestamp", "spread_bp": "mid"}
    assert read({"mid": 101.5}, key=b"Acme", fields=fields) == [QUOTE]


@pytest.mark.parametrize(
    ("rule", "written", "time"),
    [
        ({}, "2024-06-14 10:30:00", "2024-06-14T09:30:00Z"),
        ({}, "2024-01-14 10:30:00", "2024-01-14T10:30:00Z"),
        ({}, "2024-06-14T10:30:00+0200", "2024-06-14T08:30:00Z"),
        ({"format": "%d/%m/%Y %H:%M"}, "07/06/2024 10:30", "2024-06-07T09:30:00Z"),
        ({"format": "%Y%m%d%H%M"}, 202406141030, "2024-06-14T09:30:00Z"),
        ({"format": "%d/%m/%Y"}, "07/06/2024", "2024-06-07"),
        ({"unit": "ms"}, 86_400_000, "1970-01-02T00:00:00Z"),
        ({"unit": "days"}, "19888", "2024-06-14"),
    ],
)
def test_times(rule, written, time):
    assert read(QUOTE | {"time": written}, fields={"time": rule}, timezone="Europe/London")[0]["time"] == time


def test_a_date_given_as_local_midnight_keeps_its_day():
    assert read(QUOTE | {"maturity": 1_876_604_400_000}, timezone="Europe/London")[0]["maturity"] == "2029-06-20"


def test_a_bad_record_is_refused_alone():
    rules = {"time": {"format": "%d/%m/%Y"}, "maturity": {"unit": "days"}}
    good = QUOTE | {"time": "14/06/2024"}
    results = read(QUOTE, b"{", b"", good | {"maturity": 1e18}, b" " * 70_000, good, fields=rules)
    assert [refusal.reason for refusal in results[:-1]] == ["time", "malformed", "malformed", "time", "too-large"]
    assert "%d/%m/%Y" in results[0].detail
    assert results[-1]["time"] == "2024-06-14"


def test_other_records_and_tombstones_are_passed_over():
    records = QUOTE | {"type": "CDS"}, QUOTE | {"type": "BOND"}, {"heartbeat": 1}, None
    assert read(*records, only={"type": "CDS"}) == [QUOTE, None, None, None]


def test_the_parts_of_an_event_are_mapped_too():
    fields = {"points": "pillars", "points.tenor": "term", "points.rate_pct": {"path": "r", "unit": "decimal"}}
    (curve,) = read({"pillars": [{"term": "1Y", "r": 0.0425}, {"term": "5Y", "r": 0}]}, holds="curves", fields=fields)
    assert curve["points"] == [{"tenor": "1Y", "rate_pct": 4.25}, {"tenor": "5Y", "rate_pct": 0}]


def test_a_lenders_pds_and_conversion_factors_can_be_in_percent():
    percent = {"unit": "percent"}
    own_pd = {"time": "2024-06-14", "entity": "Acme", "kind": "pd", "pd_12m": 1.5, "pd_lifetime": 8}
    (event,) = read(own_pd, holds="credit-events", fields={"pd_12m": percent, "pd_lifetime": percent})
    assert (event["pd_12m"], event["pd_lifetime"]) == (0.015, 0.08)
    loan = {"instrument": "A", "entity": "Acme", "recognised": "2024-01-01", "maturity": "2029-01-01", "principal": 1}
    assert read(loan | {"ccf": 75}, holds="instruments", fields={"ccf": percent})[0]["ccf"] == 0.75


def test_a_path_that_no_record_has_is_reported(caplog):
    read(*[QUOTE] * 150, fields={"tenor": "tnr", "entity": "entity"})
    read(*[QUOTE] * 150, only={"typ": "CDS"})
    assert caplog.messages == [
        "none of the first 100 records of vendor has tnr (for tenor)",
        "none of the first 100 records of vendor has the values that `only` asks for",
    ]


@pytest.mark.parametrize(
    ("feed", "words"),
    [
        ({"fields": {"mid": "spread_bp"}}, "quotes have no field mid. Our name goes on the left"),
        ({"fields": {"spread_bp": {"unit": "ms"}}}, "one of bp, percent, decimal"),
        ({"fields": {"entity": {"unit": "bp"}}}, "entity has no unit"),
        ({"fields": {"tenor": {"format": "%Y"}}}, "cannot have a format"),
        ({"holds": "alerts"}, "choose from quotes, curves"),
        ({"timezone": "London"}, "such as UTC"),
    ],
)
def test_a_wrong_mapping_is_refused_at_the_start(feed, words):
    with pytest.raises(CannotRunError, match=words):
        checked_settings({"formats": {"feeds": {"vendor": {"topic": "vendor", **feed}}}})


def test_the_manuals_feed_reads_as_it_says():
    page = (Path(__file__).parents[2] / "docs" / "formats.md").read_text()
    written, ours = map(json.loads, re.findall(r"```json\n(.*?)```", page, re.DOTALL))
    settings = tomllib.loads(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert translate([written], "md.credit.prices", **settings["formats"]) == [ours]
