"""Repeat a storage request whose fault may pass, and explain one that will not."""

import errno
import math
import random
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from chunkcpm.errors import ChunkcpmError, ResourceError, StoreError

T = TypeVar("T")

FIRST_PAUSE_SECONDS = 0.1
_ATTEMPTS = 9
# A backend may itself try for a long time before it reports a fault.
_PATIENCE_SECONDS = 60.0

_FULL = {"ENOSPC", "EDQUOT"}
_LASTING_CODES = _FULL | {"EROFS", "EINVAL", "EPERM", "ENAMETOOLONG", "ELOOP", "EFBIG", "ENOSYS"}
_LASTING_TYPES = (
    *(PermissionError, FileExistsError, IsADirectoryError, NotADirectoryError),
    *(ValueError, TypeError, LookupError, AttributeError, RuntimeError),
)

# Not the global generator, which the user may have seeded.
_jitter = random.SystemRandom()
# For each kind of place, when a request was given up, if none has been answered since.
_given_up: dict[type, float] = {}


def attempts() -> Iterator[None]:
    """Pauses before each attempt but the first, twice as long each time, for about half a minute in all."""
    yield
    deadline = time.monotonic() + _PATIENCE_SECONDS
    for repeat in range(_ATTEMPTS - 1):
        if time.monotonic() > deadline:
            return
        # Workers that met one fault should not all come back at one moment.
        time.sleep(FIRST_PAUSE_SECONDS * 2**repeat * _jitter.uniform(0.75, 1.25))
        yield


def persistently(action: str, place: object, request: Callable[[], T]) -> T:
    """The request must be harmless to repeat. A missing file is an answer, and so is raised as it is."""
    # Or each step of tidying up after an outage would wait the whole time again.
    is_down = time.monotonic() - _given_up.get(type(place), -math.inf) < _PATIENCE_SECONDS
    for _ in [None] if is_down else attempts():
        try:
            answer = request()
            _given_up.pop(type(place), None)
            return answer
        except (FileNotFoundError, ChunkcpmError, MemoryError):
            raise
        except Exception as error:  # Each fsspec backend has errors of its own.
            fault = error
            if _is_lasting(fault):
                break
    else:
        _given_up[type(place)] = time.monotonic()
    if _code(fault) in _FULL:
        raise ResourceError(f"the disk is full at {place}: free some space and resume") from fault
    cause = " ".join(str(getattr(fault, "strerror", None) or fault).split()) or type(fault).__name__
    cure = "check the path and your access to it" if _is_lasting(fault) else "resume when it answers again"
    raise StoreError(f"cannot {action} {place}: {cause}; {cure}") from fault


def _is_lasting(error: Exception) -> bool:
    return (
        isinstance(error, _LASTING_TYPES)
        or _code(error) in _LASTING_CODES
        or getattr(error, "status", None) in (400, 401, 403, 405, 501)
        or type(error).__name__ in ("NoCredentialsError", "PartialCredentialsError", "ProfileNotFound")
    )


def _code(error: Exception) -> str | None:
    return errno.errorcode.get(error.errno or 0) if isinstance(error, OSError) else None
