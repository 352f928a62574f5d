"""The promise: after any fault, the alerts and stage changes are those of an undisturbed run."""

import re
from collections import defaultdict
from typing import NamedTuple

import msgspec

from stream_app.detection.replay import Replay
from stream_app.events.batch import batch_quotes
from stream_app.events.credit_event import CreditEvent
from stream_app.events.curve import Curve
from stream_app.events.instrument import Instrument
from stream_app.events.labels import Labels
from stream_app.events.quote import Quote
from stream_app.pricing.curve_book import CurveBook
from stream_app.pricing.pricer import Pricer
from stream_app.settings import load_settings
from stream_app.staging.book import Book
from tests.rig.commands import http_get
from tests.rig.standing import standing
from tests.rig.stream import by_id, copies


class Verdict(NamedTuple):
    alerts: int
    transfers: int
    copies: int


_REPLAYED = []  # Many tests disturb the same market.


def saved(stream, market):
    """The arguments that give a command the market as files."""
    ratings = ("--events", stream.save("ratings", market.ratings)) if market.ratings else ()
    return stream.save("quotes", market.quotes), "--curves", stream.save("curves", market.curves), *ratings


def undisturbed(stream, market):
    """Its alerts by id, and its stage transfers."""
    for known, outcome in _REPLAYED:
        if known == market:
            return outcome
    alerts = stream.run("replay", *saved(stream, market))
    _REPLAYED.append((market, outcome := (by_id(alerts), transfers(replayed_stages(market)))))
    return outcome


def replayed_stages(market):
    settings, curves = load_settings(), CurveBook()
    for curve in market.curves:
        curves.add(msgspec.convert(curve, Curve))
    pricer = Pricer(curves, settings.pricing)
    batch, _ = pricer.price(batch_quotes(msgspec.convert(market.quotes, list[Quote]), Labels())[0])
    ratings = msgspec.convert(market.ratings, list[CreditEvent])
    events = Replay(settings.detection, pricer, signals=True, facts=ratings).through([batch])
    book = Book(settings.staging)
    stages = book.apply([*ratings, *msgspec.convert(market.instruments, list[Instrument]), *events])
    stages += book.advance(int(batch.rows["time"][-1]) // 86_400_000_000)
    return msgspec.json.decode(msgspec.json.encode(stages))


def transfers(stages):
    """Each instrument's stage changes, read as the manual tells a consumer to."""
    histories = defaultdict(list)
    for stage in sorted(by_id(stages).values(), key=lambda stage: stage.get("sequence", 0)):
        history = histories[stage["instrument"]]
        if stage.get("restated"):
            history[:] = [earlier for earlier in history if earlier["time"] < stage["time"]]
        history.append(stage)
    fields = ("instrument", "time", "previous_stage", "stage", "ecl")
    return sorted(
        tuple(map(s.get, fields)) for history in histories.values() for s in history if s["kind"] == "transfer"
    )


def instruments_held(stream, worker):
    """By the heartbeats of the book's partitions for which this worker has a gauge."""
    gauges = re.findall(r'cds_alarm_waiting{partition="(\d+)",role="staging"}', http_get(worker.port, "/metrics")[1])
    beats = {beat["partition"]: beat for beat in stream.read("heartbeats") if beat.get("role") == "staging"}
    return sum(beats.get(int(partition), {}).get("instruments", 0) for partition in gauges)


def judge(stream, market, staging=True):
    stream.drain()
    alerts, (expected, changes) = stream.read("alerts"), undisturbed(stream, market)
    assert sum(alert["kind"] == "raised" for alert in expected.values()) >= 20, "too quiet a market proves nothing"
    lost = set(standing(list(expected.values()))) - set(standing(alerts))
    assert not lost, f"{len(lost)} alerts were lost"
    assert standing(alerts) == standing(list(expected.values()))
    if market.is_tidy:
        assert by_id(alerts) == expected
    if not staging:
        return Verdict(len(expected), 0, copies(alerts))
    stages = stream.read("stages")
    assert len(changes) >= 10
    assert transfers(stages) == changes
    return Verdict(len(expected), len(changes), copies(alerts) + copies(stages))
