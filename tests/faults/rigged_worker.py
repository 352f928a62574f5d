"""The real worker with a fault built in: python -m tests.faults.rigged_worker FAULT[,FAULT] worker ..."""

import asyncio
import itertools
import os
import signal
import sys
import time
from collections import Counter

from aiokafka import AIOKafkaProducer

from stream_app.agents import role_process
from stream_app.agents.monitor.quote_intake import PolledQuotes
from stream_app.agents.runtime.changelog import Changelog
from stream_app.agents.runtime.group import Group
from stream_app.agents.runtime.output import Output
from stream_app.agents.staging.intakes import StagingIntake
from stream_app.agents.staging.processor import RouterProcessor
from stream_app.cli.main import main
from stream_app.kafka import outbox, reading
from stream_app.kafka.reading import read_from
from stream_app.staging.book import Book


def launcher(*faults):
    return ("-m", "tests.faults.rigged_worker", ",".join(faults))


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def fail():
    raise ZeroDivisionError("a fault in an agent")


def at_call(owner, name, nth, act, after=False, when=lambda *_: True):
    """Act before or after the nth call of a coroutine method, counting those for which `when` holds."""
    original, calls = getattr(owner, name), itertools.count(1)

    async def rigged(*arguments):
        due = when(*arguments) and next(calls) == nth
        if due and not after and (waiting := act()):
            await waiting
        result = await original(*arguments)
        if due and after:
            act()
        return result

    setattr(owner, name, rigged)


def writes_to(*suffixes):
    return lambda _, target, __: target.topic.endswith(suffixes)


def has_offsets_to_commit(group):
    return any(assignment.to_commit and assignment.to_commit.offset for assignment in group.assignments.values())


STEPS_OF_THE_COMMIT_ORDER = {
    "before-the-inbox": lambda: at_call(outbox, "send_all", 5, die, when=writes_to("-inbox")),
    "before-the-input-offset": lambda: at_call(Group, "commit", 3, die, when=has_offsets_to_commit),
    "before-the-events": lambda: at_call(outbox, "send_all", 2, die, when=writes_to(".alerts", ".stages")),
    "after-the-events": lambda: at_call(outbox, "send_all", 2, die, True, writes_to(".alerts", ".stages")),
    "before-the-state": lambda: at_call(Changelog, "write", 2, die),
    "inside-the-transaction": lambda: at_call(AIOKafkaProducer, "commit_transaction", 2, die),
    "after-the-state": lambda: at_call(Changelog, "write", 2, die, after=True),
}


def without_waiting_for_the_broker():
    """What stock Faust does: a send counts as done once it is queued."""

    def at_once(_):
        future = asyncio.get_running_loop().create_future()
        future.set_result({})
        return future

    outbox.Outbox.acknowledged = at_once


def with_a_stalled_alerts_topic():
    """The first alert hangs in the producer for three seconds, and then the process is killed."""

    async def stall():
        await asyncio.sleep(3)
        die()

    at_call(outbox, "send_all", 1, stall, when=writes_to(".alerts"))


def dying_after_a_first_relay():
    """The router's first message reaches the book, and no other does."""
    original = RouterProcessor._send

    async def send(router, *arguments):
        await original(router, *arguments)
        await router.worker.outbox.acknowledged()
        die()

    RouterProcessor._send = send


def with_slow_instruments():
    """As if each had years of history to go through."""
    original, runs, delays = Book.apply, Book.runs.fget, Counter()

    def slowly(book, events, *arguments):
        for _ in events:
            time.sleep(0.5)
            delays[book] += 1
        return original(book, events, *arguments)

    Book.apply, Book.runs = slowly, property(lambda book: runs(book) + delays[book])


def with_slow_checks():
    """As if each record were a swap curve that is hard to fit."""
    original = StagingIntake.handle

    def slowly(*arguments):
        time.sleep(0.1)
        original(*arguments)

    StagingIntake.handle = slowly


def with_a_slow_recovery():
    """As if there were gigabytes of state: ten seconds each of reading it and of unpacking it."""

    async def read_slowly(*arguments):
        async for records in read_from(*arguments):
            for _ in range(10):
                await asyncio.sleep(1)
                yield records

    reading.read_from = read_slowly
    at_call(RouterProcessor, "restore", 1, lambda: asyncio.sleep(10))


def freezing_before_an_alarm():
    original = Output.send

    def send(output, event, key):
        if getattr(event, "kind", None) == "raised":
            Output.send = original
            print("freezing", flush=True)
            os.kill(os.getpid(), signal.SIGSTOP)
        return original(output, event, key)

    Output.send = send


def without_reading_back():
    original = Output.read_back

    async def forgetful(output, written):
        await original(output, written)
        output.caught_up()

    Output.read_back = forgetful


FAULTS = {
    **STEPS_OF_THE_COMMIT_ORDER,
    "exception": lambda: at_call(PolledQuotes, "wait_for_curves", 20, fail),
    "hang": lambda: at_call(PolledQuotes, "wait_for_curves", 20, lambda: asyncio.sleep(3_600)),
    "freeze-before-the-state": lambda: at_call(Changelog, "write", 5, lambda: os.kill(os.getpid(), signal.SIGSTOP)),
    "after-a-first-relay": dying_after_a_first_relay,
    "slow-instruments": with_slow_instruments,
    "slow-checks": with_slow_checks,
    "slow-recovery": with_a_slow_recovery,
    "freeze-before-an-alarm": freezing_before_an_alarm,
    "stalled-alerts": with_a_stalled_alerts_topic,
    "no-fork": lambda: setattr(role_process, "CAN_FORK", False),
    "no-waiting": without_waiting_for_the_broker,
    "no-reading-back": without_reading_back,
}

if __name__ == "__main__":
    for fault in sys.argv.pop(1).split(","):
        FAULTS[fault]()
    main()
