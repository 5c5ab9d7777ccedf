"""Keep BLAS to one thread during a job. Its own would spin beside dask's, and could change the rounding."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_lock, _limit, _users = threading.Lock(), ExitStack(), set[object]()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit the whole process to one BLAS thread, until the last of the overlapping blocks has ended."""
    user = object()
    with _lock:
        if not _users:
            _limit.enter_context(threadpool_limits(1, "blas"))
        _users.add(user)
    try:
        yield
    finally:
        with _lock:
            _users.remove(user)
            if not _users:
                _limit.close()
