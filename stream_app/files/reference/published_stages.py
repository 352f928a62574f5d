"""The events of `cds.stages`, as `cds-alarm tail` saves them."""

from collections.abc import Iterator
from pathlib import Path

from stream_app.errors import InvalidEventError
from stream_app.events.codec import decode
from stream_app.events.stage import Stage
from stream_app.events.times import parse_time
from stream_app.files.formats.json_lines import records_in
from stream_app.files.formats.source import open_source
from stream_app.files.formats.text import TextFile
from stream_app.files.report import Report


def read_stages(path: Path, report: Report, encoding: str | None) -> Iterator[Stage]:
    with open_source(path) as source:
        place = report.place(source.name)
        for row, record in records_in(TextFile(source, place, encoding).blocks(show_progress=True), place):
            try:
                parse_time((event := decode(record, Stage)).time)
                place.read["stage"] += 1
                yield event
            except InvalidEventError as error:
                place.reject(row, error.reason, error.detail)
