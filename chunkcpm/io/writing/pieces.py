"""An output whose pieces can be made apart from each other, so that a cluster's workers may make them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import Evaluate, Values
from chunkcpm.runtime.ahead import ahead
from chunkcpm.surfaces.sites import Sites

Piece = NDArray[np.uint8]


class Pieces(ABC):
    """Numbered batches of sites, and what each becomes in the file. It must be picklable."""

    count: int

    @abstractmethod
    def sites(self, number: int) -> Sites:
        """Return the sites that a piece shows, of which there is at least one."""

    @abstractmethod
    def encoded(self, number: int, values: Values) -> Piece:
        """Return a piece's bytes, given the picture at its sites."""


@dataclass(frozen=True)
class Spread:
    """An `Evaluate` that can also have whole pieces made where its picture lies."""

    evaluate: Evaluate
    make: Callable[[Pieces], Iterator[Piece]]

    def __call__(self, batches: Iterable[Sites]) -> Iterator[Values]:
        return self.evaluate(batches)


def made(pieces: Pieces, evaluate: Evaluate) -> Iterator[Piece]:
    """Yield each piece in turn. Its bytes do not depend on who makes it."""
    if isinstance(evaluate, Spread):
        return evaluate.make(pieces)
    batches = evaluate(map(pieces.sites, range(pieces.count)))
    return ahead(lambda batch: pieces.encoded(*batch), enumerate(batches))
