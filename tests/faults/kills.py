"""Kills at random moments under load. The long run: python -m tests.faults.kills --kills 50"""

import argparse
import json
import random
import statistics
import tempfile
import time
from pathlib import Path

from tests.faults.market import Feed, make_market
from tests.faults.verdict import judge
from tests.rig.kafka import ApacheKafka
from tests.rig.stream import Stream


def kill_at_random(stream, kills, seed):
    """Two monitor workers and a staging worker; each victim is replaced at once. Also times the takeovers."""
    dice, market = random.Random(seed), make_market(seed, days=250 + 30 * kills)
    roles = ["monitor", "monitor", "staging"]
    workers = [stream.start("--roles", role) for role in roles]
    takeovers = []
    for worker in workers:
        worker.ready()
    with Feed(stream, market, days_per_s=4):
        for kill in range(kills):
            time.sleep(dice.uniform(0, 3))  # The moment of the fault, not a wait for a result.
            victim = kill % 3 if kill < 3 else dice.randrange(3)
            workers[victim].kill()
            killed = time.monotonic()
            workers[victim] = stream.start("--roles", roles[victim])
            if dice.random() < 0.75:  # Else the next kill falls into this recovery.
                stream.wait_for(lambda: all(worker.is_ready() for worker in workers), "the takeover")
                takeovers.append(time.monotonic() - killed)
    return judge(stream, market), takeovers


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        ApacheKafka(Path(folder) / "kafka", heap="1g") as kafka,
        Stream(kafka.address, "cds", Path(folder), {"kafka.session_timeout_s": 10, "worker.checkpoint_s": 3}) as stream,
    ):
        verdict, takeovers = kill_at_random(stream, arguments.kills, arguments.seed)
    takeover_s = {"median": round(statistics.median(takeovers), 1), "longest": round(max(takeovers), 1)}
    print(json.dumps({**vars(arguments), **verdict._asdict(), "takeover_s": takeover_s}))


if __name__ == "__main__":
    main()
