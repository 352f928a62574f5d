"""Interpreted and compiled code give the same bits, and a process picks between them as it should."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import msgspec
import numpy as np
import pytest

from stream_app.compiled import compiled, running_as
from stream_app.events.curve import Curve, CurvePoint
from stream_app.events.quote import Quote
from stream_app.pricing.contract import isda_contract, postponed_contract
from stream_app.pricing.curve_book import CurveBook
from stream_app.pricing.pricer import Pricer
from stream_app.pricing.settings import PricingSettings
from stream_app.pricing.term_structure import bootstrap
from tests.detection.feeds import DATES, Run, daily, in_order, noisy, rated, session, shares
from tests.detection.test_determinism import SETTINGS, unruly_quotes
from tests.rig.commands import command_environment, wait_until

ROOT = Path(__file__).parents[2]


def both_ways(work):
    results = []
    for way in ("python", "machine code"):
        for cached in (isda_contract, postponed_contract, bootstrap):
            cached.cache_clear()
        with running_as(way):
            results.append(work())
    return results


def events_and_state(run):
    """JSON spells a float exactly, and the stored state is the kernel's memory."""
    return list(map(msgspec.json.encode, run.events + run.replay.finish())), run.monitor.changed_state()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.long)])
def test_an_unruly_market_with_ratings_and_late_quotes(seed):
    quotes = unruly_quotes(seed)
    facts = [rated(day, grade, f"N{n}") for n in range(0, 14, 2) for day, grade in ((0, "BBB"), (15 + n, "BB"))]
    facts += [price for n in range(7) for price in shares(noisy(np.linspace(50, 20, 45), seed=n), f"N{n}")]
    late = set(range(0, len(quotes), 40))
    on_time = [quote for n, quote in enumerate(quotes) if n not in late]

    def work():
        return events_and_state(Run(on_time, facts=facts, **SETTINGS).feed([quotes[n] for n in sorted(late)]))

    interpreted, machine = both_ways(work)
    assert interpreted == machine
    assert any(b'"raised"' in event for event in machine[0])


def test_busy_days_and_sources_that_disagree_by_just_the_gate():
    ticks = [quote for day in range(3) for quote in session(day, noisy([100 + 60 * day] * 80, seed=day))]
    spreads = noisy([100] * 30, 0.2)
    feeds = daily(spreads, "TWO", source="a"), daily(spreads * 1.5, "TWO", source="b")
    interpreted, machine = both_ways(lambda: events_and_state(Run(in_order(ticks, *feeds))))
    assert interpreted == machine


def test_upfronts_and_term_structures_on_a_curve():
    curves = CurveBook()
    curves.add(Curve(time=DATES[0], currency="USD", kind="zero", points=[CurvePoint(tenor="5Y", rate_pct=2)]))
    quotes = [
        Quote(time=DATES[1], entity=f"N{n}", tenor=tenor, upfront_pct=float(upfront * scale), coupon_bp=100)
        for n, upfront in enumerate(np.linspace(-0.5, 55, 6))
        for tenor, scale in (("1Y", 0.4), ("5Y", 0.8), ("10Y", 0.9))
    ]
    interpreted, machine = both_ways(lambda: events_and_state(Run(quotes, Pricer(curves, PricingSettings()))))
    assert interpreted == machine


@compiled(each_us=1)
def _add_logarithms(numbers, total):
    for number in numbers:
        total[0] += 1
        total[1] += math.log(number)


def test_a_call_that_python_cannot_finish_is_undone_and_made_as_machine_code():
    total = np.zeros(2)
    with running_as("python"):
        _add_logarithms(np.array([2.0, 0.0, 3.0]), total)
    assert total.tolist() == [3, -math.inf]


def python(script, cache, *arguments, cwd=ROOT):
    environment = command_environment() | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    environment["PYTHONPATH"] = os.pathsep.join([str(cwd), str(ROOT)])
    done = subprocess.run([sys.executable, "-c", script, *arguments], env=environment, capture_output=True, cwd=cwd)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().splitlines()


@pytest.mark.smoke
def test_the_example_is_replayed_with_no_cache_and_without_the_libraries_that_are_slow_to_load():
    script = (
        "import atexit, sys; from stream_app.cli.main import main; atexit.register(lambda: print(*sys.modules)); main()"
    )
    *alerts, loaded = python(script, os.devnull, "replay", "examples/quotes.csv")
    assert "raised" in {json.loads(alert)["kind"] for alert in alerts}
    assert not {"numba", "scipy", "faust", "aiokafka"} & set(loaded.split())


@pytest.mark.long
def test_the_cache_notices_a_change_in_another_file_and_none_that_leaves_the_code_alone(tmp_path):
    helper = "from stream_app.compiled import inner\nSTEP = {}\n@inner\ndef more(x):\n    return x + STEP\n"
    entry = "import helper\nfrom stream_app.compiled import compiled\n@compiled()\ndef f(x):\n  return helper.more(x)\n"
    (tmp_path / "entry.py").write_text(entry)
    results = []
    for source in (helper.format(1), "# Moved down.\n" + helper.format(1), helper.format(2)):
        (tmp_path / "helper.py").write_text(source)
        printed = python("import entry; print(entry.f(1))", tmp_path / "cache", cwd=tmp_path)
        results.append((*printed, len(list((tmp_path / "cache").iterdir()))))
    assert results == [("2", 1), ("2", 1), ("3", 2)]


@pytest.mark.long
def test_what_had_to_be_interpreted_is_compiled_for_the_next_run_which_loads_it_only_if_that_pays(tmp_path):
    (tmp_path / "entry.py").write_text(
        "from stream_app.compiled import compiled\n@compiled(each_us=1_000)\ndef first(x):\n    return x[0]\n"
    )
    script = (
        "import sys, numpy, entry; from stream_app.compiled.background import compile_for_next_time;"
        "entry.first(numpy.ones(int(sys.argv[1]))[::2]); print('numba' in sys.modules); compile_for_next_time()"
    )
    cache = tmp_path / "cache"
    assert python(script, cache, "2000", cwd=tmp_path) == ["False"]
    wait_until(lambda: list(cache.rglob("*.nbc")), 120)
    assert [python(script, cache, size, cwd=tmp_path) for size in ("2000", "20")] == [["True"], ["False"]]
    assert len(list(cache.rglob("*.nbc"))) == 1


@compiled(each_us=1, of="which")
def _double(numbers, which):
    for i in which:
        numbers[i] *= 2


def test_a_small_call_on_a_large_array_does_not_copy_it():
    numbers = np.ones(1_000_000)
    _double(numbers, np.array([3]))
    assert (numbers[3], len(_double.machine_code.dispatcher.signatures)) == (2, 1)
