"""numba's two decorators, with the types of the function kept."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import extending, njit

F = TypeVar("F", bound=Callable[..., Any])

# Untyped, as the stubs lack `_nrt`. Turning it off forbids allocation, and saves counting references to arrays.
_njit: Any = njit
_register: Any = extending.register_jitable


def compiled(function: F) -> F:
    """Compiled on its first call, and cached on disk."""
    return cast(F, _njit(cache=True, error_model="numpy", _nrt=False)(function))


def inner(function: F) -> F:
    """Stays plain Python, and is compiled into the compiled functions that call it."""
    return cast(F, _register(error_model="numpy", _nrt=False, no_cfunc_wrapper=True)(function))
