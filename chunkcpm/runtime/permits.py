"""What runs on a cluster's workers: tasks under a permit, and answers to the driver's questions."""

import asyncio
import pickle
import threading
import weakref
from collections import Counter, deque
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import cloudpickle

from chunkcpm.errors import ChunkcpmError, ResourceError
from chunkcpm.runtime.workers import Cleanup
from chunkcpm.storage.fence import fenced, pass_fence
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.outline import Outline
from chunkcpm.version import code_version

# Taken as the code is loaded, since its files may be replaced while a worker lives.
_CODE_VERSION = code_version()

# A mount that has hung never answers.
_PROBE_SECONDS = 120

_running: Counter[str] = Counter()
_halted: deque[str] = deque(maxlen=1000)
_free_threads: weakref.WeakKeyDictionary[Any, threading.Semaphore] = weakref.WeakKeyDictionary()
_counting = threading.Lock()


class PermitError(ResourceError):
    """This worker may not, or cannot, do the task. Another may."""


@dataclass(frozen=True)
class Permit:
    """A file in a call's scratch, which a task must see in order to start, to write, or to miss a file.

    A worker without the mount never sees it. The driver removes it when the call fails, and the store's next
    writer does if the driver dies, so no task of an old call can alter what a new one has written.
    """

    name: str
    home: Folder | None
    """None for a call that has no scratch."""
    sources: tuple[Folder, ...]
    """Other folders that the tasks read."""
    version: str = _CODE_VERSION

    def issue(self) -> None:
        if self.home is not None:
            self.home.write(self.name, self.version.encode())

    def revoke(self) -> None:
        if self.home is not None:
            self.home.remove_files([self.name])

    def check(self) -> None:
        if self.name in _halted:
            raise PermitError("was told to stop")
        if self.version != _CODE_VERSION:
            raise PermitError(
                f"has chunkcpm {_CODE_VERSION} and not the driver's {self.version}: "
                "install the same code everywhere, and start the workers again"
            )
        if self.home is not None:
            try:
                self.home.read_range(self.name, 0, 1)
            except FileNotFoundError:
                raise _unseen(self.home) from None
        for source in self.sources:
            if not source.names():
                raise _unseen(source)


class Sealed:
    """Answers that travel as bytes, so that the scheduler passes them on without opening them."""

    def __init__(self, answers: list[Any] | bytes) -> None:
        self._answers = answers

    def __reduce__(self) -> tuple[Any, ...]:
        answers = self._answers
        return Sealed, (answers if isinstance(answers, bytes) else cloudpickle.dumps(answers),)

    def opened(self) -> list[Any]:
        """Return the answers. Those of a worker in this very process have not travelled."""
        return pickle.loads(self._answers) if isinstance(self._answers, bytes) else self._answers


@dataclass(frozen=True)
class Batch:
    """One dask task. The function and the items come pickled, so that nothing on the way takes them apart."""

    permit: Permit
    function: bytes
    place: int
    items: bytes
    threads: int = 1
    """How many of the worker's threads it takes, though dask counts only one."""

    def __call__(self, *block: Any) -> tuple[int, Sealed]:
        name = self.permit.name
        with _counting:
            _running[name] += 1
        try:
            with fenced(self.permit.check):
                pass_fence()
                work = partial(self._work, _worker_threads(), _unpickled(self.function), block)
                items = pickle.loads(self.items)
            if self.threads == 1:
                return self.place, Sealed(list(map(work, items)))
            with ThreadPoolExecutor(self.threads) as pool:
                return self.place, Sealed(list(pool.map(work, items)))
        finally:
            with _counting:
                _running[name] -= 1
                if not _running[name]:
                    del _running[name]

    def _work(self, threads: threading.Semaphore, function: Any, block: tuple[Any, ...], item: Any) -> Any:
        with threads, fenced(self.permit.check):
            return function(item, *block)

    def __dask_tokenize__(self) -> int:
        """Give dask a cheap token, since the key is unique and hashing would double the driver's work."""
        return self.place


def halt(permit_name: str) -> int:
    """Stop the permit's tasks at their next write. Returns how many still run."""
    with _counting:
        if permit_name not in _halted:
            _halted.append(permit_name)
        return _running[permit_name]


async def probe(permit: Permit) -> str | None:
    """Say why this worker cannot work under the permit, or return None if it can."""
    try:
        await asyncio.wait_for(asyncio.to_thread(permit.check), _PROBE_SECONDS)
    except PermitError as error:
        return str(error)
    except ChunkcpmError as error:
        return f"reports: {error}"
    except TimeoutError:
        return f"gets no answer from {permit.home}: check its mount"
    return None


async def clean_up(cleanup: Cleanup, shares: Mapping[str, Outline], dask_worker: Any) -> None:
    """Do this worker's share of a clean-up."""
    await asyncio.to_thread(shares[dask_worker.address].in_threads, cleanup)


def _worker_threads() -> threading.Semaphore:
    """Return the count of this worker's free threads, which keeps all runs together within its memory."""
    from distributed import get_worker

    with _counting:
        worker = get_worker()
        return _free_threads.setdefault(worker, threading.Semaphore(worker.state.nthreads))


def _unseen(folder: Folder) -> PermitError:
    return PermitError(
        f"cannot see {folder}: give a store that all workers share, "
        "on a common file system or at a URL such as s3://"
    )


_unpickled = lru_cache(maxsize=2)(pickle.loads)
