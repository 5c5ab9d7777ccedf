"""The one way in which chunkcpm compiles a function."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core import event

from chunkcpm.code_cache import CodeFiles

# Serial and free of the GIL, since dask supplies the threads.
# No fast-math: a result must not depend on where a chunk begins.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a function when it is first called, and keep its code for later runs."""
    try:
        dispatcher = numba.njit(cache=True, **options, **_OPTIONS)(function)
    except RuntimeError:  # Numba found no folder where it may keep its cache.
        return numba.njit(**options, **_OPTIONS)(function)
    if cache := getattr(dispatcher, "_cache", None):
        cache._cache_file = CodeFiles(function, cache.cache_path)
    return dispatcher


def compiled_in_place(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that makes no array. It counts no references, which is slow with many arrays."""
    return compiled(function, _nrt=False)


def awaits_compiling(dispatcher: Any) -> bool:
    """Tell whether a `compiled` function has a cache, and nothing in it."""
    files = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
    return isinstance(files, CodeFiles) and files.is_empty


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a helper that only compiled functions call, and that makes no array.

    LLVM inlines it, in a fraction of the time that Numba would take to.
    """
    helper: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return numba.njit(**helper, **_OPTIONS)(function)


@contextmanager
def watching_the_compiler(notify: Callable[[bool], None]) -> Iterator[None]:
    """Call `notify(True)` when this process begins to compile, and `notify(False)` when it ends."""

    class Watcher(event.Listener):
        depth = 0  # Numba compiles one function at a time, and within it those that it calls.

        def on_start(self, _: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                notify(True)

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                notify(False)

    with event.install_listener("numba:compile", Watcher()):
        yield
