"""Large objects, such as a mesh or a texture, that tasks name and each worker fetches once."""

import hashlib
import io
import pickle
import threading
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import cloudpickle

from chunkcpm.errors import DamagedChunkError, InputError
from chunkcpm.storage.folder import Folder

T = TypeVar("T")

# A surface and a picture of it: what one stage of one run needs.
_KEPT = 2
_fetched: OrderedDict[str, Any] = OrderedDict()
_fetching = threading.RLock()


@dataclass(frozen=True)
class Shared(Generic[T]):
    """Holds the object itself where tasks run in this process."""

    value: T

    def get(self) -> T:
        return self.value


@dataclass(frozen=True)
class _Parcel(Shared[Any]):
    folder: Folder
    digest: str

    def get(self) -> Any:
        with _fetching:
            if self.digest not in _fetched:
                _fetched[self.digest] = self._fetch()
            _fetched.move_to_end(self.digest)
            while len(_fetched) > _KEPT:
                _fetched.popitem(last=False)
            return _fetched[self.digest]

    def _fetch(self) -> Any:
        try:
            content = self.folder.read(self.digest)
        except FileNotFoundError:
            content = b""
        # Only the very bytes that this run wrote are ever unpickled.
        if hashlib.sha256(content).hexdigest() != self.digest:
            raise DamagedChunkError(
                f"the scratch file {self.folder}/{self.digest} is missing or altered: "
                "check that every worker sees that folder, then resume"
            )
        return _Unpickler(io.BytesIO(content)).load()


def parcel(value: T, folder: Folder, part: object = None) -> Shared[T]:
    """Leave `value` in a folder for workers. If it holds `part`, that goes as a parcel of its own."""

    class Pickler(cloudpickle.Pickler):
        def persistent_id(self, item: object) -> Any:
            return parcel(item, folder) if part is not None and item is part else None

    content = io.BytesIO()
    try:
        Pickler(content).dump(value)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"{value!r} cannot be sent to the workers ({error}): make it picklable") from error
    digest = hashlib.sha256(content.getbuffer()).hexdigest()
    if digest not in folder.names():
        folder.write(digest, content.getbuffer())
    return _Parcel(None, folder, digest)


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, part: Shared[Any]) -> Any:
        return part.get()
