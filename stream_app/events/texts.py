"""Many byte strings in one buffer, and a dictionary for them that compiled code can use."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from stream_app.arrays import Bytes, Integers
from stream_app.compiled import compiled, inner, wrapped

WORD = 8
PADDING = bytes(WORD)
UNKNOWN = -1

_START, _LENGTH, _ID = range(3)  # The columns of a slot. An empty slot has the length -1.
_MIXER = 0x2545F4914F6CDD1D


class Texts(NamedTuple):
    """`data` ends in `PADDING`, so that a whole word can be read at any place in a text."""

    data: Bytes
    starts: Integers
    ends: Integers

    @classmethod
    def of(cls, texts: Sequence[bytes]) -> Self:
        sizes = np.fromiter(map(len, texts), np.int64, len(texts))
        return cls(padded(*texts), (ends := sizes.cumsum()) - sizes, ends)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        data, starts, ends = map(np.concatenate, zip(*parts, strict=True))
        moves = np.cumsum([0, *(len(part.data) for part in parts[:-1])]).repeat([len(part.ends) for part in parts])
        return cls(data, starts + moves, ends + moves)

    def at(self, i: int) -> bytes:
        return self.data[self.starts[i] : self.ends[i]].tobytes()


def padded(*parts: bytes | memoryview) -> Bytes:
    return np.frombuffer(bytearray().join([*parts, PADDING]), np.uint8)


@inner(inline=True)
def byte(data: Bytes, at: int) -> int:
    return int(np.int64(data[np.uintp(at)]))  # An index that might be negative takes half as long again.


@inner(inline=True)
def word(data: Bytes, at: int) -> int:
    """Eight bytes as one number, the first lowest. The compiler makes one instruction of it."""
    value = 0
    for i in range(WORD):
        value |= byte(data, at + i) << 8 * i
    return wrapped(value)


@inner(inline=True)
def _word_of(data: Bytes, at: int, left: int) -> int:
    """As `word`, of a text that has only `left` bytes more."""
    return word(data, at) if left >= WORD else word(data, at) & (1 << 8 * left) - 1


@inner(inline=True)
def are_equal(one: Bytes, at: int, other: Bytes, other_at: int, length: int) -> bool:
    done = 0
    while done < length and _word_of(one, at + done, length - done) == _word_of(other, other_at + done, length - done):
        done += WORD
    return done >= length


@inner(inline=True)
def append(out: Bytes, used: int, data: Bytes, at: int, end: int) -> int:
    """Copies whole words, so `out` needs room for one more. Gives the new `used`."""
    done = 0
    while done < end - at:
        value = word(data, at + done)
        for i in range(WORD):
            out[np.uintp(used + done + i)] = value >> 8 * i & 0xFF
        done += WORD
    return used + end - at


@inner(inline=True)
def _slot_of(data: Bytes, at: int, length: int, slots: Integers, kept: Bytes) -> int:
    """The slot that holds this text, or else the empty one where it belongs."""
    code, done = length, 0
    while done < length:
        code = wrapped((code ^ _word_of(data, at + done, length - done)) * _MIXER)
        code, done = code ^ code >> 32, done + WORD
    slot = wrapped(code * _MIXER) >> 32 & len(slots) - 1
    while slots[slot, _LENGTH] >= 0:
        if slots[slot, _LENGTH] == length and are_equal(data, at, kept, slots[slot, _START], length):
            break
        slot = slot + 1 & len(slots) - 1
    return slot


@compiled(each_us=40, of="ids")
def _look_up(data: Bytes, starts: Integers, ends: Integers, slots: Integers, kept: Bytes, ids: Integers) -> int:
    """Gives the number of texts that it did not find."""
    missing = 0
    for i in range(len(ids)):
        slot = _slot_of(data, starts[i], ends[i] - starts[i], slots, kept)
        ids[i] = slots[slot, _ID]
        missing += slots[slot, _LENGTH] < 0
    return missing


@compiled(each_us=40)
def _place(entries: Integers, slots: Integers, kept: Bytes) -> None:
    for i in range(len(entries)):
        slot = _slot_of(kept, entries[i, _START], entries[i, _LENGTH], slots, kept)
        for column in range(3):
            slots[slot, column] = entries[i, column]


class TextIds:
    """Remembers what `id_of` said of each text, for up to `most` texts. An answer of UNKNOWN is not remembered."""

    def __init__(self, id_of: Callable[[bytes], int], most: int) -> None:
        self._id_of, self._most = id_of, most
        self._slots = np.full((64, 3), UNKNOWN)
        self._kept = np.zeros(WORD, np.uint8)
        self._count = self._used = 0

    def __call__(self, texts: Texts) -> Integers:
        ids = np.empty(len(texts.starts), np.int64)
        if _look_up(*texts, self._slots, self._kept, ids):
            missing = (ids == UNKNOWN).nonzero()[0]
            spelt = list(map(texts.at, missing.tolist()))
            found = {text: self._id_of(text) for text in dict.fromkeys(spelt)}
            ids[missing] = list(map(found.__getitem__, spelt))
            if self._count < self._most:
                self._keep({text: number for text, number in found.items() if number != UNKNOWN})
        return ids

    def _keep(self, ids: dict[bytes, int]) -> None:
        data, starts, ends = Texts.of(list(ids))
        if self._used + len(data) > len(self._kept):
            self._kept = np.resize(self._kept, 2 * (self._used + len(data)))
        self._kept[self._used : self._used + len(data)] = data
        entries = np.column_stack([self._used + starts, ends - starts, np.fromiter(ids.values(), np.int64)])
        self._used, self._count = self._used + len(data) - WORD, self._count + len(ids)
        if 2 * self._count > len(self._slots):  # A fuller table is slow to search.
            entries = np.concatenate([self._slots[self._slots[:, _LENGTH] >= 0], entries])
            self._slots = np.full((2 << self._count.bit_length(), 3), UNKNOWN)
        _place(entries, self._slots, self._kept)
