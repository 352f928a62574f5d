import json
from pathlib import Path

import jsonschema
import msgspec
import pytest

from docs import generate as settings_reference
from schemas import generate as schemas
from stream_app import api


@pytest.mark.parametrize("generator", [schemas, settings_reference])
def test_generated_files_are_in_step(generator):
    stale = [path.name for path, text in generator.documents().items() if path.read_text(encoding="utf-8") != text]
    assert not stale, "run `make generate`"


def test_events_fit_their_schemas_and_others_do_not():
    quotes = [api.Quote(time=f"2024-01-1{n}", entity="A", spread_bp=s) for n, s in enumerate([9, 8, 9, 8, 9, 25])]
    for topic, event in (("quotes", quotes[0]), ("alerts", api.replay(quotes)[0])):
        schema = json.loads(Path(schemas.FOLDER, f"{topic}.schema.json").read_text(encoding="utf-8"))
        fields = json.loads(msgspec.json.encode(event))
        jsonschema.validate(fields | {"unknown": 1}, schema)
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(fields | {"entity": 1}, schema)
