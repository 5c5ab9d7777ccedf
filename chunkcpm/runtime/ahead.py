"""Map a function over a stream of items on a few threads of this process, and keep their order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


def ahead(function: Callable[[Any], T], items: Iterable[Any], threads: int = 2) -> Iterator[T]:
    """Work like `map`, on threads that go on while this one makes the next item or uses the last result."""
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[T]] = deque()
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) == threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
