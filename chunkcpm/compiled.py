"""The one way in which chunkcpm compiles a function."""

from collections.abc import Callable
from typing import Any

import numba

# Serial and free of the GIL, since dask supplies the threads.
# No fast-math: a result must not depend on where a chunk begins.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Numba found no folder where it may keep its cache.
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a small helper into each compiled function that calls it."""
    return numba.njit(inline="always", **_OPTIONS)(function)
