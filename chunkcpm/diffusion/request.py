"""What a user asked for, before the picture that it is for has been read."""

from abc import ABC, abstractmethod
from typing import Any, Self

from chunkcpm import io
from chunkcpm.band import StoredBand
from chunkcpm.diffusion.problem import Problem
from chunkcpm.storage.store import Store


class Request(ABC):
    """Becomes a problem once its document is known. The defaults are those of an ordinary run on a band."""

    @abstractmethod
    def spacing(self, document: io.Document, offered: float | None) -> float:
        """Choose h. `offered` is that of a band which the user named."""

    @abstractmethod
    def problem(self, document: io.Document, h: float, is_offered: bool) -> Problem:
        """Pose the problem on that grid, and warn if the user should know better."""

    @property
    def may_widen(self) -> bool:
        """Whether the ghosts were left open."""
        return False

    @property
    def is_idle(self) -> bool:
        """Whether it stops before its first step."""
        return False

    def changes_nothing(self, document: io.Document) -> bool:
        """Tell whether a look at the picture shows that no run is needed."""
        return False

    def channels_at_once(self, most: int) -> int | None:
        """Return how many measurements may share a run, or None if they must all be in one."""
        return most

    def fitted(self, found: Store, offered: StoredBand | None, is_perturbed: bool) -> Self:
        """Let what is open follow the store."""
        return self

    def report(self, document: io.Document) -> None:  # noqa: B027
        """Refuse what does not suit the document, and say what the rest means on it."""

    def vertex_time(self, document: io.Document) -> float | None:
        """Return the time of a Gaussian that is computed at the vertices, or None for any other work."""
        return None

    def source(self, document: io.Document) -> dict[str, Any]:
        """Return what a stored run must know, besides its problem, in order to write its result."""
        return {}
