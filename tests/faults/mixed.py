"""Faults of every kind at once, on three brokers: python -m tests.faults.mixed --faults 300

The same market, with late, wrong and repeated quotes, is run twice, first undisturbed. The seed fixes the market and
the faults, but not what a process happens to be doing when one strikes.
"""

import argparse
import json
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from confluent_kafka.admin import AdminClient

from tests.faults.deployment import NOTIFIERS, STAGING_WORKERS, WORKERS, Deployment
from tests.faults.market import Feed, make_market, make_untidy, with_peers_and_proxies
from tests.faults.verdict import instruments_held, judge
from tests.rig.commands import wait_until
from tests.rig.kafka import ApacheKafka
from tests.rig.redis import RedisWithSentinel
from tests.rig.standing import withdrawals
from tests.rig.stream import Stream, copies

# Each run of 15 faults has this many of each kind, in a random order.
KINDS = {"worker killed": 5, "worker frozen": 4, "notifier killed": 3, "Redis failed over": 2, "broker lost": 1}
SESSION_S = 4
LONGEST_GAP_S = 3
DAYS_PER_S = 2
# The faults are to be waited out, so that no worker ends itself and no day begins without a partition.
SETTINGS = {"kafka.session_timeout_s": SESSION_S, "worker.checkpoint_s": 3, "worker.stall_wait_s": 300}


def lose_broker(kafka, node, seconds):
    """Returns once its replicas are in step again, since a second loss before that would stop all writes."""
    kafka.kill(node)
    time.sleep(seconds)
    kafka.start(node)
    admin = AdminClient({"bootstrap.servers": kafka.address, "log_level": 0})

    def in_step():
        topics = admin.list_topics(timeout=60).topics.values()
        return all(len(partition.isrs) == 3 for topic in topics for partition in topic.partitions.values())

    wait_until(in_step, 240, "the replicas", every_s=1)


def disturb(deployment, kafka, redis, faults, dice):
    """Faults overlap. After each run of 15 the deployment may recover, so that work is done all the way through."""
    struck, under_way = Counter(), {}
    with ThreadPoolExecutor() as pool:

        def in_background(kind, *work):
            if kind in under_way:
                deployment.wait(under_way[kind].done, "the last such fault to be over")
                under_way[kind].result()
            under_way[kind] = pool.submit(*work)

        while left := faults - struck.total():
            for kind in dice.sample(list(KINDS), sum(KINDS.values()), counts=KINDS.values())[:left]:
                due = time.monotonic() + dice.uniform(0, LONGEST_GAP_S)
                deployment.wait(lambda due=due: time.monotonic() > due, "the next fault")
                struck[kind] += 1
                if kind == "worker killed":
                    deployment.kill(dice.choice(list(WORKERS)))
                elif kind == "worker frozen":
                    deployment.freeze(dice.choice(list(WORKERS)), dice.uniform(1, 3 * SESSION_S))
                elif kind == "notifier killed":
                    deployment.kill(dice.choice(NOTIFIERS))
                elif kind == "Redis failed over":
                    in_background(kind, redis.fail_over)
                else:
                    in_background(kind, lose_broker, kafka, dice.choice(kafka.nodes), dice.uniform(0, 8))
            deployment.wait(deployment.is_ready, "the recovery")
            print(f"{struck.total()} faults, {len(deployment.webhook.requests)} webhooks", file=sys.stderr)
        for kind in list(under_way):
            in_background(kind, deployment.is_ready)
    deployment.wait(deployment.is_ready, "the last recovery")
    return struck


@contextmanager
def deployed(kafka, redis, folder):
    folder.mkdir()
    with Stream(kafka.address, folder.name, folder, SETTINGS) as stream:
        deployment = Deployment(stream, redis.url)
        for name in (*WORKERS, *NOTIFIERS):
            deployment.start(name)
        deployment.wait(deployment.is_ready, "the start")
        yield deployment


def shares(deployment):
    """How many instruments each staging worker holds, if it has written any stage since it last started."""
    workers = {name: deployment.processes[name] for name in STAGING_WORKERS}
    return {
        name: instruments_held(deployment.stream, worker) if worker.metric("cds_alarm_stage_events_total") else 0
        for name, worker in workers.items()
    }


def outcome(deployment, redis, market):
    """Once all is quiet, and the webhook and the view have had time to follow the topics."""
    judge(deployment.stream, market)
    sources = {stage["pd_source"] for stage in deployment.stream.read("stages") if stage["kind"] == "transfer"}
    assert sources >= {"cds", "peers", "proxy"}, "some transfers must rest on other names"
    assert all(shares(deployment).values()), "each staging worker must hold instruments and have written stages"
    alerts, transfers = deployment.published()
    last = {instrument: stage for instrument, _, _, stage, *_ in transfers}
    stages = {instrument: stage for instrument, stage in last.items() if stage != 1}
    try:
        deployment.wait(lambda: deployment.told() == (alerts, stages), "the webhooks", 120)
    except TimeoutError:
        told_alerts, told_stages = deployment.told()
        differences = set(alerts) ^ set(told_alerts), stages.items() ^ told_stages.items()
        raise AssertionError(f"the webhooks differ from the topics in {differences}") from None
    with redis.primary.client() as client:
        deployment.wait(lambda: deployment.shows(client, alerts), "the view", 120)
    return {"alerts": alerts, "transfers": transfers, "webhooks": deployment.told()}


def run(folder, faults, seed):
    """Fails unless the two runs agree. Gives the figures of the disturbed one."""
    market = make_untidy(with_peers_and_proxies(make_market(seed, days=200 + 8 * faults)), seed)
    with ApacheKafka(folder / "kafka", nodes=3, heap="512m") as kafka, RedisWithSentinel(folder / "redis") as redis:
        with deployed(kafka, redis, folder / "undisturbed") as calm:
            with Feed(calm.stream, market, days_per_s=1):
                pass  # All the rest is sent as the block ends.
            expected = outcome(calm, redis, market)
        with deployed(kafka, redis, folder / "disturbed") as stormy:
            with Feed(stormy.stream, market, DAYS_PER_S) as feed:
                feed.pause_s = 0.05  # Through the warm-up, in which nothing can be lost.
                stormy.wait(lambda: stormy.webhook.requests, "a first alarm")
                feed.pause_s, began, before = 1 / DAYS_PER_S, time.monotonic(), len(stormy.stream.read("alerts"))
                struck = disturb(stormy, kafka, redis, faults, random.Random(seed))
                took_s, meanwhile = time.monotonic() - began, len(stormy.stream.read("alerts")) - before
            assert outcome(stormy, redis, market) == expected
            return {
                "faults": struck,
                "seconds": round(took_s),
                "alerts": len(expected["alerts"]),
                "alerts_written_during_faults": meanwhile,
                "withdrawn": len(withdrawals(stormy.stream.read("alerts"))),
                "transfers": len(expected["transfers"]),
                "instruments_by_worker": shares(stormy),
                "copies_on_topics": copies(stormy.stream.read("alerts")) + copies(stormy.stream.read("stages")),
                "webhooks": len(set(stormy.webhook.accepted)),
                "webhooks_repeated": len(stormy.webhook.accepted) - len(set(stormy.webhook.accepted)),
                "exits": stormy.exits,
            }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="cds-alarm-faults-"))
    print(f"The logs are in {folder}, and stay there if the run fails.", file=sys.stderr)
    print(json.dumps({"seed": arguments.seed, **run(folder, arguments.faults, arguments.seed)}))
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
