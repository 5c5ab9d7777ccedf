"""A folder's contents in pieces that can be shared out, however many files there are."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

T = TypeVar("T")

# They wait for a file server, and not for a processor.
_THREADS = 8
# Fewer are dealt with sooner than others could be asked to.
_FILES_WORTH_SHARING = 200


class Outline(NamedTuple):
    """Paths within a folder."""

    files: list[str]
    folders: list[str]
    """Those that were not looked into."""

    @property
    def is_large(self) -> bool:
        return bool(self.folders) or len(self.files) > _FILES_WORTH_SHARING

    def split(self, count: int) -> list["Outline"]:
        return [Outline(self.files[n::count], self.folders[n::count]) for n in range(count)]

    def without(self, folder: str) -> "Outline":
        return Outline(*([path for path in paths if path.partition("/")[0] != folder] for paths in self))

    def in_threads(self, cleanup: Callable[["Outline"], T]) -> list[T]:
        if not self.is_large:
            return [cleanup(self)]
        with ThreadPoolExecutor(_THREADS) as pool:
            return list(pool.map(cleanup, self.split(_THREADS)))
