"""One type name has one meaning in the whole package."""

import re
from collections import defaultdict
from pathlib import Path

PACKAGE = Path(__file__).parents[2] / "stream_app"
# A class or an alias at the top level of a module. Constants are in capitals, and so do not match.
DEFINITION = re.compile(r"^(?:class (\w+)|(_?[A-Z]+[a-z]\w*)(?:: TypeAlias)? = )", re.MULTILINE)


def test_no_two_modules_define_a_type_of_the_same_name():
    modules = defaultdict(list)
    for path in sorted(PACKAGE.rglob("*.py")):
        for class_name, alias in DEFINITION.findall(path.read_text(encoding="utf-8")):
            modules[class_name or alias].append(path.relative_to(PACKAGE).as_posix())
    assert (modules["Quote"], modules["Floats"]) == (["events/quote.py"], ["arrays.py"])
    assert {name: paths for name, paths in modules.items() if len(paths) > 1} == {}
