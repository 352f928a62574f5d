"""Entities, share prices, and tables in memory."""

import json
from datetime import UTC, date, datetime

import numpy as np
import pytest

from stream_app.errors import CannotRunError
from stream_app.events.entity import Entity
from stream_app.files.formats.memory import MemoryTable
from stream_app.files.reader import Reader

D1, D2 = "2024-01-15", "2024-01-16"
QUOTES = f"time,entity,group,spread_bp\n{D1},acm,,100\n{D1},Bolt,,200\n{D2},Acme Old,own,101\n"
ENTITIES = [
    "entity,aliases,group,retired\nAcme,ACM; Acme Old,industrials,\nBolt,,,yes\n",
    "Name,Ticker,Former Name,Sector,Retired\nAcme,ACM,,industrials,\nAcme,,Acme Old,,\nBolt,,,,x\n",
    '{"entity":"Acme","aliases":["ACM","Acme Old"],"group":"industrials"}\n{"entity":"Bolt","retired":true}\n',
]


@pytest.mark.parametrize("entities", ENTITIES)
def test_entities_come_first_and_apply_to_the_files_before_them(read, entities):
    reading = read(QUOTES, f"time,entity,rating\n{D1},ACM,BB\n", entities)
    acme = Entity(entity="Acme", aliases=("ACM", "Acme Old"), group="industrials")
    assert reading.events[:2] == [acme, Entity(entity="Bolt", retired=True)]
    assert reading.events[2].entity == "Acme"
    assert reading.quotes("entity", "group") == [("Acme", "industrials"), ("Acme", "own")]
    assert "left out 1 quotes of retired names: Bolt" in reading.notes


def test_entities_among_the_quotes_reach_a_portfolio_that_is_read_first(write):
    loans = write("instrument,entity,recognised,maturity,principal,proxy\n1,ACM,2021-03-04,2028-03-15,9,Acme Old\n")
    quotes, reader = [write(QUOTES, "q.csv"), write(ENTITIES[0], "e.csv")], Reader()
    reader.look_for_entities([loans, *quotes])
    assert [(loan.entity, loan.proxy) for loan in reader.portfolio([loans])] == [("Acme", "Acme")]
    assert (sum(map(len, reader.quotes(quotes))), reader.report.bad_rows) == (2, [])


def test_a_renamed_name_brings_its_aliases_and_an_alias_has_one_owner(read):
    reading = read("entity,aliases\nAcme Old,ACM\nAcme,Acme Old\nBolt,ACM\n", QUOTES)
    assert reading.quotes("entity") == [("Acme",), ("Bolt",), ("Acme",)]
    assert reading.bad_rows == [(4, "name")]


@pytest.mark.parametrize(
    "content",
    [
        f"time,entity,price\n{D2},LOW,21\n{D1},ACM,10.5\n{D1},LOW,20\n",
        f"Date,Ticker,Close,Adj Close,Volume\n{D1},ACM,99,10.5,7\n{D1},LOW,99,20,7\n{D2},LOW,99,21,7\n",
        f"Date,ACM,LOW\n{D1},10.5,20\n{D2},,21\n",
        f",ACM US Equity,LOW US Equity\nDates,PX_LAST,PX_LAST\n{D1},10.5,20\n{D2},#N/A N/A,21\n",
        f'{{"time":"{D1}","entity":"ACM","price":10.5}}\n{{"time":"{D1}","entity":"LOW","price":20}}\n'
        f'{{"time":"{D2}","entity":"LOW","price":21}}\n',
    ],
)
def test_share_prices(write, content):
    shares = Reader().shares([write(content)])
    assert [(s.time, s.entity, s.price) for s in shares] == [(D1, "ACM", 10.5), (D1, "LOW", 20), (D2, "LOW", 21)]


def test_share_prices_keep_a_time_of_day_that_has_its_own_column(write):
    path = write(f"Date,Time,Ticker,Share Price\n{D1},16:00,ACM,12\n{D1},09:30,ACM,10\n")
    assert [(s.time, s.price) for s in Reader().shares([path])] == [(f"{D1}T09:30:00Z", 10), (f"{D1}T16:00:00Z", 12)]


def test_firms_and_netting_sets_that_their_topics_would_reject_are_bad_rows(read, write):
    firm = {"time": D1, "entity": "ACM", "equity_value": 3, "equity_volatility_pct": 80, "debt": 10}
    netting_set = {"time": D1, "entity": "ACM", "netting_set": "A", "trades": []}
    events = [firm, firm | {"equity_value": -3}, firm | {"time": "soon"}, netting_set, netting_set | {"currency": "$"}]
    path = write("".join(json.dumps(event) + "\n" for event in events))
    reading = read(path)
    assert (len(reading.events), reading.bad_rows) == (2, [(2, "field"), (3, "time"), (5, "currency")])
    assert [share.equity_value for share in Reader().shares([path])] == [3]


def test_share_prices_are_not_taken_for_spreads(read, write):
    path = write(f"time,entity,price,note\n{D1},ACM,55,\n{D2},ACM,0,\n")
    reading = read(path)
    assert (reading.records, reading.bad_rows) == ([{"time": D1, "entity": "ACM", "price": 55}], [(3, "price")])
    with pytest.raises(CannotRunError, match="holds share prices"):
        list(Reader().quotes([path]))


@pytest.mark.parametrize(
    "days",
    [
        [date(2024, 1, 15), date(2024, 1, 16), None],
        np.array([D1, D2, "NaT"], "datetime64[ns]"),
        [datetime(2024, 1, 15), datetime(2024, 1, 16), float("nan")],  # noqa: DTZ001
    ],
)
def test_a_wide_table_in_memory(days):
    columns = [days, np.array([101.3, np.nan, np.nan], np.float32), [None, 200, None]]
    reader = Reader()
    quotes = list(reader.events([MemoryTable("frame", [None, "ACME", "BOLT"], columns)]))
    assert [(q.time, q.entity, q.spread_bp) for q in quotes] == [(D1, "ACME", 101.3), (D2, "BOLT", 200)]
    assert reader.report.bad_rows == []


def test_a_long_table_in_memory_numbers_its_rows_as_a_file_does():
    times = [datetime(2024, 1, 15, 9, 30, tzinfo=UTC)] * 3
    table = MemoryTable("frame", ["time", "entity", "spread_bp"], [times, ["A", "B", "C"], [100, -1, np.nan]])
    reader = Reader()
    assert [(q.time, q.entity) for q in reader.events([table])] == [(f"{D1}T09:30:00Z", "A")]
    assert [(bad.place, bad.row) for bad in reader.report.bad_rows] == [("frame", 3)]


def test_a_backtests_lists(write):
    reader = Reader()
    reader.entities([write(ENTITIES[0])])
    assert reader.coverage([write("entity,from,to\nACM,1970-01-02,1970-02-01\n")]) == [("Acme", 1, 31)]
    defaults = reader.defaults([write(f"time,entity,event\n{D2},ACM,S&P SD\n{D1},Cog,default\n{D2},Cog,cure\n")])
    assert [(e.time, e.entity, e.kind) for e in defaults] == [(D1, "Cog", "default"), (D2, "Acme", "default")]
