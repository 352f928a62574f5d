"""A morning and a month end in Chromium, as two analysts, with a real worker behind the desk."""

import json
import re
from datetime import date, timedelta

import openpyxl
import pytest
from playwright.sync_api import expect

from stream_app.kafka.topics import Topic
from tests.desk.rig import ANALYST, APPROVER, TOKENS, act, row, serving
from tests.rig.commands import invoke, start_command, wait_until
from tests.rig.redis import RedisServer
from tests.rig.topics import new_cluster
from tests.view.rig import alert, create_topics, send

pytestmark = pytest.mark.smoke

DAYS = [each.isoformat() for n in range(282) if (each := date(2023, 7, 3) + timedelta(n)).weekday() < 5]
MONTH_END, OVERNIGHT = "2024-03-31", 4  # The last four of DAYS are in April.
LEVELS_BP = {"Acme": 200, "Société Générale": 120, "Zenith": 60}
QUOTES = [
    {"time": day, "entity": name, "spread_bp": level + n % 5}
    for n, day in enumerate(DAYS)
    for name, level in LEVELS_BP.items()
]
LOANS = [
    {"instrument": f"L{n}", "entity": name, "recognised": "2023-12-01", "maturity": "2030-06-01", "principal": 1e6 * n}
    for n, name in enumerate(LEVELS_BP, 1)
]
EARLIER = QUOTES[: -OVERNIGHT * len(LEVELS_BP)]


@pytest.fixture(scope="module")
def bank(broker, tmp_path_factory):
    """(cluster, desk), once the book has passed the month end."""
    folder = tmp_path_factory.mktemp("bank")
    cluster = new_cluster(broker, partitions=1)
    create_topics(cluster, Topic)
    send(cluster, quotes=EARLIER, instruments=LOANS)
    settings = {"kafka.prefix": cluster.settings.prefix, "broker": broker, "worker.close_wait_s": 3}
    controls = {"tokens": TOKENS, "approval": True, "longest_override_days": 92, "feed_ends": True}
    with (
        RedisServer(folder) as redis,
        start_command("worker", "--redis", redis.url, log=folder / "worker.log", settings=settings) as worker,
        serving(redis.url, cluster.settings, **controls) as desk,
    ):
        desk = desk.used_by(ANALYST)

        def is_closed():
            book = desk.get("book", as_of=MONTH_END).json
            return book.get("totals") and (book["instruments"]["total"], book["older"]) == (len(LOANS), 0)

        wait_until(is_closed, 240, alive=[worker])
        wait_until(lambda: desk.row("Zenith").get("time", "") > DAYS[-OVERNIGHT - 2], alive=[worker])
        yield cluster, desk


@pytest.fixture
def sign_in(new_page, bank):
    def as_user(token, width=1440):
        page = new_page(width)
        page.goto(bank[1].url)
        page.get_by_label("Access token").fill(token)
        page.keyboard.press("Enter")
        return page

    return as_user


def region(page, name):
    return page.get_by_role("region", name=name).first


def go_to(page, tab):
    page.get_by_role("navigation").get_by_text(tab).click()


def test_the_morning(bank, sign_in):
    cluster, desk = bank
    first = sign_in(ANALYST)
    first.get_by_role("button", name="Mark as seen").click()
    expect(region(first, "Since you last looked")).to_contain_text("0new alarms0worsened0downgrades0stage moves")

    jumps = [quote | {"spread_bp": 1_200} if quote["entity"] == "Acme" else quote for quote in QUOTES[len(EARLIER) :]]
    cut = {"time": DAYS[-2], "entity": "ACME", "kind": "rating", "agency": "S&P", "previous": "BBB", "rating": "BB"}
    send(cluster, quotes=jumps, credit_events=[cut])
    counts = re.compile(r"1new alarms\d+worsened1downgrades1stage moves.*ECL USD \+")
    expect(region(first, "Since you last looked")).to_contain_text(counts, timeout=180_000)
    expect(first.locator("#changes")).to_contain_text(re.compile("Acme.*Alarm.*BBB → BB.*Stage 1 → 2"))
    expect(region(first, "Under alarm")).to_contain_text(re.compile(r"1of 3 namesUSD 1\.00M"))
    expect(first.locator(".rows .row").first).to_contain_text(re.compile("New alarm.*Acme.*1,200.*/ BB"))

    row(first, "Acme").click()
    expect(first.locator(".notice.alarm")).to_contain_text("Acme is at 1,200 bp on 9 Apr 2024")
    for option in ("Log scale", "Peers"):
        first.get_by_role("button", name=option).click()
    expect(first.locator(".readings").first).to_contain_text(f"Peers{(120 + 60) / 2 + (len(DAYS) - 1) % 5} bp")
    first.get_by_role("button", name="Assign").click()
    first.get_by_label("Analyst").fill("analyst-2")
    first.get_by_label("Due").fill("2099-01-31")
    first.get_by_role("dialog").get_by_role("button", name="Assign").click()

    second = sign_in(APPROVER, width=390)
    expect(row(second, "Acme")).to_contain_text("analyst-2, due 31 Jan 2099")
    assert row(second, "Acme").bounding_box()["y"] < 860 / 2
    second.get_by_label("Search").fill("societe")
    expect(second.locator(".rows .row")).to_have_text([re.compile("Société Générale")])
    second.get_by_label("Search").fill("")
    second.get_by_label("Show").select_option("My names")
    expect(second.locator(".rows .row")).to_have_count(1)
    row(second, "Acme").click()
    act(second, "Dismiss", "A bad print")
    expect(first.locator(".notice.alarm")).to_contain_text("dismissed by analyst-2")

    send(cluster, alerts=[alert("worsened", on=99, episode=desk.row("Acme")["episodes"][0])])
    expect(second.locator(".notice.alarm")).to_contain_text("got worse after it was dismissed by analyst-2")
    first.keyboard.press("Escape")
    expect(row(first, "Acme")).to_contain_text("Worsened")
    go_to(second, "Book")
    expect(region(second, "Totals, USD").get_by_text("6,000,000")).to_be_in_viewport()


def test_the_month_end(bank, sign_in, tmp_path):
    def reported(*events):
        """The total ECL, by `cds-alarm report` on files."""
        for name, records in (("loans", LOANS), ("quotes", EARLIER), ("events", events)):
            (tmp_path / f"{name}.jsonl").write_text("".join(f"{json.dumps(each)}\n" for each in records))
        more = ("--events", tmp_path / "events.jsonl") if events else ()
        done = invoke("report", tmp_path / "loans.jsonl", tmp_path / "quotes.jsonl", "--as-of", MONTH_END, *more)
        return json.loads(done.stdout.splitlines()[-1])["ecl"]

    def expect_total(page, ecl):
        expect(region(page, "Totals, USD").get_by_role("row", name="Total")).to_contain_text(f"{ecl:,.0f}")

    cluster, desk = bank
    first, second = sign_in(ANALYST), sign_in(APPROVER)
    first.get_by_role("link", name="Month end, 31 Mar 2024").click()
    expect_total(first, before := reported())

    terms = {"stage": 2, "author": "analyst-1", "reason": "A covenant was breached", "expires": "2024-06-30"}
    override = {"time": MONTH_END, "entity": "Zenith", "instrument": "L3", "kind": "override", **terms}
    after = reported(override)
    first.locator("[data-key=L3]").get_by_role("button", name="Override").click()
    dialog = first.get_by_role("dialog")
    expect(dialog.get_by_role("status")).to_contain_text(f"(+{after - before:,.0f})")
    dialog.get_by_label("Reason").fill(terms["reason"])
    for expires in ("2099-12-31", terms["expires"]):
        dialog.get_by_label("Until").fill(expires)
        dialog.get_by_role("button", name="Override stage").click()
        if expires > terms["expires"]:
            expect(dialog.get_by_role("alert")).to_contain_text("92 days at most")
    expect(region(first, "Waiting for approval")).to_contain_text("another analyst approves")

    go_to(second, "Overrides")
    act(second, "Approve", "I have read the letter")
    expect(region(second, "Register")).to_contain_text(re.compile("In force.*analyst-1, approved by analyst-2"))
    expect_total(first, after)
    act(first, "Sign off", "March")
    act(second, "Approve", "Agreed to the ledger")
    expect(first.locator(".notice")).to_contain_text(re.compile("Signed off by analyst-2.*Nothing has been restated"))

    arrears = {"time": "2024-03-28", "entity": "Société Générale", "kind": "past-due", "days_past_due": 45}
    send(cluster, credit_events=[arrears])
    restated = reported(override, arrears)
    expect(region(first, "Restated since")).to_contain_text(re.compile(f"L2.*USD \\+{restated - after:,.0f}"))
    expect_total(first, after)
    with first.expect_download() as download:
        first.get_by_role("link", name="Workbook").click()
    download.value.save_as(tmp_path / "report.xlsx")
    assert any(after in line for line in openpyxl.load_workbook(tmp_path / "report.xlsx")["Totals"].values)
    first.get_by_role("button", name="Show the restated figures").click()
    expect_total(first, restated)

    go_to(second, "Watchlist")
    expect(row(second, "Zenith")).to_contain_text("Overridden")
    go_to(first, "Overrides")
    act(first, "Withdraw", "The covenant was waived")
    go_to(second, "Overrides")
    act(second, "Approve", "Seen")
    wait_until(lambda: "override:" not in str(desk.items("instruments", entity="Zenith")))
    go_to(second, "Audit")
    second.get_by_label("Who").fill("analyst-2")
    second.get_by_label("Action").select_option("Sign-off")
    expect(second.locator("tbody tr")).to_have_text([re.compile("Sign-off approved.*Agreed to the ledger")])
