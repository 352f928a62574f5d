"""Functions that run as plain Python while there is little to do, and as machine code once that pays.

Loading numba and cached machine code takes a third of a second, and compiling takes half a minute. So each entry point
says what it costs in Python, and a process interprets its calls until they add up to one of those prices.

Both ways must give the same bits. A marked function therefore keeps to what numba and Python do alike:

- It only indexes, slices, measures and iterates over the arrays that it is given. See `views`.
- It writes `x * x` and `math.exp2(-y)`, which is what the compiler makes of `x**2` and `0.5**y`.
- It passes an integer that may overflow through `wrapped`, and a result of two 32-bit floats through `single`.

Where Python raises and machine code goes on with an infinity or NaN, the call is undone and made again as machine code.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from typing import Any, Literal, TypeVar, cast, overload

import numpy as np

from stream_app.compiled import views
from stream_app.compiled.machine_code import MARKED, MachineCode, Options, example_of

F = TypeVar("F", bound=Callable[..., Any])
Way = Literal["python", "machine code"]

# In microseconds of interpreting: beyond the first a process loads what is cached, and beyond the second it compiles.
WORTH_LOADING_US, WORTH_COMPILING_US = 0.3e6, 8e6
# An interpreted call first copies its arrays, so that it can be undone. That rules out small calls on large arrays.
_BYTES_COPIED_A_US, _MOST_COPYING_US = 5_000, 600


class _Thread(threading.local):
    way: Way | None = None
    is_interpreting = False


class _Process:
    def __init__(self) -> None:
        self.spent_us = self.expected_us = 0.0
        self.keeps_to_python = os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"
        self.interpreted: dict[Any, tuple[Any, ...]] = {}  # Each such entry point, with examples of its arguments.


_thread, _process = _Thread(), _Process()


@overload
def inner(function: F, /) -> F: ...
@overload
def inner(*, inline: bool = False, allocates: bool = False) -> Callable[[F], F]: ...
def inner(function: F | None = None, /, *, inline: bool = False, allocates: bool = False) -> Any:
    """Marks a function that compiled functions call. It stays plain Python for all others.

    It must say `allocates` if it makes or returns an array. The rest are spared the counting of references.
    """
    if function is None:
        return partial(inner, inline=inline, allocates=allocates)
    MARKED[function] = function, Options(inline, allocates)
    return function


def is_inner(function: object) -> bool:
    return function in MARKED


def compiled(each_us: float | None = None, of: str | None = None, allocates: bool = False) -> Callable[[F], F]:
    """Marks an entry point, which takes its arguments by position. Compiled functions may call it too.

    `each_us` is about what Python takes for each element of the argument `of`, or else of the first argument. A
    function without it is never interpreted.
    """

    def mark(function: F) -> F:
        code = MachineCode(function, Options(False, allocates))
        counted = function.__code__.co_varnames.index(of) if of else 0
        ready: Callable[..., Any] | None = None

        @wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal ready
            if _thread.is_interpreting:
                return function(*arguments)
            if ready and _thread.way != "python":
                return ready(*arguments)
            if each_us is not None and _is_better_interpreted(code, each_us * _length(arguments[counted]), arguments):
                if call not in _process.interpreted:
                    _process.interpreted[call] = tuple(map(example_of, arguments))
                try:
                    return _interpret(function, arguments)
                except (ArithmeticError, ValueError):
                    pass
            result = code.dispatcher(*arguments)
            ready = code.dispatcher  # Only now, so that no other thread waits for the compiler.
            return result

        MARKED[call], vars(call)["machine_code"] = (function, code.options), code
        return cast(F, call)

    return mark


def expect(work_us: float) -> None:
    """Says that calls are coming which Python would take so long over, so that none is interpreted in vain."""
    _process.expected_us = max(_process.expected_us, _process.spent_us + work_us)


@contextmanager
def running_as(way: Way) -> Iterator[None]:
    """Overrules the choice for this thread's calls."""
    before, _thread.way = _thread.way, way
    try:
        yield
    finally:
        _thread.way = before


@contextmanager
def keeping_to_python() -> Iterator[None]:
    """Meanwhile no thread stops to load or compile a function that can be interpreted, unless `running_as` says so."""
    before, _process.keeps_to_python = _process.keeps_to_python, True
    try:
        yield
    finally:
        _process.keeps_to_python = before


def is_keeping_to_python() -> bool:
    """For a caller that has a way without compiled code, which is quicker than interpreting."""
    return _process.keeps_to_python and _thread.way is None


def uncached_calls() -> list[tuple[Any, tuple[Any, ...]]]:
    """The entry points that were interpreted and have no machine code yet, each with examples of its arguments."""
    return [call for call in list(_process.interpreted.items()) if not call[0].machine_code.is_cached()]


def would_gain_from_compiling() -> bool:
    """Whether this process has interpreted what it would have loaded, had that been cached."""
    return _process.spent_us >= WORTH_LOADING_US and not _process.keeps_to_python and bool(uncached_calls())


def _length(argument: Any) -> int:
    return len(argument) if isinstance(argument, np.ndarray) else 1


def _is_better_interpreted(code: MachineCode, work_us: float, arguments: tuple[Any, ...]) -> bool:
    if _thread.way:
        return _thread.way == "python"
    copying_us = sum(array.nbytes for array in views.writable_arrays(arguments)) / _BYTES_COPIED_A_US
    if copying_us > max(work_us, _MOST_COPYING_US) and not _process.keeps_to_python:
        return False
    _process.spent_us += work_us + copying_us
    total_us = max(_process.spent_us, _process.expected_us)
    if _process.keeps_to_python or (total_us < WORTH_LOADING_US and "numba" not in sys.modules):
        return True
    return total_us < WORTH_COMPILING_US and not code.is_cached()


def _interpret(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    _thread.is_interpreting = True
    try:
        with views.undone_on_error(arguments), np.errstate(all="ignore"):
            return views.plain(function(*map(views.view_of, arguments)))
    finally:
        _thread.is_interpreting = False


@inner(inline=True)
def wrapped(number: int) -> int:
    """The number as 64 bits hold it.

    >>> wrapped(2**63), wrapped(-5)
    (-9223372036854775808, -5)
    """
    return number & 0x7FFF_FFFF_FFFF_FFFF | -(number >> 63 & 1) << 63


@inner(inline=True)
def single(number: float) -> float:
    """The number as a 32-bit float holds it."""
    return float(np.float32(number))
