"""Writes the reference half of configuration.md from the settings classes: python -m docs.generate"""

import json
from pathlib import Path
from typing import get_args, get_origin

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from stream_app.settings import Settings

PAGE = Path(__file__).with_name("configuration.md")
MARK = "<!-- What follows is written by `make generate`. -->\n"


def section_in(annotation):
    """The settings class in an annotation such as `dict[str, Rule] | None`, and how TOML heads its table."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation, "[{}]"
    for argument in get_args(annotation):
        if found := section_in(argument):
            return found[0], {dict: "[{}.NAME]", list: "[[{}]]", tuple: "[[{}]]"}.get(get_origin(annotation), found[1])
    return None


def shown(field):
    if field.is_required():
        return "required"
    default = to_jsonable_python(field.get_default(call_default_factory=True))
    text = json.dumps(default, ensure_ascii=False)
    return "" if default in (None, [], {}) else f"`{text}`" if len(text) < 50 else "built in"


def tables(model, path, heading, listed):
    rows, nested = [], []
    for name, field in model.model_fields.items():
        found = section_in(field.annotation)
        if found and not found[0].model_fields.keys() <= model.model_fields.keys() and found[0] not in listed:
            listed.add(found[0])
            nested += tables(found[0], [*path, name], f"`{found[1].format('.'.join([*path, name]))}`", listed)
        if field.description or not found:
            rows.append(f"| `{name}` | {'' if found else shown(field)} | {field.description} |")
    return [f"\n## {heading}\n", "| Key | Default | Meaning |", "|---|---|---|", *rows, *nested]


def documents():
    introduction = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    return {PAGE: introduction + MARK + "\n".join(tables(Settings, [], "Top level", set())) + "\n"}


if __name__ == "__main__":
    for path, text in documents().items():
        path.write_text(text, encoding="utf-8")
