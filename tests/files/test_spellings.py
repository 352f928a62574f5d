"""Encodings, separators, dates, numbers and units."""

import gzip

import pytest

from stream_app.errors import CannotRunError

CLEAN = "time,entity,spread_bp\n2024-01-02,Société Zèbre,1234.5\n2024-01-15,Bolt,99.25\n2024-01-16,Bolt,98\n"
QUOTES = [("2024-01-02", "Société Zèbre", "5Y", 1234.5), ("2024-01-15", "Bolt", "5Y", 99.25)]
QUOTES.append(("2024-01-16", "Bolt", "5Y", 98))
SEMICOLONS = CLEAN.replace(",", ";")

RESAVED = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "separate accents": CLEAN.replace("è", "e\u0300"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "empty rows": CLEAN.replace("\n", "\n \n,,\n"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "sep=": "sep=;\n" + SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "thousands spaces": SEMICOLONS.replace(".", ",").replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "quotation marks": '"' + CLEAN.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "spaces and capitals": CLEAN.replace(",", " , ").replace("time", "TIME").replace("spread_bp", "Spread BP"),
    "a row of units": CLEAN.replace("spread_bp\n", "spread\n,,bp\n"),
    "JSON Lines": "".join(f'{{"time":"{t}","entity":"{e}","spread_bp":{s}}}\n' for t, e, _, s in QUOTES),
    "a JSON array": "[" + ",".join(f'{{"time":"{t}",\n"entity":"{e}","spread_bp":{s}}}' for t, e, _, s in QUOTES) + "]",
}


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_file_reads_the_same(read, form):
    reading = read(RESAVED[form])
    assert (reading.quotes(), reading.bad_rows) == (QUOTES, [])


def test_another_script_needs_its_code_page(read):
    content = "time,entity,spread_bp\n2024-01-02,Зюм Щы,100\n".encode("cp1251")
    with pytest.raises(CannotRunError, match="--encoding"):
        read(content)
    assert read(content, encoding="cp1251").quotes("entity") == [("Зюм Щы",)]


def dated(*dates):
    return "Date;Spread (bp)\n" + "".join(f"{date};100\n" for date in dates)


@pytest.mark.parametrize(
    "text",
    [
        *("13/02/2021", "2/13/2021", "2/13/21", "13.02.21", "2021/2/13", "20210213", "44240", "13-Feb-21"),
        *("Feb 13, 2021", "13 février 2021", "13FEB2021", "Saturday, February 13th, 2021", "2021年2月13日"),
        *("2021-02-13 00:00:00", "2/13/2021 12:00:00 AM", " 2021-02-13 "),
    ],
)
def test_dates(read, text):
    assert read(dated(text)).quotes("time") == [("2021-02-13",)]


def test_one_date_anywhere_in_the_file_settles_day_and_month(read):
    reading = read(dated(*["01/02/2021"] * 30_000, "13/02/2021"))
    assert set(reading.quotes("time")) == {("2021-02-01",), ("2021-02-13",)}


def test_else_the_flag_must(read):
    with pytest.raises(CannotRunError, match=r"'01/02/2021'.*--dates dmy or --dates mdy"):
        read(dated("01/02/2021", "03/02/2021"))
    assert read(dated("01/02/2021"), dates="mdy").quotes("time") == [("2021-01-02",)]


def test_the_flag_leaves_a_file_that_shows_its_order_alone(read):
    assert read(dated("01/02/2021", "01/13/2021"), dates="dmy").quotes("time") == [("2021-01-02",), ("2021-01-13",)]


def test_mixed_orders_stop_the_reading_but_one_slip_is_a_bad_row(read):
    with pytest.raises(CannotRunError, match="some dates have the day first"):
        read(dated("13/01/2021", "01/14/2021", "02/03/2021"))
    assert read(dated("01/14/2021", *["13/01/2021"] * 20)).bad_rows == [(2, "time")]


def test_times_without_an_offset_are_utc_unless_told(read):
    content = dated("2021-07-01 00:00:00", "2021-07-01 16:30:00.25", "2021-07-01T23:00:00+01:00")
    utc = read(content)
    assert utc.quotes("time") == [
        ("2021-07-01T00:00:00Z",),
        ("2021-07-01T16:30:00.250000Z",),
        ("2021-07-01T22:00:00Z",),
    ]
    assert "--timezone" in utc.notes
    assert read(content, timezone="America/New_York").quotes("time")[0] == ("2021-07-01T04:00:00Z",)
    assert read(dated("2021-11-07 01:30:00"), timezone="America/New_York").bad_rows == [(2, "time")]


def test_date_and_time_in_two_columns(read):
    assert read("Date,Time,Mid\n13/02/2021,4:05 PM,100\n").quotes("time") == [("2021-02-13T16:05:00Z",)]


@pytest.mark.parametrize(
    ("title", "cell"),
    [("spread", "170"), ("spread", "0.017"), ("spread", "1.70%"), ("spread", "170 bps"), ("Spread (%)", "1.7")],
)
def test_units(read, title, cell):
    assert read(f"date,{title}\n2024-01-15,{cell}\n").quotes("spread_bp") == [(170,)]


def test_a_unit_that_the_sizes_leave_open_needs_the_flag(read):
    content = "date,spread\n2024-01-15,1.7\n"
    with pytest.raises(CannotRunError, match="--unit"):
        read(content)
    assert read(content, unit="percent").quotes("spread_bp") == [(170,)]
    assert read(content.replace("spread", "spread_bp"), unit="percent").quotes("spread_bp") == [(1.7,)]


def test_a_mark_that_reads_both_ways_needs_the_flag(read):
    content = "time;spread_bp\n2024-01-15;1.234\n2024-01-16;950\n"
    with pytest.raises(CannotRunError, match=r"'1.234'.*--decimal"):
        read(content)
    assert read(content, decimal="comma").quotes("spread_bp")[0] == (1234,)
    assert read(content + "2024-01-17;9,5\n").quotes("spread_bp")[0] == (1234,)
    assert read(content + "2024-01-17;9.5\n").quotes("spread_bp")[0] == (1.234,)


@pytest.mark.parametrize("cell", ["", " ", "#N/A N/A", "#N/A Invalid Security", "ND", "$$ER: 4540", "NaN", "-"])
def test_cells_that_mean_no_quote(read, cell):
    reading = read(f"Date,ACME,BOLT\n2024-01-15,{cell},100\n2024-01-16,90,101\n")
    assert (reading.quotes("spread_bp"), reading.bad_rows) == ([(100,), (90,), (101,)], [])


def test_a_name_takes_its_most_used_spelling(read):
    reading = read("time,entity,spread_bp\n2024-01-15,ACME  inc,99\n2024-01-16,Acme Inc,99\n2024-01-17,Acme Inc,99\n")
    assert reading.quotes("entity") == [("Acme Inc",)] * 3
    assert "ACME  inc as Acme Inc" in reading.notes
