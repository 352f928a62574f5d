"""numba's cache."""

from typing import Any

from numba.core.runtime.nrt import rtsys


def load_without_the_compiler(dispatcher: Any) -> None:
    """Before it reads its cache, numba imports all that it could compile, and scipy. That doubles the time to load.

    Cached code needs only the runtime. A numba whose cache is built otherwise is left as it is.
    """
    cache = getattr(dispatcher, "_cache", None)
    if cache is not None and hasattr(cache, "_load_overload"):

        def load_overload(signature: Any, context: Any) -> Any:
            rtsys.initialize(context)
            return cache._load_overload(signature, context)

        cache.load_overload = load_overload
