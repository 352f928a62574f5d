"""Files of quotes and curves, read and priced."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial

from stream_app.events.batch import PricingFlag, QuoteBatch
from stream_app.files.reader import Input, Reader
from stream_app.pricing.curve_book import CurveBook
from stream_app.pricing.pricer import Pricer
from stream_app.pricing.settings import PricingSettings


def priced_quotes(
    reader: Reader, quotes: Iterable[Input], curves: Iterable[Input] | None, settings: PricingSettings
) -> tuple[Pricer, Iterator[QuoteBatch]]:
    """A pricer that knows the curves, and the quotes that it could price, in time order. The rest are reported."""
    book = CurveBook()
    has_curves = bool(reader.curves(curves or (), build=partial(book.add, now=reader.options.now)))
    pricer = Pricer(book, settings)

    def batches() -> Iterator[QuoteBatch]:
        for batch in reader.quotes(quotes):
            priced, refusals = pricer.price(batch)
            reader.report.refuse(refusals)
            if has_curves:
                reader.report.tallies.update(_count_curve_gaps(priced, settings.stale_curve_days))
            if len(priced):
                yield priced

    return pricer, batches()


def _count_curve_gaps(batch: QuoteBatch, stale_days: int) -> Counter[str]:
    """How many quotes of each currency had no curve, or an old one."""
    counts: Counter[str] = Counter()
    for flag, what in (
        (PricingFlag.NO_CURVE, "with no curve of their currency and time"),
        (PricingFlag.STALE_CURVE, f"priced on a curve over {stale_days} days old"),
    ):
        for label, count in Counter(batch.rows["label"][batch.rows["flags"] & flag.value > 0].tolist()).items():
            counts[f"{batch.labels[label].currency} quotes {what}"] += count
    return counts
