"""What the kernel, the alerts and the desk expect of every detector. A new one is held to this by its name alone."""

import numpy as np
import pytest

from stream_app.detection.choices import DETECTORS
from stream_app.events.review import Review
from tests.detection.feeds import DATES, Run, calm, daily, in_order

pytestmark = pytest.mark.parametrize("detector", DETECTORS)

STEP_DAY = 100
EPISODE = calm(STEP_DAY) + calm(30, 300) + calm(200, 50)


def test_it_warms_up_and_then_stays_calm_on_a_calm_series(detector):
    run = Run(daily(calm(300)), detector=detector)
    first, last = run.closes[0], run.closes[-1]
    assert not run.alerts()
    assert (first.status, last.status) == ("warming-up", "calm")
    assert 0 < first.warm_up < 1
    assert last.baseline == pytest.approx(0.01 / 0.6, rel=0.05)
    assert last.threshold > 0


def test_one_episode_is_one_alarm_with_evidence_that_makes_sense(detector):
    run = Run(daily(EPISODE), detector=detector)
    raised, cleared = run.alerts()
    assert (raised.kind, cleared.kind, raised.detector) == ("raised", "cleared", detector)
    assert DATES[STEP_DAY - 10] <= raised.change_started <= raised.time < DATES[STEP_DAY + 10]
    assert raised.statistic >= raised.threshold > cleared.statistic == 0
    assert raised.intensity / raised.baseline == pytest.approx(3, rel=0.2)
    probability = run.closes[STEP_DAY + 20].change_probability
    assert probability is None or probability > 0.5


def test_an_alarm_credits_the_peers_with_their_share_of_the_rise(detector):
    common = np.concatenate([np.ones(STEP_DAY), np.geomspace(1, 1.15, 10), np.full(30, 1.15)])
    peers = [daily(common * calm(140, seed=n), f"N{n}", group="g") for n in range(8)]
    own = daily(common * (calm(STEP_DAY + 15) + calm(25, 300)), group="g")
    (alert,) = [
        alert for alert in Run(in_order(own, *peers), detector=detector).alerts("raised") if alert.entity == "ACME"
    ]
    assert alert.own_share == pytest.approx(np.log(3) / np.log(3 * 1.15), abs=0.05)


def test_nothing_is_raised_before_the_recognition_date(detector):
    assert not Run(daily(EPISODE[:130]), detector=detector, since=DATES[200]).alerts()


@pytest.mark.smoke
def test_a_restart_on_any_day_changes_nothing(detector):
    run = Run([], detector=detector)
    for start in range(0, len(EPISODE), 7):
        run.feed(daily(EPISODE[start : start + 7], start=start)).restart()
    assert run.events == Run(daily(EPISODE), detector=detector).events


def test_a_rebase_clears_the_alarm_and_watches_from_the_new_level(detector):
    run = Run(daily(EPISODE[:120]), detector=detector)
    review = Review(id="r1", time=DATES[119], entity="ACME", author="An analyst", action="rebase")
    (cleared,) = run.monitor.rebase(review)
    assert (cleared.kind, cleared.episode) == ("cleared", run.alerts()[0].id)
    assert "An analyst" in cleared.explanation
    assert len(run.feed(daily(calm(30, 300), start=120)).alerts()) == 1
    assert len(run.feed(daily(calm(10, 900), start=150)).alerts("raised")) == 2
    assert run.monitor.rebase(review) == []
