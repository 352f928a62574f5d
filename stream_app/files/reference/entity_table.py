"""Tables of facts about names: their aliases, parent, group and analyst."""

import re
from collections.abc import Iterator
from dataclasses import replace

from stream_app.events.fields import fold_name
from stream_app.files.reference.records import RecordLayout, RowFields, read_records
from stream_app.files.vocabulary import ALIASES, title_key

_CODE = re.compile(r"(?!(?:INC|LTD|LLC|PLC|CORP|CO|LP|S\.?A|N\.?V|N\.?A|AG|THE)\.?$)[A-Z0-9][A-Z0-9.:/-]*")


def alias_columns(layout: RecordLayout) -> list[int]:
    """All the columns of other names and of identifiers, such as LEI and ISIN."""
    others = {column for field, column in layout.columns.items() if field != "aliases"}
    titled = (j for j, title in enumerate(layout.titles.cells) if title_key(title)[0].rstrip("0123456789") in ALIASES)
    return sorted({*titled, *layout.columns.values()} - others)


def read_entity_records(layout: RecordLayout) -> Iterator[tuple[int, RowFields]]:
    """One record for each name: a name's rows add up, as in a table with a row for each alias."""
    columns = {field: column for field, column in layout.columns.items() if field != "aliases"}
    aliases = {f"aliases {n}" if n > 1 else "aliases": j for n, j in enumerate(alias_columns(layout), 1)}
    merged: dict[str | int, tuple[int, RowFields]] = {}
    for row, record in read_records(replace(layout, columns=columns | aliases)):
        found = [alias for field in aliases for alias in split_aliases(record.pop(field, ""))]
        _, facts = merged.setdefault(fold_name(record.get("entity", "")) or row, (row, {}))
        facts |= record | {"aliases": list(dict.fromkeys([*facts.get("aliases", ()), *found]))}
    return iter(merged.values())


def split_aliases(cell: str) -> list[str]:
    """Commas separate only codes, since names have commas of their own.

    >>> split_aliases("ACM; Acme, Inc."), split_aliases("ACM, 0AAAAA"), split_aliases('["ACM", "Acme, Inc."]')
    (['ACM', 'Acme, Inc.'], ['ACM', '0AAAAA'], ['ACM', 'Acme, Inc.'])
    """
    if cell.startswith("[") and cell.endswith("]"):
        quoted = [double or single for double, single in re.findall(r"\"([^\"]*)\"|'([^']*)'", cell)]
        return quoted or split_aliases(cell[1:-1])
    aliases = []
    for part in re.split(r"[;|\n]", cell):
        codes = [code.strip() for code in part.split(",")]
        aliases += codes if all(map(_CODE.fullmatch, codes)) else [part.strip()]
    return list(filter(None, aliases))
