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
from chunkcpm.storage.store import PROGRESS, Store
from chunkcpm.version import code_version

Chunk = tuple[ZarrArray, tuple[int, ...]]

_GROUP = "receipts"


@dataclass(frozen=True)
class Receipts:
    folder: Folder | None = None
    """Where the receipts lie, or None to keep none."""

    def once(self, name: object, task: Callable[[], Any], written: Iterable[Chunk] = ()) -> Any:
        """Return the task's answer as JSON gives it back.

        The task is skipped if it has a receipt and what it wrote is whole.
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
    """Keep the receipts of a `stage`, which names all that its tasks' results depend on.

    Those of another stage, or of other code, are void.
    """
    if store.is_temporary:
        yield Receipts()
        return
    digest = hashlib.sha256(json.dumps([code_version(), *stage]).encode()).hexdigest()
    parent, name = store.work / PROGRESS, digest[:16]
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
