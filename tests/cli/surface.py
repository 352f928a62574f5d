"""All that a release offers to its users, as one fact on each line.

At a release, save it beside the earlier samples: python -m tests.cli.surface > tests/cli/samples/surface-VERSION.txt
"""

import ast
import inspect
import json
import re
import tomllib
from pathlib import Path
from unittest.mock import MagicMock

import msgspec
import typer.main
import yaml

import stream_app
from stream_app import api
from stream_app.cli.main import app
from stream_app.desk.openapi import document
from stream_app.desk.routes import routes_of
from stream_app.kafka.topics import EVENT_OF, INPUTS, Topic
from stream_app.settings import PREFIX, Settings

ROOT = Path(stream_app.__file__).parents[1]
LIMITS = ("minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "minLength", "maxLength", "pattern", "default")


def surface():
    parts = (commands(typer.main.get_command(app), "cds-alarm"), python_api(), routes(), topics(), settings())
    return {fact for part in (*parts, metrics(), packaging(), deployment()) for fact in part}


def commands(command, path):
    yield f"command {path}"
    context = typer.Context(command)
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    for parameter in command.params:
        names = [f"argument {arguments.index(parameter) + 1}"] if parameter in arguments else parameter.opts
        for place in (f"command {path} {name}" for name in (*names, *parameter.secondary_opts)):
            yield f"{place} takes {'nothing' if getattr(parameter, 'is_flag', False) else 'a value'}"
            choices = re.findall(r"'([\w-]+)'(?=[],])", str(parameter.type_descriptor.annotation))  # Of a Literal.
            yield from (f"{place} takes {choice}" for choice in choices)
            if parameter.multiple or parameter.nargs == -1:
                yield f"{place} may be repeated"
            if not parameter.required:
                yield f"{place} defaults to {parameter.default}"
            if parameter.envvar:
                yield f"{place} is also {parameter.envvar}"
    yield f"command {path} needs {sum(parameter.required for parameter in command.params)} parameters"
    for name in command.list_commands(context) if hasattr(command, "list_commands") else ():
        yield from commands(command.get_command(context, name), f"{path} {name}")


def python_api():
    for name in api.__all__:
        yield f"api {name}"
        if inspect.isfunction(thing := getattr(api, name)):
            for n, each in enumerate(inspect.signature(thing).parameters.values(), 1):
                position = f", parameter {n}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
                yield f"api {name}({each.replace(annotation=each.empty)}){position}"
        elif issubclass(thing, BaseException):
            yield from (f"api {name} is a {base.__name__}" for base in thing.__mro__[1:-2])
        else:
            yield from (f"api {name}.{field}" for field in getattr(thing, "__struct_fields__", ()))


def routes():
    openapi = document(routes_of(*(MagicMock() for _ in inspect.signature(routes_of).parameters)))
    named = openapi["components"]["schemas"]
    for path, operations in openapi["paths"].items():
        for method, operation in operations.items():
            place = f"route {method.upper()} {path}"
            yield f"{place} is for {operation['description'].rpartition('Role: ')[2]}"
            parameters = operation.get("parameters", ())
            yield f"{place} needs {sorted(each['name'] for each in parameters if each['required'])}"
            for each in parameters:
                yield from schema_facts(f"{place} ?{each['name']}", each["schema"], named, is_input=True)
            for content in operation.get("requestBody", {}).get("content", {}).values():
                yield from schema_facts(f"{place} body", content["schema"], named, is_input=True)
            for status in operation["responses"].keys() - {"default"}:
                for media_type, content in operation["responses"][status]["content"].items():
                    yield from schema_facts(f"{place} {status} {media_type}", content["schema"], named, is_input=False)


def topics():
    yield from (f"topic cds.{topic.value}" for topic in Topic)
    for topic, event in EVENT_OF.items():
        schema = msgspec.json.schema(event)
        yield from schema_facts(f"topic cds.{topic.value}", schema, schema["$defs"], is_input=topic in INPUTS)


def settings():
    yield f"variables begin with {PREFIX}"
    schema = Settings.model_json_schema()
    yield from schema_facts("setting ", schema, schema["$defs"], is_input=True)


def schema_facts(place, schema, named, is_input):
    """A JSON Schema's types and choices. Of what users write, also the defaults, the limits and the required fields."""
    if "$ref" in schema:  # The default beside it is that of a whole table, whose fields have their own.
        schema = named[schema["$ref"].rpartition("/")[2]]
    if "enum" in schema:
        yield from (f"{place} may be {json.dumps(choice)}" for choice in schema["enum"])
    elif "type" in schema and "properties" not in schema and (is_input or schema["type"] != "null"):
        yield f"{place} may be {schema['type']}"
    if is_input:
        for limit in schema.keys() & LIMITS:
            yield from leaves(f"{place} has {limit}", schema[limit])
        if "properties" in schema:
            yield f"{place} needs {sorted(schema.get('required', ()))}"
    else:
        yield from (f"{place} always has {field}" for field in schema.get("required", ()))
    for member in schema.get("anyOf", ()):
        yield from schema_facts(place, member, named, is_input)
    for field, inner in schema.get("properties", {}).items():
        yield from schema_facts(f"{place}.{field}", inner, named, is_input)
    for inner in (schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from schema_facts(f"{place}[]", inner, named, is_input)


def leaves(place, value):
    """A fact for each value within lists and tables, so that a table may gain a key."""
    if value and isinstance(value, list | dict):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(f"{place} {key}", inner)
    else:
        yield f"{place} {json.dumps(value).removesuffix('.0')}"


def metrics():
    """From the source, since importing every service would take seconds."""
    sources = (path.read_text() for path in (ROOT / "stream_app").rglob("*.py"))
    for node in (node for text in sources if "prometheus_client" in text for node in ast.walk(ast.parse(text))):
        match node:
            case ast.Call(func=ast.Name(kind), args=[ast.Constant(str(name)), _, *labels]) if "cds_alarm_" in name:
                yield f"metric {name} is a {kind}"
                listed = (label for given in labels if isinstance(given, ast.List) for label in given.elts)
                yield from (f"metric {name} has {ast.unparse(label)}" for label in listed)


def packaging():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    yield f"package {project['name']} runs on Python {project['requires-python']}"
    yield from (f"extra {name}" for name in project["optional-dependencies"])
    yield from (f"script {name}" for name in project["scripts"])
    yield from (f"make {name}" for name in re.findall(r"^([a-z][\w-]*):(?!=)", (ROOT / "Makefile").read_text(), re.M))


def deployment():
    files = [ROOT / "Dockerfile", *(path for name in ("deploy", "examples", "schemas") for path in files_in(name))]
    yield from (f"file {path.relative_to(ROOT)}" for path in files)
    for path in files_in("deploy"):
        text = path.read_text()
        yield from (f"deploy variable {name}" for name in re.findall(r"\$\{(\w+)", text))
        yield from (f"deploy alert {name}" for name in re.findall(r"- alert: (\w+)", text))
        if path.parent.name == "kubernetes" and path.suffix == ".yaml":
            yield from (f"deploy {each['kind']} {each['metadata']['name']}" for each in yaml.safe_load_all(text))
    compose = yaml.safe_load((ROOT / "deploy/compose/compose.yaml").read_text())
    yield from (f"deploy compose {part} {name}" for part in ("services", "volumes") for name in compose.get(part, ()))


def files_in(folder):
    return [path for path in (ROOT / folder).rglob("*") if path.is_file() and "__pycache__" not in path.parts]


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
