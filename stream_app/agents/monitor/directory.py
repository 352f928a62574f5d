"""The labels that a worker has seen, shared by its intakes and processors.

Label ids mean something in this process only. So the inbox and the changelog hold quotes with a list of their labels,
each packed by itself. The list is MessagePack, but compiled code writes and reads it: it may have an item a quote.
"""

import msgspec
import numpy as np

from stream_app.arrays import Bytes, Integers, Rows
from stream_app.compiled import compiled
from stream_app.errors import CannotRunError
from stream_app.events.batch import QUOTE
from stream_app.events.labels import MAX_LABELS, Label, Labels, PerLabel, normalise
from stream_app.events.quote_json import QuoteDecoder
from stream_app.events.texts import WORD, TextIds, Texts, append, byte, padded
from stream_app.kafka.outbox import partition_of

_pack = msgspec.msgpack.Encoder().encode
_unpack = msgspec.msgpack.Decoder(Label).decode

_ARRAY_16, _ARRAY_32, _BYTES_8, _BYTES_16 = 0xDC, 0xDD, 0xC4, 0xC5  # MessagePack's marks.
NO_LABELS = msgspec.Raw(_pack([]))


class Directory:
    def __init__(self, partitions: int) -> None:
        self.partitions = partitions
        self.labels = Labels()
        self.decoder = QuoteDecoder(self.labels)
        self.owner = PerLabel(lambda label: partition_of(label.entity, partitions))
        self._ids = TextIds(lambda packed: self.labels.number(normalise(_unpack(packed))), MAX_LABELS)
        self._items = bytearray(WORD)  # Each label as an item of the list, in the order of the ids.
        self._edges = np.zeros(1, np.int64)
        self._places = np.zeros(0, np.int64)  # By id, its place in the list that is being written, or -1.

    def pack(self, rows: Rows, which: Integers) -> tuple[msgspec.Raw, bytes]:
        """The labels of the rows at these places, and those rows with `label` counting in that list."""
        if new := [_pack(_pack(self.labels[i])) for i in range(len(self._places), len(self.labels))]:
            self._items[-WORD:] = b"".join([*new, bytes(WORD)])
            self._edges = np.append(self._edges, self._edges[-1] + np.cumsum(list(map(len, new))))
            self._places = np.full(len(self.labels), -1)
        numbered, ids = np.empty(len(which), QUOTE), np.empty(len(which), np.int64)
        count, size = _number_labels(which, rows, numbered, self._edges, self._places, ids)
        items = np.empty(size + WORD, np.uint8)
        _join_items(ids[:count], np.frombuffer(self._items, np.uint8), self._edges, items)
        return msgspec.Raw(b"%c%b%b" % (_ARRAY_32, count.to_bytes(4), items[:size].tobytes())), numbered.tobytes()

    def unpack(self, labels: msgspec.Raw, numbered: bytes) -> Rows:
        rows, items = np.frombuffer(bytearray(numbered), QUOTE), padded(memoryview(labels))
        starts, ends = np.empty((2, len(rows)), np.int64)
        if (count := _find_items(starts, ends, items)) < 0:
            raise CannotRunError("a list of labels was not written by cds-alarm. Only workers may write to the inbox")
        rows["label"] = self._ids(Texts(items, starts[:count], ends[:count]))[rows["label"]]
        return rows


@compiled(each_us=3)
def _number_labels(
    which: Integers, rows: Rows, out: Rows, edges: Integers, places: Integers, ids: Integers
) -> tuple[int, int]:
    """Lists the rows' labels in `ids`, and copies the rows, which then count in that. Gives its length and size."""
    count = size = 0
    for i in range(len(which)):
        out[i] = rows[which[i]]
        label = out[i]["label"]
        if places[label] < 0:
            places[label], ids[count] = count, label
            count, size = count + 1, size + edges[label + 1] - edges[label]
        out[i]["label"] = places[label]
    for i in range(count):
        places[ids[i]] = -1
    return count, size


@compiled(each_us=40)
def _join_items(ids: Integers, items: Bytes, edges: Integers, out: Bytes) -> None:
    used = 0
    for label in ids:
        used = append(out, used, items, edges[label], edges[label + 1])


@compiled(each_us=3)
def _find_items(starts: Integers, ends: Integers, items: Bytes) -> int:
    """Gives the length of the list, or -1 if it is too long or is not one of packed labels."""
    at, count = 5 if byte(items, 0) == _ARRAY_32 else 3 if byte(items, 0) == _ARRAY_16 else 1, 0
    while at < len(items) - WORD:
        if count == len(starts) or byte(items, at) not in (_BYTES_8, _BYTES_16):
            return -1
        is_short = byte(items, at) == _BYTES_8
        starts[count] = at + 2 if is_short else at + 3
        at = starts[count] + (byte(items, at + 1) if is_short else 256 * byte(items, at + 1) + byte(items, at + 2))
        ends[count], count = at, count + 1
    return count if at == len(items) - WORD else -1
