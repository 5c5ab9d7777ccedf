"""What the finished tasks of a stage answered, kept so that a killed run need not repeat them."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from chunkcpm.errors import ChunkcpmError, DamagedChunkError, ResourceError, StoreError
from chunkcpm.runtime.context import Context
from chunkcpm.storage.arrays import ZarrArray
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.shelf import FileShelf
from chunkcpm.storage.store import Store
from chunkcpm.version import __version__

Chunk = tuple[ZarrArray, tuple[int, ...]]

_GROUP = "receipts"


@dataclass(frozen=True)
class Receipts:
    folder: Folder | None = None
    """None keeps nothing."""

    def once(self, name: object, task: Callable[[], Any], written: Iterable[Chunk] = ()) -> Any:
        """The task's answer, as JSON gives it back.

        It runs unless it has before and what it wrote is whole.
        """
        if self.folder is None:
            return task()
        shelf = FileShelf(self.folder)
        with suppress(DamagedChunkError):
            (kept,) = shelf.get(_GROUP, name)
            for array, position in written:
                array.read(position)
            return json.loads(kept.tobytes())
        text = json.dumps(task(), default=lambda array: array.tolist())
        shelf.put(_GROUP, name, np.frombuffer(text.encode(), np.uint8))
        return json.loads(text)


def _nothing(chunk: int) -> list[Chunk]:
    return []


class Visit(NamedTuple):
    """Lets a round skip each task that has a receipt, and whose chunks are whole."""

    receipts: Receipts = Receipts()
    written: Callable[[int], list[Chunk]] = _nothing
    """Lists what is stored of a chunk."""


@contextmanager
def receipts_for(context: Context, store: Store, *stage: Any) -> Iterator[Receipts]:
    """`stage` is all that the tasks' results depend on. Receipts of another stage or release are void."""
    if store.is_temporary:
        yield Receipts()
        return
    digest = hashlib.sha256(json.dumps([__version__, *stage]).encode()).hexdigest()
    parent, name = store.work / "progress", digest[:16]
    for other in set(parent.names()) - {name}:
        context.clear(parent / other)
    try:
        yield Receipts(parent / name)
    except ChunkcpmError as error:
        # Unless only the disk or the cluster failed, the same receipts would lead to the same error.
        if isinstance(error, DamagedChunkError) or not isinstance(error, ResourceError | StoreError):
            context.clear(parent / name)
        raise
    context.clear(parent / name)
