"""A registry's Protobuf schema as descriptors."""

import re
import subprocess
import sys
from base64 import b64decode
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from google.protobuf.descriptor import FileDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError

from stream_app.errors import CannotRunError, InvalidEventError

_MAIN = "registered-schema.proto"
_IMPORT = re.compile(r"""\bimport\s+(?:public\s+|weak\s+)?["']([^"']+)["']""")
_GOOGLE = re.compile(r"google/(protobuf|type)/\w+\.proto")
_META_TARGETS = {"File": "file", "Message": "message", "Field": "field", "Enum": "enum", "EnumValue": "enum_value"}
# Confluent's serialisers register neither these imports nor Google's.
_CONFLUENT = {
    "confluent/type/decimal.proto": """syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
    "confluent/types/decimal.proto": 'syntax = "proto3"; import public "confluent/type/decimal.proto";',
    "confluent/meta.proto": """syntax = "proto3"; package confluent; import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }"""
    + "".join(f"extend google.protobuf.{of}Options {{ Meta {own}_meta = 1088; }}" for of, own in _META_TARGETS.items()),
}


def file_descriptor(text: str, references: Mapping[str, str]) -> tuple[FileDescriptor, FileDescriptorProto]:
    """The schema, ready for use and as written. Each text is `.proto` source, or a descriptor in base64."""
    files = _Files({**_CONFLUENT, **references, _MAIN: text})
    files.add(_MAIN)
    pool = DescriptorPool()
    try:
        *_, main = (pool.AddSerializedFile(file.SerializeToString()) for file in files.added.file)
    except TypeError as error:
        raise InvalidEventError("schema", str(error)) from None
    return main, files.added.file[-1]


class _Files:
    """Gathers a file's descriptor after those of all that it imports."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self.added = FileDescriptorSet()
        self._texts = texts
        self._begun: set[str] = set()

    def add(self, name: str) -> None:
        if name in self._begun:
            return
        self._begun.add(name)
        file = _googles(name)
        if file is None and name not in self._texts:
            return  # The pool or the compiler names the import that is missing.
        file = file or _serialised(self._texts[name])
        for imported in file.dependency if file else _IMPORT.findall(self._texts[name]):
            self.add(imported)
        file = file or self._compiled(self._texts[name])
        file.name = name
        self.added.file.append(file)

    def _compiled(self, text: str) -> FileDescriptorProto:
        """In another process, because the compiler writes its errors straight to the process's standard error."""
        arguments = ["--descriptor_set_in=imports", "--descriptor_set_out=compiled", "--proto_path=.", "schema"]
        try:
            with TemporaryDirectory() as folder:
                Path(folder, "schema").write_text(text, "utf-8")
                Path(folder, "imports").write_bytes(self.added.SerializeToString())
                command = [sys.executable, "-m", "grpc_tools.protoc", *arguments]
                done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
                if not done.returncode:
                    return FileDescriptorSet.FromString(Path(folder, "compiled").read_bytes()).file[0]
        except OSError as error:
            raise CannotRunError(f"compiling a Protobuf schema needs a temporary folder: {error}") from None
        if not re.search(r"^schema:", done.stderr, re.MULTILINE):  # Then no record is at fault, and none is rejected.
            raise CannotRunError(f"the Protobuf compiler failed with code {done.returncode}: {done.stderr[-500:]}")
        raise InvalidEventError("schema", " ".join(done.stderr.split()))


def _googles(name: str) -> FileDescriptorProto | None:
    if _GOOGLE.fullmatch(name):
        with suppress(ImportError):
            module = import_module(f"{name.removesuffix('.proto').replace('/', '.')}_pb2")
            return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    return None


def _serialised(text: str) -> FileDescriptorProto | None:
    try:
        return FileDescriptorProto.FromString(b64decode(text, validate=True))
    except (ValueError, DecodeError):
        return None
