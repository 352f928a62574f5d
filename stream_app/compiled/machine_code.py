"""An entry point under numba, and its place in the cache. numba is imported only from here.

numba's own cache goes by the age of the function's file, and misses a change to what the function calls in another.
Ours is a folder for each function, named after a hash of all the code and constants that the function can reach.
"""

# The maths imports this module, and may not import pathlib.
# ruff: noqa: PTH103, PTH111, PTH118, PTH120, PTH208

import atexit
import hashlib
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib import import_module
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import numpy as np

CACHE_VARIABLE = "NUMBA_CACHE_DIR"


class Options(NamedTuple):
    inline: bool
    allocates: bool

    def for_numba(self) -> dict[str, Any]:
        return {"error_model": "numpy", "forceinline": self.inline, "_nrt": self.allocates, "no_cfunc_wrapper": True}


MARKED: dict[Any, tuple[Callable[..., Any], Options]] = {}  # By the object that callers see.
_told_to_numba: set[object] = set()
_folders: dict[object, str] = {}
_lock = threading.Lock()


class MachineCode:
    def __init__(self, function: Callable[..., Any], options: Options) -> None:
        self._function, self.options = function, options

    def is_cached(self) -> bool:
        return _is_filled(self._folder)

    @cached_property
    def dispatcher(self) -> Any:
        """Its first call loads the machine code, or compiles and saves it."""
        from stream_app.patches.numba import load_without_the_compiler

        numba: Any = import_module("numba")
        import_module("stream_app.compiled.intrinsics")
        with _lock:
            for seen, (function, options) in list(MARKED.items()):
                if seen not in _told_to_numba:
                    _told_to_numba.add(seen)
                    numba.extending.overload(seen, options.for_numba(), strict=False)(_giving(function))
            _folders[self._function] = self._folder
            config = numba.config
            usual, config.CACHE_LOCATOR_CLASSES = config.CACHE_LOCATOR_CLASSES, f"{__name__}.Locator"
            try:
                dispatcher = numba.njit(cache=True, **self.options.for_numba())(self._function)
            finally:
                config.CACHE_LOCATOR_CLASSES = usual
        load_without_the_compiler(dispatcher)
        return dispatcher

    def compile_for(self, examples: tuple[Any, ...]) -> None:
        self.dispatcher.compile(tuple(self.dispatcher.typeof_pyval(_argument_like(example)) for example in examples))

    @cached_property
    def _folder(self) -> str:
        reached = b"\0".join(_contents(self._function, self.options, set()))
        digest = hashlib.blake2b(reached, digest_size=8).hexdigest()
        name = f"{self._function.__name__}-{sys.implementation.cache_tag}-{digest}"
        filled = filter(_is_filled, (os.path.join(root, name) for root in _roots()))
        return next(filled, None) or os.path.join(writable_root(), name)


class _ArrayExample(NamedTuple):
    dtype: np.dtype[Any]
    dimensions: int
    order: str  # C, F, or A for one with gaps.
    writeable: bool


def example_of(argument: Any) -> Any:
    """What numba needs of an argument to compile for its like, small enough to keep and to pickle."""
    if isinstance(argument, np.ndarray):
        order = "C" if argument.flags.c_contiguous else "F" if argument.flags.f_contiguous else "A"
        return _ArrayExample(argument.dtype, argument.ndim, order, argument.flags.writeable)
    return tuple.__new__(type(argument), map(example_of, argument)) if isinstance(argument, tuple) else argument


def _argument_like(example: Any) -> Any:
    if isinstance(example, _ArrayExample):
        array = np.zeros((4,) * example.dimensions, example.dtype, "F" if example.order == "F" else "C")
        array.flags.writeable = example.writeable
        return array[::2] if example.order == "A" else array
    return tuple.__new__(type(example), map(_argument_like, example)) if isinstance(example, tuple) else example


class Locator:
    """Tells numba where a function is cached. numba finds it by name, and sets its interface."""

    def __init__(self, folder: str) -> None:
        self._folder = folder

    @classmethod
    def from_function(cls, function: object, _file: str) -> "Locator":
        return cls(_folders[function])

    def ensure_cache_path(self) -> None:
        os.makedirs(self._folder, exist_ok=True)

    def get_cache_path(self) -> str:
        return self._folder

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return "0"


def lasting_root() -> str | None:
    """The first of the usual places that can be written to."""
    for root in _roots():
        with suppress(OSError):
            os.makedirs(root, exist_ok=True)
            if os.access(root, os.W_OK):
                return root
    return None


@cache
def writable_root() -> str:
    """Where newly compiled code goes. If no usual place can be written to, it is kept until the process ends."""
    if root := lasting_root():
        return root
    import shutil
    import tempfile

    root = tempfile.mkdtemp(prefix="cds-alarm-compiled-")
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    return root


def _roots() -> list[str]:
    if chosen := os.environ.get(CACHE_VARIABLE):
        return [chosen]
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [os.path.join(os.path.dirname(__file__), "__pycache__"), os.path.join(users, "cds-alarm", "compiled")]


def _is_filled(folder: str) -> bool:
    return os.access(folder, os.R_OK) and any(name.endswith(".nbc") for name in os.listdir(folder))


def _giving(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args, **kwargs: function


def _contents(function: Any, options: Options, seen: set[object]) -> Iterator[bytes]:
    """All that decides the function's machine code, but for the types of its arguments."""
    yield f"{function.__module__} {function.__qualname__} {options} {function.__defaults__}".encode()
    if function in seen:
        return
    seen.add(function)
    names: list[str] = []
    for code in _code_objects(function.__code__):
        names += code.co_names
        constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
        yield code.co_code + repr((code.co_names, constants)).encode()
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    values += [function.__globals__[name] for name in names if name in function.__globals__]
    for module in {value: None for value in values if isinstance(value, ModuleType)}:
        if module not in (math, np):
            values += [getattr(module, name) for name in names if hasattr(module, name)]
    for value in values:
        if isinstance(value, np.ndarray):
            yield repr((value.dtype, value.shape)).encode() + value.tobytes()
        elif not callable(value):
            yield (value.__name__ if isinstance(value, ModuleType) else repr(value)).encode()
        elif value in MARKED:
            yield from _contents(*MARKED[value], seen)
        else:
            yield repr((getattr(value, "__name__", ""), getattr(value, "_fields", ""))).encode()


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)
