"""Many JSON quotes into one batch."""

import numpy as np

from stream_app.arrays import Integers
from stream_app.compiled import is_keeping_to_python
from stream_app.errors import InvalidEventError
from stream_app.events.batch import PRICE_FIELDS, QUOTE, RAW_QUOTE, QuoteBatch, Refusal, batch_columns, batch_quotes
from stream_app.events.codec import decode
from stream_app.events.coercion import coerce_json
from stream_app.events.labels import MAX_LABELS, Labels, normalise, spelling_of
from stream_app.events.quote import Quote
from stream_app.events.quote_scan import members_of, scan_quotes
from stream_app.events.texts import UNKNOWN, TextIds, Texts
from stream_app.events.times import NOT_A_TIME


class QuoteDecoder:
    """Valid quotes take the compiled scan. The rest are decoded one by one, which also says what is wrong."""

    def __init__(self, labels: Labels) -> None:
        self.labels = labels
        self._ids = TextIds(self._label_id, MAX_LABELS)

    def decode(self, values: Texts, origins: Integers, now: int | None = None) -> tuple[QuoteBatch, list[Refusal]]:
        """The valid quotes as a batch, and why the others were left out. `origins` must rise."""
        if is_keeping_to_python():  # msgspec is far quicker than the scan is when interpreted.
            return self.decode_each(values, origins, now)
        times, table, labels = scan_quotes(values)
        ids = self._ids(labels).astype(np.int32)
        usual = (times != NOT_A_TIME) & (ids != UNKNOWN)
        which = slice(None) if (all_usual := usual.all()) else usual
        prices = dict(zip(PRICE_FIELDS, table[:, which], strict=True))
        batch, refusals = batch_columns(origins[which], times[which], ids[which], prices, self.labels, now)
        if all_usual:
            return batch, refusals
        others, more = self.decode_each(
            Texts(values.data, values.starts[~usual], values.ends[~usual]), origins[~usual], now
        )
        places = batch.rows["origin"].searchsorted(others.rows["origin"])
        rows = np.insert(batch.rows.view(RAW_QUOTE), places, others.rows.view(RAW_QUOTE)).view(QUOTE)
        return QuoteBatch(self.labels, rows), sorted(refusals + more)

    def decode_each(self, values: Texts, origins: Integers, now: int | None = None) -> tuple[QuoteBatch, list[Refusal]]:
        quotes, kept, malformed = [], [], []
        for i, origin in enumerate(origins.tolist()):
            try:
                quotes.append(decode(coerce_json(values.at(i), Quote), Quote))
                kept.append(origin)
            except InvalidEventError as error:
                malformed.append(Refusal(origin, error.reason, error.detail))
        batch, invalid = batch_quotes(quotes, self.labels, kept, now)
        return batch, sorted(malformed + invalid)

    def _label_id(self, label: bytes) -> int:
        try:
            return self.labels.number(normalise(spelling_of(decode(b'{"time":""%b}' % members_of(label), Quote))))
        except InvalidEventError:
            return UNKNOWN
