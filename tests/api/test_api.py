"""Each function against the command of its name, on paths and on frames."""

import json
import pickle
import re
import subprocess
import sys
from datetime import date
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import polars as pl
import pytest

from stream_app import api
from tests.rig.commands import invoke

EXAMPLES = Path(__file__).parents[2] / "examples"
QUOTES, RATINGS, LOANS, CURVES = (
    EXAMPLES / name for name in ("quotes.csv", "ratings.csv", "instruments.csv", "curves.jsonl")
)
LOADERS = [
    pytest.param(pd.read_csv, id="pandas"),
    pytest.param(lambda path: pl.read_csv(path, try_parse_dates=True), id="polars", marks=pytest.mark.smoke),
    pytest.param(api.read, id="events", marks=pytest.mark.smoke),
]


def printed(*arguments):
    return [json.loads(line) for line in invoke(*arguments).stdout.splitlines()]


def as_json(results):
    return json.loads(msgspec.json.encode(list(results)))


@pytest.fixture(scope="module")
def commands():
    market = (QUOTES, "--curves", CURVES, "--events", RATINGS)
    return {
        "read": printed("convert", QUOTES),
        "replay": printed("replay", *market),
        "watchlist": printed("watchlist", *market, "--as-of", "2024-10-31", "--from", "2024-09-01"),
        "stage": printed("stage", LOANS, *market, "--as-of", "2024-12-31"),
        "backtest": printed("backtest", QUOTES, RATINGS),
    }


@pytest.mark.parametrize("load", LOADERS)
def test_each_function_gives_what_its_command_prints(commands, load):
    quotes, market = load(QUOTES), {"curves": CURVES, "events": load(RATINGS)}
    found = {
        "read": api.read(quotes),
        "replay": api.replay(quotes, **market),
        "watchlist": api.watchlist(quotes, "2024-10-31", since=pd.Timestamp("2024-09-01"), **market),
        "stage": api.stage(load(LOANS), quotes, as_of=date(2024, 12, 31), **market),
        "backtest": api.backtest(quotes, load(RATINGS)),
    }
    for name, results in found.items():
        assert isinstance(results, list)
        assert as_json(results) == commands[name], name
        assert len(results.to_pandas()) == len(results) > 0


def test_the_history_of_stages():
    history = printed("stage", LOANS, QUOTES, "--as-of", "2023-04-28", "--history", "--preset", "paper")
    found = api.stage(LOANS, QUOTES, "2023-04-28", history=True, settings={"staging": {"preset": "paper"}})
    assert as_json(found) == history != []


DAYS = pd.bdate_range("2024-01-02", periods=3)
WIDE = pd.DataFrame({"Acme": [101.3, np.nan, 103], "Bolt": [201, 202, None]}, index=DAYS)
LONG = WIDE.rename_axis("time").reset_index().melt("time", var_name="entity", value_name="spread_bp")
FRAMES = {
    "wide": WIDE,
    "wide, float32": WIDE.astype("float32"),
    "wide, nullable": WIDE.convert_dtypes(),
    "wide, dates": WIDE.set_axis(DAYS.date),
    "wide, periods": WIDE.to_period("D"),
    "wide, digits": WIDE.set_axis(DAYS.strftime("%Y%m%d").astype(int)),
    "wide, two rows of titles": LONG.pivot(index="time", columns="entity"),
    "long": LONG,
    "long, shuffled": LONG.sample(frac=1, random_state=1),
    "long, indexed": LONG.set_index(["entity", "time"]),
    "long, indexed and kept": LONG.set_index("time", drop=False),
    "long, categorical": LONG.astype({"entity": "category"}),
    "a series": LONG.set_index(["time", "entity"])["spread_bp"],
    "a series without a name": WIDE.rename_axis(index="date", columns="name").stack(),
    "a list of series": [WIDE["Acme"], WIDE["Bolt"]],
    "polars, wide": pl.DataFrame({"date": DAYS.date.tolist(), "Acme": [101.3, None, 103], "Bolt": [201, 202, None]}),
    "polars, long and lazy": pl.LazyFrame({name: LONG[name].tolist() for name in LONG}).cast({"spread_bp": pl.Float32}),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_frames_of_any_shape_with_naive_days_and_empty_cells(frame):
    quotes = sorted((quote.entity, quote.time[:10], quote.spread_bp) for quote in api.read(frame))
    assert quotes == [
        ("Acme", "2024-01-02", 101.3),
        ("Acme", "2024-01-04", 103),
        ("Bolt", "2024-01-02", 201),
        ("Bolt", "2024-01-03", 202),
    ]


def test_a_naive_time_is_utc_unless_a_zone_is_given_and_a_naive_midnight_is_the_close():
    def times(frame, **options):
        return api.read(frame, **options).to_pandas()["time"].dt.strftime("%d %H:%M%z").tolist()

    ticks = pd.DataFrame({"Acme": [100.0]}, index=pd.to_datetime(["2024-01-02 09:30"]))
    assert times(ticks) == ["02 09:30+0000"]
    assert (
        times(ticks, timezone="America/New_York") == times(ticks.tz_localize("America/New_York")) == ["02 14:30+0000"]
    )
    assert times(ticks.set_axis(ticks.index.normalize())) == ["02 23:59+0000"]


def test_what_read_gives_as_a_frame_reads_back():
    quotes = api.read(WIDE)
    assert api.imply(quotes.to_pandas()) == api.imply(quotes)


def test_intensities_keep_the_order_of_the_rows():
    frame = LONG.dropna().iloc[::-1]
    one_by_one = [api.imply([api.Quote(time=t.date(), entity=e, spread_bp=s)])[0] for t, e, s in frame.to_numpy()]
    found = api.imply(frame)
    assert found == one_by_one
    assert found.to_pandas()[["entity", "spread_bp"]].to_numpy().tolist() == frame.to_numpy()[:, 1:].tolist()


def test_options_are_the_commands_flags():
    frame = pd.DataFrame({"when": DAYS[:1], "px": [1.5]})
    (quote,) = api.read(frame, entity="Acme", tenor="10Y", unit="percent", columns={"px": "spread"})
    assert (quote.entity, quote.tenor, quote.spread_bp) == ("Acme", "10Y", 150)
    with pytest.raises(TypeError, match="unknown argument 'units'"):
        api.read(frame, units="percent")
    with pytest.raises(api.CannotRunError, match="bad option unit"):
        api.read(frame, unit="bps")


def test_a_frame_that_is_not_spreads_is_refused_with_the_argument_that_would_settle_it():
    yields = pd.DataFrame({"Acme yield": [4.1, 4.2, 4.15]}, index=DAYS)
    with pytest.raises(api.CannotRunError, match="give kind='bond-yields'"):
        api.replay(yields)


def test_a_bad_row_raises_or_on_request_is_left_out_with_a_warning():
    frame = LONG.assign(spread_bp=[100, -5, 100, 200, 200, 200])
    with pytest.raises(api.InvalidEventError, match=r"the frame of quotes at position 1: .*errors='warn'"):
        api.replay(frame)
    with pytest.warns(api.ReadingWarning, match="rows left out: 1"):
        found = api.imply(frame, errors="warn")
    assert (len(found), [row.reason for row in found.rejected]) == (5, ["price"])


def test_lists_of_events_are_checked_and_may_lie_in_the_future():
    future = {"time": "2090-01-02", "entity": "Acme", "spread_bp": 100}
    assert len(api.imply(iter([future]))) == len(api.imply(pd.Series([api.Quote(**future)]))) == 1
    with pytest.raises(api.InvalidEventError, match="the quote at index 0: the spread, -1 bp"):
        api.imply([future | {"spread_bp": -1}])
    with pytest.raises(api.InvalidEventError, match="the quote at index 0: it is a CreditEvent"):
        api.replay(api.read(RATINGS))
    with pytest.raises(api.CannotRunError, match="a list of quotes, not a dict"):
        api.replay(future)
    with pytest.raises(api.CannotRunError, match="as_of is a date"):
        api.stage(LOANS)


def test_results_without_rows_keep_their_columns_and_results_can_be_pickled():
    assert {"time", "kind", "entity"} <= set(api.replay(WIDE).to_pandas())
    assert "intensity" in api.imply([]).to_pandas()
    for results in (api.read(WIDE), api.imply(WIDE)):
        assert pickle.loads(pickle.dumps(results)).to_pandas().equals(results.to_pandas())


@pytest.mark.smoke
def test_neither_frame_library_nor_the_registrys_is_needed():
    hidden = ["pandas", "polars", "fastavro", "google", "grpc_tools"]
    program = f"""
import sys
sys.modules.update(dict.fromkeys({hidden}))
import stream_app.agents.worker
from stream_app import api
print(len(quotes := api.read({str(RATINGS)!r})))
quotes.to_pandas()"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert int(done.stdout) > 0
    assert done.stderr.strip().endswith("pip install pandas")


def test_the_manuals_example_plots_a_point_on_its_line_for_each_alarm(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(EXAMPLES)
    page = (EXAMPLES.parent / "docs" / "api.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names := {})
    axes, picture = names["axes"], tmp_path / "alarms.png"
    points = axes.collections[0].get_offsets()
    lines = {(int(day), spread) for line in axes.lines for day, spread in line.get_xydata()}
    assert len(points) > 0
    assert {(int(day), spread) for day, spread in points} <= lines
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_credit_events_with_pds_and_prices_are_read_from_a_table(tmp_path):
    (path := tmp_path / "events.csv").write_text(
        "time,entity,instrument,kind,pd_12m,price_pct\n2024-01-02,Acme,,pd,0.02,\n2024-01-03,Acme,Bond,price,,97.5\n"
    )
    events = api.read(path)
    assert [(event.kind, event.pd_12m, event.price_pct) for event in events] == [
        ("pd", 0.02, None),
        ("price", None, 97.5),
    ]
    assert api.read(events.to_pandas())[1].price_pct == 97.5
