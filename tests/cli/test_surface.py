"""Nothing that a release offered to its users is gone."""

from pathlib import Path

import pytest

from tests.cli.surface import surface

SAMPLES = Path(__file__).with_name("samples")
CHANGED_SINCE_0_1 = {
    # The two arguments became one list, of which the last file still holds the ratings.
    "command cds-alarm backtest argument 2 takes a value",
    "command cds-alarm backtest needs 2 parameters",
    # docs/upgrading.md gives the new defaults. The old values can still be set.
    'setting .detection.detector has default "adaptive"',
    'setting .detection.entities[].detector has default "adaptive"',
    'setting .detection.groups[].detector has default "adaptive"',
    "setting .notify.history_after_h has default 72",
    "setting .view.closes has default 520",
}


def test_all_that_release_0_1_offered_is_still_offered():
    released = set((SAMPLES / "surface-0.1.txt").read_text().splitlines())
    assert released - surface() == CHANGED_SINCE_0_1


def test_the_import_that_the_manual_of_0_1_showed_gives_its_result():
    from stream_app.sources.merton import fit_merton

    fit = fit_merton(equity=3, equity_volatility=0.8, debt=10, years=1, rate=0.05)
    shown = {"assets": 12.395, "asset_volatility": 0.212, "distance_to_default": 1.141, "pd": 0.127, "intensity": 0.136}
    assert fit._asdict() == pytest.approx(shown, abs=5e-4)
