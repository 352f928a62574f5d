"""The bytes of a file or of standard input, gzipped or not, which can be read as often as inference needs."""

import gzip
import lzma
import shutil
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from stream_app.errors import CannotRunError
from stream_app.files.refusal import FileError

BLOCK_BYTES = 1 << 18


@dataclass(frozen=True, slots=True)
class Source:
    name: str
    stem: str  # The name without folder and extensions.
    path: Path
    member: tuple[zipfile.ZipFile, zipfile.ZipInfo] | None = None  # Set for a file in the zip archive at `path`.

    @property
    def size(self) -> int:
        return self.member[1].file_size if self.member else self.path.stat().st_size

    def blocks(self) -> Iterator[tuple[bytes, int]]:
        """Each block, with the position reached in the file as it is stored."""
        try:
            with self._open() as stored:
                content = gzip.GzipFile(fileobj=stored) if stored.peek(2)[:2] == b"\x1f\x8b" else stored
                while block := content.read(BLOCK_BYTES):
                    yield block, stored.tell()
        except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, lzma.LZMAError, RuntimeError) as error:
            raise FileError(self.name, f"it is a damaged {'zip' if self.member else 'gzip'} file: {error}") from None
        except OSError as error:
            raise CannotRunError(f"cannot read {self.name}: {error.strerror}") from None

    def _open(self) -> Any:
        return self.member[0].open(self.member[1]) if self.member else self.path.open("rb")

    def start(self) -> bytes:
        return next(self.blocks(), (b"", 0))[0]

    def whole(self, limit: int, what: str) -> bytes:
        """Raises FileError past `limit` bytes. `what` names the kind of file in that message."""
        content = bytearray()
        for block, _ in self.blocks():
            content += block
            if len(content) > limit:
                raise FileError(self.name, f"{what} may have {limit >> 20} MiB at most. Save it as CSV")
        return bytes(content)


def stem_of(name: str) -> str:
    return Path(name[:-3] if name.lower().endswith(".gz") else name).stem


@contextmanager
def open_source(path: Path) -> Iterator[Source]:
    """`-` is standard input. It, like any pipe, is first copied to a temporary file."""
    if str(path) != "-" and path.is_file():
        yield Source(str(path), stem_of(path.name), path)
        return
    name = "standard input" if str(path) == "-" else str(path)
    with ExitStack() as stack:
        try:
            pipe = sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
            copy = Path(stack.enter_context(TemporaryDirectory(prefix="cds-alarm-"))) / "input"
            with copy.open("wb") as file:
                shutil.copyfileobj(pipe, file)
        except OSError as error:
            raise CannotRunError(f"cannot read {name}: {error.strerror}") from None
        yield Source(name, "stdin", copy)
