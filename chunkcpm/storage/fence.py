"""A check that a task must pass before it writes a file, and before it takes one to be missing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_check: ContextVar[Callable[[], None] | None] = ContextVar("fence", default=None)


@contextmanager
def fenced(check: Callable[[], None] | None) -> Iterator[None]:
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)


def pass_fence() -> None:
    if (check := _check.get()) is not None:
        with fenced(None):  # The check reads files too.
            check()
