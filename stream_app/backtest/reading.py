"""The quotes, ratings and share prices that the detector is given, read from files."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice

from stream_app.downgrade.facts import Fact
from stream_app.events.batch import QuoteBatch
from stream_app.events.credit_event import CreditEvent
from stream_app.files.priced_quotes import priced_quotes
from stream_app.files.reader import Input, Reader
from stream_app.pricing.pricer import Pricer
from stream_app.pricing.settings import PricingSettings


def quotes_and_facts(
    reader: Reader,
    quotes: Iterable[Input],
    curves: Iterable[Input] | None,
    read_events: Callable[[], Iterable[CreditEvent]],
    shares: Iterable[Input] | None,
    pricing: PricingSettings,
) -> tuple[Pricer, Iterator[QuoteBatch], list[Fact]]:
    """As `priced_quotes`, with the credit events, the share prices, and the firms that are among the quotes.

    The reader's report gets a note if the events or the prices are all of names that are not quoted.
    """
    pricer, batches = priced_quotes(reader, quotes, curves, pricing)
    first = list(islice(batches, 1))  # With it, every file of quotes has been read.
    # These are read last, so that a name goes by the spelling of its quotes, as it does in the stream.
    given: dict[str, list[Fact]] = {"credit events": [*read_events()], "share prices": [*reader.shares(shares or ())]}
    quoted = {batch.labels[i].entity for batch in first for i in range(len(batch.labels))}
    for kind, facts in given.items():
        if facts and quoted and quoted.isdisjoint(fact.entity for fact in facts):
            reader.report.notes.append(
                f"the {kind} are not used: none is of a quoted name. They have {facts[0].entity!r}, for one, "
                f"and the quotes {min(quoted)!r}"
            )
    return pricer, chain(first, batches), [*chain(*given.values()), *reader.firms()]
