"""Requests to a dask scheduler that end, with one clear error, when it dies, freezes or is replaced."""

import math
import queue
import threading
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import dask
from dask.utils import parse_timedelta

from chunkcpm.errors import ResourceError

CHECK_SECONDS = 1.0
"""How long a wait may last before the scheduler is asked whether it is still there."""


_failures: weakref.WeakKeyDictionary[Any, ResourceError] = weakref.WeakKeyDictionary()


def report_failure(client: Any, error: ResourceError) -> None:
    """End every wait on this client with the error, because its cluster will never have a worker."""
    _failures[client] = error


class SchedulerLink:
    def __init__(self, client: Any) -> None:
        self.client = client
        self._is_lost, self._address = False, "the client's address"
        scheduler = self._ask_briefly(client.scheduler_info, n_workers=0)
        self._address, self._identity = scheduler.get("address"), scheduler.get("id")

    def ask(self, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Call a method of the client, which may take any time as long as the scheduler answers."""
        return self.wait(partial(request, *arguments, **options), self.check)

    def wait(self, request: Callable[[], Any], meanwhile: Callable[[], object]) -> Any:
        """Make a request in a thread that can be left behind, since a client may wait for ever."""
        answers: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()

        def answer() -> None:
            try:
                answers.put((request(), None))
            except BaseException as error:
                answers.put((None, error))

        self.require_open()
        threading.Thread(target=answer, daemon=True).start()
        while True:
            try:
                value, error = answers.get(timeout=CHECK_SECONDS)
            except queue.Empty:
                self.require_open()
                meanwhile()
                continue
            if error is None:
                return value
            if isinstance(error, OSError):
                self.lose(error)
            self.require_open()
            raise error

    def check(self) -> dict[str, int]:
        """Require the same scheduler to answer, and return the threads of each of its workers."""
        # This fails if the scheduler is gone, whereas scheduler_info would then answer from memory.
        threads = self._ask_briefly(self.client.nthreads)
        if self._ask_briefly(self.client.scheduler_info, n_workers=0).get("id") != self._identity:
            self.lose()
        return threads

    def workers(self) -> dict[str, dict[str, Any]]:
        """Return what the scheduler knows of each worker, by address."""
        self.check()
        return self._ask_briefly(self.client.scheduler_info, n_workers=-1).get("workers", {})

    def require_open(self) -> None:
        if (failure := _failures.get(self.client)) is not None:
            raise failure
        if self._is_lost or self.client.status != "running":
            self.lose()

    def lose(self, cause: BaseException | None = None) -> NoReturn:
        self._is_lost = True
        raise ResourceError(
            f"the dask scheduler at {self._address} was lost or restarted: "
            "start the cluster again, then resume"
        ) from cause

    def _ask_briefly(self, request: Callable[..., Any], **options: Any) -> Any:
        """Make a request that a living scheduler answers at once."""
        patience = parse_timedelta(dask.config.get("distributed.comm.timeouts.tcp"))
        # Waits are counted, and not timed, so that a driver that was suspended does not blame the scheduler.
        waits = iter(range(math.ceil(patience / CHECK_SECONDS)))

        def count_wait() -> None:
            if next(waits, None) is None:
                self.lose()

        return self.wait(partial(request, **options), count_wait)
