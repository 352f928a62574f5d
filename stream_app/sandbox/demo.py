"""Feeds the stack, from files or from the simulated market, and passes on what comes out."""

import asyncio
import signal
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from itertools import islice
from typing import Protocol, TypeVar

import aiohttp

from stream_app.desk.access import LOCAL_USER
from stream_app.errors import CannotRunError
from stream_app.events.alert import Alert
from stream_app.events.codec import decoder_for
from stream_app.events.fields import Event
from stream_app.events.firm import Firm
from stream_app.events.rejection import Rejection
from stream_app.kafka.admin import ensure_topics
from stream_app.kafka.publisher import Publisher, open_publisher
from stream_app.kafka.reading import read_from
from stream_app.kafka.topics import Topic
from stream_app.sandbox.market import TICK_HOURS, SimulatedMarket
from stream_app.sandbox.names import ANALYSTS, NAMES, SUBSIDIARY
from stream_app.sandbox.paths import ScriptedMove
from stream_app.sandbox.portfolio import entities, portfolio_events
from stream_app.sandbox.stack import LONGEST_OVERRIDE_DAYS, Stack, start_stack, until_ready
from stream_app.settings import Settings

HISTORY_DAYS = 110
LIVE_DAYS = 720
SECONDS_A_DAY = 1.5
PROPOSAL_DAY = 5
SCARE = ScriptedMove("scare", start=4, name=len(NAMES) - 1)
_FIRST_DAYS = SCARE.start + 1
MOST_EVENTS = 2_000_000  # The embedded broker holds them all in memory, and all that they give rise to.

E = TypeVar("E", bound=Event)


class Screen(Protocol):
    def note(self, text: str) -> None: ...
    def alert(self, alert: Alert) -> None: ...
    def rejection(self, rejection: Rejection) -> None: ...


def events_for_demo(events: Iterable[Event]) -> list[Event]:
    taken = list(islice(events, MOST_EVENTS + 1))
    if len(taken) > MOST_EVENTS:
        raise CannotRunError(f"the demo takes up to {MOST_EVENTS:,} events. Use `replay`, or `publish` to Kafka")
    if not taken:
        raise CannotRunError("the files hold nothing that can be used")
    return taken


async def run_demo(settings: Settings, events: Sequence[Event] | None, screen: Screen) -> None:
    """Runs until SIGINT, SIGTERM or SIGHUP, or fails when a child ends. Without `events`, simulates a market."""
    task = asyncio.ensure_future(_run(settings, events, screen))
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with suppress(asyncio.CancelledError):
        await task


async def _run(settings: Settings, events: Sequence[Event] | None, screen: Screen) -> None:
    screen.note("Starting a broker, Redis, a worker and the desk.")
    with start_stack(settings) as stack:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(stack.watch())
                await ensure_topics(stack.cluster)
                tasks.create_task(_follow(stack, Topic.ALERTS, Alert, screen.alert))
                tasks.create_task(_follow(stack, Topic.REJECTED, Rejection, screen.rejection))
                tasks.create_task(_announce(stack, screen))
                async with open_publisher(stack.cluster) as publisher:
                    if events is None:
                        await _simulate(stack, publisher, screen)
                    else:
                        screen.note(f"Sent {await publisher.publish(events):,} events.")
        except ExceptionGroup as failures:
            stack.check()  # A child's end explains more than the errors that follow from it.
            raise failures.exceptions[0] from None


async def _follow(stack: Stack, topic: Topic, kind: type[E], show: Callable[[E], None]) -> None:
    partitions = (await ensure_topics(stack.cluster, [topic]))[topic]
    async for records in read_from(stack.cluster, dict.fromkeys(partitions, 0), follow=True):
        for record in records:
            show(decoder_for(kind).decode(record.value))


async def _announce(stack: Stack, screen: Screen) -> None:
    for url in (stack.worker_url, stack.desk_url):  # A desk without its worker would open on a red banner.
        await until_ready(url)
    notifier = f"CDS_ALARM_NOTIFY__HISTORY_AFTER_H=1000000 cds-alarm notifier --broker {stack.cluster.brokers}"
    screen.note(
        f"Desk:   {stack.desk_url}\nBroker: {stack.cluster.brokers}\n"
        "Overrides need a second analyst's approval; change between the two at the top of the page.\n"
        f"Dates in the past page nobody. To be paged all the same: {notifier} --webhook URL\n"
        "Ctrl-C stops everything."
    )


async def _simulate(stack: Stack, publisher: Publisher, screen: Screen) -> None:
    yesterday = datetime.now(UTC).date() - timedelta(days=1)
    market = SimulatedMarket(yesterday, HISTORY_DAYS + LIVE_DAYS, calm_days=HISTORY_DAYS, early=[SCARE])
    screen.note(
        f"Simulating {len(market.names)} invented names: history up to {market.dates[HISTORY_DAYS - 1]}, "
        f"then a day every {SECONDS_A_DAY:g} s."
    )
    # The first days go ahead, so that their alarm does not wait for the rest to be read and priced.
    # Not so the firm: its quotes take a detour, so a series begun now would seem silent while the rest passes.
    first, rest = _history(market, range(_FIRST_DAYS)), _history(market, range(_FIRST_DAYS, HISTORY_DAYS))
    await publisher.publish([*entities(market), *(event for event in first if not isinstance(event, Firm))])
    await until_ready(stack.worker_url)
    await asyncio.sleep(SECONDS_A_DAY)
    await publisher.publish([*(event for event in first if isinstance(event, Firm)), *rest])
    proposed = False
    for day in range(HISTORY_DAYS, len(market.dates)):
        await publisher.publish(portfolio_events(market, day, HISTORY_DAYS))
        if not proposed and day >= HISTORY_DAYS + PROPOSAL_DAY:
            proposed = await _propose_an_override(stack, market.dates[day])
        for ticks in market.ticks(day):
            await asyncio.gather(publisher.publish(ticks), asyncio.sleep(SECONDS_A_DAY / len(TICK_HOURS)))
    screen.note("The simulated market has reached the present and stops. The desk stays up until Ctrl-C.")


def _history(market: SimulatedMarket, days: range) -> list[Event]:
    return [e for day in days for e in (*market.closing_events(day), *portfolio_events(market, day, HISTORY_DAYS))]


async def _propose_an_override(stack: Stack, today: date) -> bool:
    """As the second analyst, so that the first has something to approve. False while the desk is not that far."""
    terms = {"entity": SUBSIDIARY, "stage": 1, "reason": "Its loan is secured on its own contracts, not the airline's."}
    expires = (today + timedelta(LONGEST_OVERRIDE_DAYS - 30)).isoformat()
    with suppress(aiohttp.ClientError):
        async with aiohttp.ClientSession(headers={"Cookie": f"{LOCAL_USER}={ANALYSTS[1]}"}) as session:
            return (await session.post(f"{stack.desk_url}/api/v1/overrides", json=terms | {"expires": expires})).ok
    return False
