"""Gets the monitor its machine code: from the cache, or from a child process that compiles it while the worker runs."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager

import numpy as np
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from stream_app.agents.monitor.directory import Directory
from stream_app.agents.runtime.tasks import end, spawn
from stream_app.compiled import Way, keeping_to_python, running_as, uncached_calls
from stream_app.compiled.background import start_compiler
from stream_app.detection.replay import Replay
from stream_app.events.codec import encode
from stream_app.events.curve import Curve, CurvePoint
from stream_app.events.quote import Quote
from stream_app.events.share_price import SharePrice
from stream_app.kafka.record_batches import columns_in
from stream_app.pricing.curve_book import CurveBook
from stream_app.pricing.pricer import Pricer
from stream_app.settings import Settings

log = logging.getLogger(__name__)

_MOST_INTERPRETED_QUOTES = 20_000  # Some seconds' work for Python. Much more at once would cost us our partitions.


class WarmUp:
    """Until the machine code is loaded, a worker interprets what comes a little at a time, and lets a backlog wait."""

    def __init__(self, compiling: asyncio.Task[None] | None = None) -> None:
        self._compiling = compiling

    async def admit(self, quotes: int, note_waiting: Callable[[], None]) -> None:
        """Returns when the worker may take on so many quotes at once. Calls `note_waiting` each second till then."""
        if not (compiling := self._compiling) or compiling.done():
            return
        if quotes <= _MOST_INTERPRETED_QUOTES:
            await asyncio.wait([compiling], timeout=0.001)  # So that heartbeats go out between two interpreted steps.
            return
        while not compiling.done():
            await asyncio.wait([compiling], timeout=1)
            note_waiting()


@asynccontextmanager
async def warming_up(settings: Settings) -> AsyncIterator[WarmUp]:
    """Loads what is cached before it goes on. If some is not, it goes on at once."""
    await asyncio.to_thread(warm_up, settings, "python")
    if not uncached_calls():
        await asyncio.to_thread(warm_up, settings)
        yield WarmUp()
        return
    log.info("compiling the detector, which takes about half a minute; a large backlog waits for that")
    with ExitStack() as interpreting:
        interpreting.enter_context(keeping_to_python())
        compiling = spawn(_compile_and_load(settings))
        compiling.add_done_callback(lambda _: interpreting.close())
        try:
            yield WarmUp(compiling)
        finally:
            await end(compiling)


async def _compile_and_load(settings: Settings) -> None:
    compiler = start_compiler()
    try:
        if code := await asyncio.to_thread(compiler.wait):
            log.warning("the compiler's process ended with code %d; compiling in the worker", code)
    finally:
        compiler.kill()
    await asyncio.to_thread(warm_up, settings)
    log.info("the detector is compiled")


def warm_up(settings: Settings, way: Way = "machine code") -> None:
    """Calls each compiled function of the monitor once."""
    with running_as(way):
        _watch_one_name(settings)


def _watch_one_name(settings: Settings) -> None:
    curves = CurveBook()  # A new curve each time, so that no contract on it is remembered.
    curves.add(Curve(time="2020-01-01", currency="USD", kind="zero", points=[CurvePoint(tenor="5Y", rate_pct=2)]))
    pricer = Pricer(curves, settings.pricing)
    quotes = [
        encode(quote)
        for day in ("2020-01-02", "2020-01-03")
        for quote in (
            Quote(time=day, entity="A", tenor="1Y", spread_bp=80),
            Quote(time=day, entity="A", tenor="5Y", upfront_pct=1, coupon_bp=100),
            Quote(time=day, entity="A", currency="EUR", spread_bp=80),
        )
    ]
    builder, directory = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1 << 20), Directory(1)
    for offset, quote in enumerate(quotes):
        builder.append(offset, 0, None, quote, [])
    records = columns_in([memoryview(builder.build())], 0)
    assert records
    batch, _ = directory.decoder.decode(records.values, records.offsets)
    directory.unpack(*directory.pack(batch.rows, np.arange(len(batch))))
    replay = Replay(settings.detection, pricer, signals=True)
    replay.add_facts([SharePrice(time="2020-01-02", entity="A", price=10)])
    replay.feed(pricer.price(batch)[0])
    replay.finish()
    replay.monitor.changed_state()
