"""Call a user's own function with care, and know it again without storing it."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from chunkcpm.errors import ChunkcpmError, InputError

_AGREEMENT = 1e-5
"""Another processor may round differently, and must still resume the run."""


class Fingerprint:
    """Some of a function's values. Two are equal if they agree but for rounding."""

    def __init__(self, values: Sequence[float] | np.ndarray) -> None:
        self.values: list[float] = np.nan_to_num(np.asarray(values, float)).ravel().tolist()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Fingerprint) or len(self.values) != len(other.values):
            return False
        return np.allclose(self.values, other.values, rtol=_AGREEMENT, atol=1e-30)


def name_of(function: Any) -> str:
    """Name a function, a class or a callable object, for people to read."""
    function = getattr(function, "func", function)  # That of a functools.partial.
    return str(getattr(function, "__name__", type(function).__name__))


def plain_values(values: Mapping[str, Any]) -> dict[str, Any]:
    """Give the values as JSON would give them back, without those that it cannot hold."""
    plain = {}
    for name, value in values.items():
        with suppress(TypeError, ValueError):
            plain[name] = json.loads(json.dumps(value, allow_nan=False))
    return plain


def called(what: str, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Call a user's function, and turn whatever it raises into one line that says `what` raised it."""
    try:
        return function(*arguments, **keywords)
    except (ChunkcpmError, MemoryError):
        raise
    except Exception as error:
        text = " ".join(str(error).split())
        raise InputError(f"{what} raised {type(error).__name__} ({text})", "correct that function") from error
