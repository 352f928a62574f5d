"""Portfolios, ratings, credit events and firms."""

import msgspec
import pytest

from stream_app.errors import CannotRunError
from stream_app.files.reader import Reader

CLEAN = (
    "instrument,entity,recognised,maturity,principal,currency,coupon_pct,lgd,repayment\n"
    "007,ACME,2021-03-04,2028-03-15,1500000.5,EUR,4.5,0.45,linear\n"
)
LOAN = {"instrument": "007", "entity": "ACME", "recognised": "2021-03-04", "maturity": "2028-03-15"}
LOAN |= {"principal": 1500000.5, "currency": "EUR", "coupon_pct": 4.5, "lgd": 0.45, "repayment": "linear"}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        "Loan book;\n\nLoan ID;Borrower;Origination Date;Maturity Date;Notional (EUR);Ccy;Rate;LGD;Amortisation;Desk\n"
        "007;ACME;04.03.2021;15.03.2028;1.500.000,50 €;eur;4,5;45;Linear;North\n",
        "Date,Facility,Obligor,Start Date,End Date,Balance,Currency,Coupon,LGD (%),Repayment Type\n"
        '1/31/2024,007,ACME,3/4/2021,3/15/2028,"$1,500,000.50",EUR,4.50%,45,LINEAR\n',
    ],
)
def test_portfolios(read, content):
    reading = read(content)
    assert (reading.records, reading.bad_rows) == ([LOAN], [])


TAPE = (
    "Loan ID,Borrower,Origination Date,Maturity Date,Outstanding,Repayment,Rating,Origination Rating,DPD{}\n"
    "A,ACME,2021-03-15,2028-03-15,1000,linear,B,BBB,45{}\n"
    "B,BOLT,2021-03-15,2028-03-15,1000,linear,,A,0{}\n"
)


def state_of(reading):
    instruments = [(e.instrument, e.time, e.rating) for e in reading.events if not hasattr(e, "kind")]
    return instruments, [(e.instrument, e.time, e.rating or e.days_past_due) for e in reading.events[2:]]


def test_a_loan_tapes_balances_arrears_and_ratings_are_of_its_own_day(read):
    day = "2024-06-30"
    assert state_of(read(TAPE.format(",As Of Date", f",{day}", f",{day}"), as_of="2024-12-31")) == (
        [("A", day, "BBB"), ("B", day, "A")],
        [("A", day, "B"), ("A", day, 45), ("B", day, 0)],
    )


def test_a_tape_without_a_day_takes_the_reporting_date_or_else_warns(read):
    day, tape = "2024-12-31", TAPE.format("", "", "")
    assert state_of(read(tape, as_of=day)) == ([("A", day, "BBB"), ("B", day, "A")], [("A", day, "B"), ("A", day, 45)])
    undated = read(tape)
    assert state_of(undated) == ([("A", None, "BBB"), ("B", None, "A")], [])
    assert undated.notes.count("WARNING") == 2


def test_a_current_rating_is_never_the_one_at_recognition(read):
    content = CLEAN.replace("repayment\n", "repayment,Current Rating\n").replace("linear\n", "linear,CCC\n")
    assert read(content).records == [LOAN]


def test_a_rate_that_may_be_a_decimal_needs_the_flag(read):
    content = CLEAN.replace("coupon_pct", "coupon").replace("4.5,", "0.045,")
    with pytest.raises(CannotRunError, match="--rate-unit"):
        read(content)
    assert read(content, rate_unit="decimal").records == [LOAN]


def test_a_missing_column_is_named(read):
    with pytest.raises(CannotRunError, match="no column for recognised among instrument, entity, bought"):
        read(CLEAN.replace("recognised", "bought"))


def test_bad_rows_name_their_field(read):
    good = CLEAN.splitlines()[1]
    changes = [("ACME", ""), ("1500000.5", "much"), ("linear", "odd"), ("2028", "2020"), ("0.45", "1.5")]
    reading = read(CLEAN + "\n".join(good.replace(*change) for change in changes))
    assert reading.records == [LOAN]
    assert [(bad.row, bad.detail.split()[0]) for bad in reading.report.bad_rows] == [
        *enumerate(("entity", "principal", "repayment", "maturity", "lgd"), 3)
    ]


def test_quotes_take_the_portfolios_spelling(write):
    reader = Reader()
    reader.portfolio([write(CLEAN)])
    (batch,) = reader.quotes([write("time,entity,spread_bp\n2024-01-15,Acme,100\n")])
    assert batch.labels[batch.rows["label"][0]].entity == "ACME"


def test_a_table_of_ratings_needs_no_kind(read):
    (event,) = read("time,entity,agency,previous,rating\n2024-01-15,ACME,S&P,BBB,BBB-\n").events
    assert (event.kind, event.agency, event.previous, event.rating) == ("rating", "S&P", "BBB", "BBB-")


def test_credit_events_come_in_time_order(read):
    reading = read("time,entity,kind,days_past_due\n2024-02-15,ACME,default,\n2024-01-15,ACME,Past Due,31\n")
    assert [(event.kind, event.days_past_due) for event in reading.events] == [("past-due", 31), ("default", None)]


def test_bloombergs_rating_changes(read):
    reading = read(
        "Company Name,Date,Rating Type,Agency,Curr Rtg,Last Rtg,Security Name\n"
        "Acme Inc,01/17/2024,Outlook,Moody's,NEG,,ACM US Equity\n"
        "Acme Inc,01/17/2024,Short Term,Moody's,P-2,P-1,ACM US Equity\n"
        "Acme Inc,01/17/2024,Issuer Rating,Moody's,Baa1 *-,A3,ACM US Equity\n"
        "Acme Inc,01/17/2024,Senior Unsecured Debt,Moody's,Baa1 *-,(P)A3 *,ACM US Equity\n"
        "Bolt LLC,01/16/2024,LT Foreign Issuer Credit,S&P,NR,B+u,123456D US Equity\n"
        "Cog AG,01/15/2024,LT Issuer Default Rating,Fitch,good,A,COG GR Equity\n"
    )
    assert [(e.time, e.entity, e.previous, e.rating, e.watch) for e in reading.events] == [
        ("2024-01-16", "Bolt LLC", "B+", "NR", None),
        ("2024-01-17", "ACM", "A3", "Baa1", "negative"),
    ]
    assert reading.bad_rows == [(7, "rating")]
    assert reading.report.places[0].left_out.total() == 3
    assert "Outlook, Short Term" in reading.notes


def test_quotes_with_a_rating_column_are_quotes(read):
    assert read("time,entity,rating,spread_bp\n2024-01-15,ACME,BBB,100\n").quotes("spread_bp") == [(100,)]


def test_firms(read):
    (firm,) = read("Date,Company,Equity Value,Equity Volatility,Debt\n2024-01-15,ACME,3e9,35%,1e9\n").events
    assert (firm.entity, firm.equity_value, firm.equity_volatility_pct, firm.debt) == ("ACME", 3e9, 35, 1e9)


def test_converted_files_of_all_kinds_read_back_as_one(read):
    netting_set = '{"time":"2024-01-15","entity":"ACME","netting_set":"N1","trades":[]}\n'
    quotes, ratings = "Date,ACME\n2024-01-15,100\n", "time,entity,rating\n2024-01-15,ACME,BB\n"
    events = read(quotes, CLEAN, "DATE,DGS5\n2024-01-15,4\n", ratings, netting_set).events
    assert [type(event).__name__ for event in events] == ["Curve", "Instrument", "NettingSet", "CreditEvent", "Quote"]
    assert read(msgspec.json.Encoder().encode_lines(events)).events == events
