"""The staging role on a broker."""

import pytest
from msgspec import to_builtins
from msgspec.structs import replace

from tests.faults.market import Feed, make_market, with_peers_and_proxies
from tests.faults.verdict import instruments_held, saved, transfers
from tests.rig.stream import copies
from tests.staging.make import bond, close, closes, market, on


@pytest.mark.smoke
def test_the_heartbeat_shows_what_waits_and_a_corrected_close_is_restated(stream):
    def send(topic, events):
        stream.send(topic, [to_builtins(event) for event in events])

    def beats(**expected):
        found = [beat for beat in stream.read("heartbeats") if beat.get("role") == "staging"]
        return found and all(found[-1].get(field) == value for field, value in expected.items())

    def stage_of_b():
        return next((each["stage"] for each in reversed(stream.read("stages")) if each["instrument"] == "B"), None)

    stream.start("--roles", "staging", settings={"kafka.partitions": 1}).ready()
    send("instruments", [bond(), *(bond(f"L{n}", "UNQUOTED", reference_pd_12m=0.01) for n in range(6))])
    stream.wait_for(lambda: beats(waiting=7, market_time=None), "seven instruments to wait for a clock")

    send("signals", [*closes(-1, 4, 0.025), close(5, 0.075)])
    send("market", [market(5), replace(market(5), time="2290-01-01")])
    stream.wait_for(lambda: beats(waiting=None, market_time=f"{on(5)}T23:59:59Z"), "the clock")
    stream.wait_for(lambda: stage_of_b() == 2, "the move to Stage 2")
    send("signals", [close(5, 0.025)])
    stream.wait_for(lambda: stage_of_b() == 1, "the restatement")


@pytest.mark.smoke
def test_two_workers_share_the_book_and_write_the_transfers_of_the_stage_command(stream):
    market = with_peers_and_proxies(make_market(days=130))
    workers = [stream.start(), stream.start("--roles", "staging")]
    stream.wait_for(lambda: all(worker.is_ready() for worker in workers), "both workers")
    with Feed(stream, market, days_per_s=1):
        pass  # All the rest is sent as the block ends.
    stream.drain()

    last_day, portfolio = market.days[-1][0]["time"][:10], stream.save("instruments", market.instruments)
    expected = stream.run("stage", portfolio, *saved(stream, market), "--history", "--as-of", last_day)
    stages = stream.read("stages")
    assert (transfers(stages), copies(stages)) == (transfers(expected), 0)
    assert {stage["pd_source"] for stage in stages if stage["kind"] == "transfer"} == {"cds", "peers", "proxy"}
    held = [instruments_held(stream, worker) for worker in workers]
    assert all(held)
    assert sum(held) == len({each["instrument"] for each in market.instruments})
