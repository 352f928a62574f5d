from pathlib import Path

import msgspec
import pytest

from stream_app.events.quote import Quote
from stream_app.events.times import parse_time
from stream_app.files.options import ReadOptions
from stream_app.files.reader import Reader


class Reading:
    """What `convert` makes of some files."""

    def __init__(self, paths, options):
        reader = Reader(ReadOptions(now=parse_time("2026-01-01"), **options))
        self.events = list(reader.events(paths))
        self.report = reader.report
        self.records = msgspec.to_builtins(self.events)
        self.bad_rows = [(bad.row, bad.reason) for bad in reader.report.bad_rows]
        self.notes = "\n".join([*(note for place in self.report.places for note in place.notes), *self.report.notes])

    def quotes(self, *fields):
        fields = fields or ("time", "entity", "tenor", "spread_bp")
        return [tuple(getattr(event, f) for f in fields) for event in self.events if isinstance(event, Quote)]


@pytest.fixture
def write(tmp_path):
    def write(content, name="export.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def read(write):
    def read(*contents, **options):
        paths = [
            content if isinstance(content, Path) else write(content, f"export{i or ''}.csv")
            for i, content in enumerate(contents)
        ]
        return Reading(paths, options)

    return read
