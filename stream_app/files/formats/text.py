"""Bytes as text: the encoding, the line ends, and blocks of whole lines."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from functools import cached_property

from stream_app.errors import CannotRunError
from stream_app.files.formats.source import Source
from stream_app.files.report import Place

MAX_LINE = 4 << 20
UNDECODED = re.compile("[\udc80-\udcff]")  # How a byte that fits no character comes through.
UNDECODED_DETAIL = "it has bytes that are not in the encoding of the rest of the file; save the file as UTF-8"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]
_NON_ASCII_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][\x40-\xff]*")
_SAMPLE_WORDS = 2_000


def clean_text(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip("\0\ufeff\u200b \t").strip())


class TextFile:
    """A source's bytes as text. `encoding` is the user's choice, which counts only if the file is not Unicode."""

    def __init__(self, source: Source, place: Place, encoding: str | None) -> None:
        self._source = source
        self._place = place
        self._asked = encoding
        self._marked = _marked_encoding(source.start())
        try:
            b"\n\0\0\0".decode(encoding or "ascii")
        except (LookupError, UnicodeError):
            raise CannotRunError(f"--encoding {encoding} is not a known encoding; one is cp1252") from None

    def blocks(self, show_progress: bool = False, at_least: int = 0) -> Iterator[str]:
        """Whole lines, each ended by a line feed. All blocks but the last have about `at_least` characters or more."""
        rest = ""
        for text in self._decoded(show_progress):
            if len(rest := rest + text) < at_least:
                continue
            lines, end, rest = rest.rpartition("\n")
            if len(rest) > MAX_LINE:
                raise self._too_long()
            if end:
                yield lines + end
        if rest := rest.rstrip("\x1a"):  # DOS ends a file with it.
            yield rest.removesuffix("\n") + "\n"

    def whole(self, limit: int, what: str) -> str:
        """Raises FileError past `limit` characters. `what` names the kind of file in that message."""
        parts, size = [], 0
        for text in self._decoded(show_progress=False):
            parts.append(text)
            if (size := size + len(text)) > limit:
                raise self._place.error(f"{what} may have {limit >> 20} MiB at most")
        return "".join(parts)

    def start(self) -> str:
        return next(self._decoded(show_progress=False))

    def _too_long(self) -> CannotRunError:
        return self._place.error(f"a line is longer than the limit of {MAX_LINE:,} characters")

    def _decoded(self, show_progress: bool) -> Iterator[str]:
        newlines = io.IncrementalNewlineDecoder(None, translate=True)
        decoder, size = None, self._source.size
        try:
            for block, position in self._source.blocks():
                if decoder is None and (self._marked or not block.isascii()):
                    decoder = codecs.getincrementaldecoder(self._encoding)("surrogateescape")
                yield newlines.decode(decoder.decode(block) if decoder else block.decode("ascii"))
                if show_progress:
                    self._place.report.progress(f"Reading {self._source.name}", position, size)
            yield newlines.decode(decoder.decode(b"", True) if decoder else "", True)
        except UnicodeError as error:
            raise self._place.error(f"the text is not {self._encoding} ({error}): give --encoding") from None

    @cached_property
    def _encoding(self) -> str:
        if self._marked:
            return self._marked
        words = self._non_ascii_words()
        in_utf8 = sum(not UNDECODED.search(word.decode(errors="surrogateescape")) for word in words)
        if in_utf8 == len(words) or (not self._asked and in_utf8 >= len(words) / 2):
            return "utf-8"
        if self._asked:
            return self._asked
        encoding = _code_page(words)
        if encoding is None:
            raise self._place.error("the text is not UTF-8 and its code page is unclear: give --encoding, as in cp1251")
        example = words[0].decode(encoding, "replace")[:40]
        self._place.note(f"not UTF-8: read as {encoding}, which gives {example!r} (if that is wrong, give --encoding)")
        return encoding

    def _non_ascii_words(self) -> list[bytes]:
        words: list[bytes] = []
        cut = b""  # The word in which the last block ended.
        for block, _ in self._source.blocks():
            data = cut + block
            found = [] if data.isascii() else _NON_ASCII_WORD.findall(data)
            cut = found.pop() if found and data.endswith(found[-1]) else b""
            if len(cut) > 4 * MAX_LINE:
                raise self._too_long()
            words += found
            if len(words) >= _SAMPLE_WORDS:
                return words[:_SAMPLE_WORDS]
        return [*words, cut] if cut else words


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    sample = start[:400]
    for encoding, high, low in (("utf-16-le", sample[1::2], sample[::2]), ("utf-16-be", sample[::2], sample[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", start)
    try:
        return codecs.lookup(declared[1].decode()).name if declared and b"16" not in declared[1] else None
    except LookupError:
        return None


def _code_page(words: list[bytes]) -> str | None:
    """Western text has an accent here and there; other scripts have whole words of high bytes."""
    if sum(bool(re.search(rb"[\x80-\xff]{3}", word)) for word in words) <= len(words) / 4:
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best and best.coherence > 0.2 else None
