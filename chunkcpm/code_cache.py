"""Where compiled code is kept between runs. It takes the place of Numba's index files, in the same folder.

Numba notices edits only to a function's own file, and so would keep an old copy of a helper after an upgrade.
And two processes that write one index at once can pair a signature with another's code. Here a file's name
says all that its code depends on, so there is no index.
"""

import hashlib
import inspect
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType
from typing import Any

import numba
import numpy as np
from numba.core.serialize import dumps

_PACKAGE = "chunkcpm"


class CodeFiles:
    """One function's compiled forms, with a file for each signature and kind of processor."""

    def __init__(self, function: Callable[..., Any], folder: str) -> None:
        self._function, self._folder = function, Path(folder)
        self._stem = (
            f"{function.__module__.rpartition('.')[2]}.{function.__name__}.{sys.implementation.cache_tag}"
        )

    @property
    def is_empty(self) -> bool:
        return not any(self._folder.glob(f"{self._prefix}-*.nbc"))

    def load(self, key: Any) -> Any:
        """Give the code for a key, or None if there is none or a crash has cut its file off."""
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return pickle.loads(self._path(key).read_bytes())
        return None

    def save(self, key: Any, code: Any) -> None:
        """Keep code if there is room for it, and remove that of other sources."""
        partial = self._folder / f"{self._prefix}-{uuid.uuid4().hex}.tmp"
        with suppress(OSError):
            try:
                partial.write_bytes(dumps(code))
                partial.replace(self._path(key))
            finally:
                partial.unlink(missing_ok=True)
            for other in self._folder.glob(f"{self._stem}-{numba.__version__}-*"):
                if not other.name.startswith(self._prefix):
                    other.unlink()

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._stem}-*"):
            path.unlink(missing_ok=True)

    @cached_property
    def _prefix(self) -> str:
        return f"{self._stem}-{numba.__version__}-{_digest_of_sources(self._function)}"

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._prefix}-{_digest(repr(key).encode())}.nbc"


def _digest_of_sources(function: Callable[..., Any]) -> str:
    """Name the files of a function and of all that it calls, and the constants that they read."""
    reached, parts = [function], set()
    for caller in reached:
        parts.add(_digest_of_file(caller.__code__.co_filename))
        for name in _names_in(caller.__code__):
            value = caller.__globals__.get(name)
            called = inspect.unwrap(value) if callable(value) else None
            if inspect.isfunction(called) and called.__module__.partition(".")[0] == _PACKAGE:
                reached += [] if called in reached else [called]
            elif isinstance(value, int | float | tuple | np.generic | np.ndarray):
                parts.add(f"{name} {value.tobytes() if isinstance(value, np.ndarray) else value!r}")
    return _digest(" ".join(sorted(parts)).encode())


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


@cache
def _digest_of_file(path: str) -> str:
    return _digest(Path(path).read_bytes())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
