"""Repeat a storage request whose fault may pass, and explain one that will not."""

import errno
import math
import random
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Protocol, TypeVar

from chunkcpm.errors import ChunkcpmError, ResourceError, StoreError

T = TypeVar("T")

FIRST_PAUSE_SECONDS = 0.1
SILENCE_SECONDS = 15.0
"""A backend ends an attempt when its server has been silent for so long."""
DEADLINE_SECONDS = 27.0
"""No attempt begins later than this after the server last served the request."""

_ATTEMPTS = 9
_SECONDS_TAKEN_AS_DOWN = 60.0

_FULL = {"ENOSPC", "EDQUOT"}
_LASTING_CODES = _FULL | {"EROFS", "EINVAL", "EPERM", "ENAMETOOLONG", "ELOOP", "EFBIG", "ENOSYS"}
_LASTING_TYPES = (
    *(PermissionError, FileExistsError, IsADirectoryError, NotADirectoryError),
    *(ValueError, TypeError, LookupError, AttributeError, RuntimeError),
)

# Not the global generator, which the user may have seeded.
_jitter = random.SystemRandom()
# For each server, when a request was given up, if none has been answered since.
_given_up: dict[str, float] = {}
_server_being_asked: ContextVar[str | None] = ContextVar("server_being_asked", default=None)


class Place(Protocol):
    @property
    def server(self) -> str: ...


def attempts() -> Iterator[None]:
    """Yield for each attempt, with pauses that double in between, until the deadline."""
    started = time.monotonic()
    yield
    # A long transfer that is cut near its end has not been failing for all that time.
    deadline = max(started, time.monotonic() - SILENCE_SECONDS) + DEADLINE_SECONDS
    for repeat in range(_ATTEMPTS - 1):
        if (left := deadline - time.monotonic()) <= 0:
            return
        # Workers that met one fault should not all come back at one moment.
        time.sleep(min(left, FIRST_PAUSE_SECONDS * 2**repeat * _jitter.uniform(0.75, 1.25)))
        yield


def is_down(place: Place) -> bool:
    """Tell whether a request to this server was given up lately, and none has been answered since.

    Requests then get one short attempt, or each step of tidying up would wait the whole time again.
    """
    return time.monotonic() - _given_up.get(place.server, -math.inf) < _SECONDS_TAKEN_AS_DOWN


def persistently(action: str, place: Place, request: Callable[[], T]) -> T:
    """Make a request that is harmless to repeat. A missing file is an answer, and is raised as it is.

    This is the only layer that repeats: a request made within another is repeated along with that one.
    """
    if _server_being_asked.get() == place.server:
        return request()
    token = _server_being_asked.set(place.server)
    try:
        return _repeat(action, place, request)
    finally:
        _server_being_asked.reset(token)


def _repeat(action: str, place: Place, request: Callable[[], T]) -> T:
    for _ in attempts():
        try:
            answer = request()
        except FileNotFoundError:
            _given_up.pop(place.server, None)
            raise
        except (ChunkcpmError, MemoryError):
            raise
        except Exception as error:  # Each fsspec backend has errors of its own.
            fault = error
            if _is_lasting(fault) or is_down(place):
                break
        else:
            _given_up.pop(place.server, None)
            return answer
    if _code(fault) in _FULL:
        raise ResourceError(f"the disk is full at {place}", "free some space and resume") from fault
    if not _is_lasting(fault) and not is_down(place):
        _given_up[place.server] = time.monotonic()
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
