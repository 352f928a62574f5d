"""Events in JSON Lines, or in one JSON array. They are held to the same rules as on a topic."""

from collections.abc import Collection, Iterable, Iterator
from itertools import chain

import msgspec

from stream_app.errors import InvalidEventError
from stream_app.events.codec import decode, decoder_for
from stream_app.events.coercion import coerce_json
from stream_app.events.fields import Event
from stream_app.events.quote import Quote
from stream_app.files.formats.delimited import is_comment
from stream_app.files.formats.text import MAX_LINE, UNDECODED, UNDECODED_DETAIL, TextFile
from stream_app.files.kinds import MARKS, NOUNS, kind_with
from stream_app.files.quotes.columns import QuoteColumns, columns_of
from stream_app.files.quotes.series_names import SeriesNames
from stream_app.files.report import Place

MAX_DOCUMENT = 64 << 20
_OTHER_MARKS = [f'"{mark}"' for kind, marks in MARKS.items() if kind is not Quote for mark in marks]
_decode_fields = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


def is_json(start: str) -> bool:
    """A first line that was cut off must not hide it."""
    lines = [line.lstrip() for line in start.split("\n", 20)[:20] if line.strip() and not is_comment(line)]
    first = "".join(lines[:2]).replace(" ", "")
    return first.startswith(("{", "[{", "[]")) or any(line.startswith('{"') for line in lines)


def records_in(blocks: Iterable[str], place: Place, first: int = 1) -> Iterator[tuple[int, bytes]]:
    """Each line's number and bytes, without empty lines and comments. One in another encoding is a bad row."""
    for row, line in enumerate(chain.from_iterable(block.split("\n")[:-1] for block in blocks), first):
        if UNDECODED.search(line):
            place.reject(row, "encoding", UNDECODED_DETAIL)
        elif line.strip() and not is_comment(line):
            yield row, line.lstrip("\ufeff").encode()


class JsonLines:
    def __init__(self, text: TextFile, place: Place, wanted: Collection[type[Event]], names: SeriesNames) -> None:
        self._text, self._place, self._wanted, self._names = text, place, wanted, names
        self._kind = next(iter(wanted))  # For a record that has no mark: that of the one before it.

    def read(self) -> Iterator[QuoteColumns | tuple[int, Event]]:
        number = 1
        for block in self._blocks():
            count = block.count("\n")
            if quotes := self._only_quotes(block, count):
                yield columns_of(self._place, self._names, range(number, number + count), quotes)
            else:
                events = list(self._line_by_line(block, number))
                yield from ((row, event) for row, event in events if not isinstance(event, Quote))
                if numbered := {row: event for row, event in events if isinstance(event, Quote)}:
                    yield columns_of(self._place, self._names, list(numbered), list(numbered.values()))
            number += count

    def _blocks(self) -> Iterator[str]:
        start = self._text.start().lstrip()
        if not start.startswith("[") and start.partition("\n")[0].strip() != "{":
            return self._text.blocks(show_progress=True)
        document = self._text.whole(MAX_DOCUMENT, "a JSON document that is not JSON Lines")
        try:
            items = msgspec.json.decode(document if start[0] == "[" else f"[{document}]", type=list[msgspec.Raw])
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise self._place.error(f"neither JSON Lines nor one JSON document: {error}") from None
        self._place.note("one JSON document, so a row number here counts its items")
        return iter(["".join(bytes(item).decode().replace("\n", " ") + "\n" for item in items)])

    def _only_quotes(self, block: str, count: int) -> list[Quote] | None:
        """The usual block, at one go."""
        if Quote not in self._wanted:
            return None
        try:
            quotes: list[Quote] = decoder_for(Quote).decode_lines(block)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            return None
        priced = block.count('"spread_bp"') == count or not any(mark in block for mark in _OTHER_MARKS)
        return quotes if priced and len(quotes) == count else None

    def _line_by_line(self, block: str, number: int) -> Iterator[tuple[int, Event]]:
        for row, record in records_in([block], self._place, number):
            try:
                if (kind := _kind_of(record) or self._kind) in self._wanted:
                    self._kind = kind
                    yield row, _decoded(record, kind)
                else:
                    self._place.passed_over[NOUNS[kind]] += 1
            except InvalidEventError as error:
                self._place.reject(row, error.reason, error.detail)


def _decoded(record: bytes, kind: type[Event]) -> Event:
    """As on a topic, a time may be a number and a number a string."""
    try:
        return decode(record, kind, MAX_LINE)
    except InvalidEventError:
        return decode(coerce_json(record, kind, MAX_LINE), kind, MAX_LINE)


def _kind_of(record: bytes) -> type[Event] | None:
    try:
        return kind_with(_decode_fields(record))
    except (msgspec.DecodeError, RecursionError):
        return None
