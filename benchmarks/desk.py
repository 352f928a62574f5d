"""How quick the desk is with 5,000 names and a large book: `python -m benchmarks.desk [INSTRUMENTS]`."""

import json
import os
import statistics
import sys
import threading
import time
import uuid
from contextlib import ExitStack, contextmanager
from itertools import chain, count, islice
from urllib.request import urlopen

from confluent_kafka import Producer
from redis import Redis

from benchmarks import view_writer
from benchmarks.processes import cpu_s, memory_mb
from benchmarks.view_age import servers
from stream_app.desk.route import MOST_EXPORTED
from stream_app.kafka.cluster import Cluster
from stream_app.kafka.settings import KafkaSettings
from stream_app.kafka.topics import Topic
from stream_app.sandbox.child import free_ports
from stream_app.view.keys import Keys
from tests.desk.rig import Desk, chromium
from tests.rig.commands import http_get, start_command, wait_until
from tests.view.rig import alert, create_topics, heartbeat, signal

NAMES, DAYS = 5_000, 40
SIGNALS_PER_S = 1_000
ALARMS = 20
TERM = [{"years": 5.1, "intensity": 0.016612345678, "survival": 0.918765432101, "pd": 0.081234567899}]

WATCH_FEED = """() => {
  window.shownAt = {};
  const note = () => document.querySelectorAll("#feed li").forEach((li) => (shownAt[li.dataset.key] ??= Date.now()));
  new MutationObserver(note).observe(document.getElementById("feed"), { childList: true });
}"""
SCROLL = """async () => {
  const [grid, gaps] = [document.querySelector(".grid"), []];
  for (let last = await new Promise(requestAnimationFrame); gaps.length < 300; grid.scrollTop += 40) {
    const now = await new Promise(requestAnimationFrame);
    gaps.push(now - last);
    last = now;
  }
  return gaps;
}"""


def sample(name, on, **fields):
    level = 50 + name % 400 + (name * on) % 17 / 3
    figures = {"spread_bp": level, "intensity": level / 6e3, "baseline": 1 / 61, "statistic": name % 7 / 3}
    return signal(f"Name {name}", on, group=f"Group {name % 12}", term_structure=TERM, **figures, **fields)


def spread_of(values):
    return f"median {statistics.median(values):.1f}, 95th percentile {statistics.quantiles(values, n=20)[-1]:.1f}"


@contextmanager
def feeding(cluster, signals_per_s):
    """Heartbeats of four partitions, and snapshots, from a thread."""
    producer, stop = Producer({"bootstrap.servers": cluster.brokers}), threading.Event()

    def put(topic, event):
        producer.produce(cluster.name(topic), json.dumps(event), event.get("entity"))

    def run():
        start, names = time.monotonic(), count()
        for tick in count():
            for name in (next(names) for _ in range(signals_per_s // 10)):
                put(Topic.SIGNALS, sample(name % NAMES, DAYS, closing=False) | {"spread_bp": 100 + tick % 97})
            if tick % 5 == 0:
                put(Topic.HEARTBEATS, heartbeat(tick // 5 % 4, 4))
                put(Topic.HEARTBEATS, heartbeat(role="staging"))
            producer.poll(0)
            if stop.wait(start + tick / 10 - time.monotonic()):
                return

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield put
    finally:
        stop.set()
        thread.join()
        producer.flush(10)


def measure_steps(page, desk, instruments):
    """From the analyst's click to the answer on the screen, with the CPU time that the desk took for it."""

    def click(role, name):
        return lambda: page.get_by_role(role, name=name).first.click()

    def download():
        if instruments > MOST_EXPORTED:
            page.get_by_role("link", name="Workbook").click()
            return page.get_by_text("No workbook").wait_for()
        with page.expect_download(timeout=300_000) as started:
            page.get_by_role("link", name="Workbook").click()
        return started.value.path()

    last = f"Loan {instruments - 1}"
    for what, act, shown in (
        ("find an instrument", lambda: page.get_by_label("Search").fill(last.lower()), last),
        ("open its name", click("link", f"Name {NAMES - 1}"), "Override stage"),
        ("open the book", click("link", "Book"), f"of {instruments:,}"),
        ("sort it", click("button", "Exposure"), "USD 999,"),
        ("filter it", lambda: page.get_by_label("Stage").select_option("2"), "Of those that match"),
        ("the month end", click("button", "Month end"), "Sign off"),
        ("its workbook, or the refusal", download, "Sign off"),
    ):
        start, before = time.monotonic(), cpu_s(desk.pid)
        act()
        page.get_by_text(shown).first.wait_for(timeout=300_000)
        print(f"         {what}: {time.monotonic() - start:.1f} s, {cpu_s(desk.pid) - before:.1f} s of the desk's CPU")


def measure(cluster, redis_url, folder, instruments):
    (port,) = free_ports(1)
    settings = {"kafka.prefix": cluster.settings.prefix, "broker": cluster.brokers, "redis": redis_url}
    with ExitStack() as stack:
        worker = start_command("worker", "--roles", "view", log=folder / "worker.log", settings=settings)
        stack.enter_context(worker)
        redis, keys = stack.enter_context(Redis.from_url(redis_url)), Keys(cluster.settings.prefix)

        def applied(records):
            wait_until(lambda: sum(map(int, redis.hvals(keys("offsets")))) >= records, 1_800, every_s=1, alive=[worker])
            return cpu_s(worker.pid)

        sent = view_writer.put(
            cluster, Topic.SIGNALS, (sample(name, on) for on in range(DAYS) for name in range(NAMES))
        )
        before = applied(sent)
        month_end = view_writer.stages(NAMES, instruments, 30, "recognised")
        since = islice(view_writer.stages(NAMES, instruments, DAYS - 1, "remeasured"), instruments // 20)
        stages = view_writer.put(cluster, Topic.STAGES, chain(month_end, since))
        stage_us = 1e6 * (applied(sent + stages) - before) / stages
        print(f"worker:  {stage_us:.0f} µs a stage, {memory_mb(worker.pid, 'VmHWM'):,.0f} MB")
        print(f"Redis:   {redis.info()['used_memory'] / 1e6:,.0f} MB")

        desk = stack.enter_context(start_command("desk", "--port", port, log=folder / "desk.log", settings=settings))
        wait_until(lambda: http_get(port, "/readyz")[0] == 200, alive=[desk])
        for what, path in (("read the book", "instruments"), ("read the book of a week ago", "changes")):
            start, before = time.monotonic(), cpu_s(desk.pid)
            urlopen(f"{Desk(port).url}api/v1/{path}").close()
            print(f"desk:    {what}: {time.monotonic() - start:.1f} s, {cpu_s(desk.pid) - before:.1f} s of CPU")
        browser = stack.enter_context(chromium())
        with feeding(cluster, SIGNALS_PER_S) as put:
            wait_until(lambda: not Desk(port).get("summary").json["health"]["problems"], 600, every_s=1)
            page = browser.new_page(viewport={"width": 1440, "height": 860})
            start = time.monotonic()
            page.goto(Desk(port).url)
            page.get_by_text(f"{NAMES:,} names", exact=True).wait_for(timeout=120_000)
            print(f"page:    opens in {time.monotonic() - start:.1f} s")
            page.evaluate(WATCH_FEED)
            sent_at = {}
            for number in range(ALARMS):
                sent_at[f"e{number}"] = 1e3 * time.time()
                put(Topic.ALERTS, alert(entity=f"Name {number}", on=DAYS, episode=f"e{number}"))
                page.wait_for_timeout(230)
            wait_until(lambda: page.evaluate("shownAt").keys() >= sent_at.keys())
            shown_at = page.evaluate("shownAt")
            delays = [shown_at[id_] - sent for id_, sent in sent_at.items()]
            print(f"         from an alert's send to the page (ms) {spread_of(delays)}, longest {max(delays):.0f}")
            print(f"         frames while scrolling (ms) {spread_of(page.evaluate(SCROLL))}")
        with feeding(cluster, 0):
            measure_steps(page, desk, instruments)
        print(f"desk:    {memory_mb(desk.pid, 'VmHWM'):,.0f} MB at most")


def main(instruments=100_000):
    with servers() as (folder, broker, redis_url):
        cluster = Cluster(broker, KafkaSettings(prefix=f"desk-{uuid.uuid4().hex[:8]}"))
        create_topics(cluster)
        measure(cluster, redis_url, folder, instruments)
        print(f"load:    {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
