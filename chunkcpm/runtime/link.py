"""Requests to a dask scheduler that end, with one clear error, when it dies, freezes or is replaced."""

import math
import queue
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import dask
from dask.utils import parse_timedelta

from chunkcpm.errors import ResourceError

CHECK_SECONDS = 1.0
"""How long a wait may last before the scheduler is asked whether it is still there."""


class Link:
    def __init__(self, client: Any) -> None:
        self.client = client
        self._address = getattr(client.scheduler, "address", "")
        self._is_lost = False
        self._identity = self._identify(0)["id"]

    def ask(self, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Call a method of the client, which may take any time as long as the scheduler answers."""
        return self.wait(partial(request, *arguments, **options), self.check)

    def wait(self, request: Callable[[], Any], meanwhile: Callable[[], None]) -> Any:
        """In a thread that can be left behind, since a client may wait for a dead scheduler for ever."""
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

    def check(self) -> None:
        if self._identify(0)["id"] != self._identity:
            self.lose()

    def workers(self) -> dict[str, dict[str, Any]]:
        """By address."""
        return self._identify(-1)["workers"]

    def require_open(self) -> None:
        if self._is_lost or self.client.status != "running":
            self.lose()

    def lose(self, cause: BaseException | None = None) -> NoReturn:
        self._is_lost = True
        raise ResourceError(
            f"the dask scheduler at {self._address} was lost or restarted: "
            "start the cluster again, then resume"
        ) from cause

    def _identify(self, workers: int) -> dict[str, Any]:
        patience = parse_timedelta(dask.config.get("distributed.comm.timeouts.tcp"))
        # Waits are counted, and not timed, so that a driver that was suspended does not blame the scheduler.
        waits = iter(range(math.ceil(patience / CHECK_SECONDS)))

        def count_wait() -> None:
            if next(waits, None) is None:
                self.lose()

        # The client's own scheduler_info answers from memory when the scheduler is gone.
        return self.wait(
            lambda: self.client.sync(self.client.scheduler.identity, n_workers=workers), count_wait
        )
