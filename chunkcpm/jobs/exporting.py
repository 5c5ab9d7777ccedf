"""A stored picture at a file's pixels. On a cluster the workers also encode an output that is in pieces."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from chunkcpm import io
from chunkcpm.band import StoredBand, evaluation
from chunkcpm.band.evaluation import Chunked
from chunkcpm.io.document import Values
from chunkcpm.io.writing.pieces import Piece, Pieces, Spread
from chunkcpm.runtime.context import Context
from chunkcpm.surfaces.sites import Sites


def interpolator(context: Context, band: StoredBand, field: Chunked, extremes: Any = None) -> io.Evaluate:
    """Give a field at any sites, held between each channel's `extremes` if there are any."""

    def evaluate(batches: Iterable[Sites]) -> Iterator[Values]:
        return map(partial(_clipped, extremes), evaluation.evaluate(context, band, field, batches))

    def make(pieces: Pieces) -> Iterator[Piece]:
        encode = partial(_encoded, pieces, extremes)
        return evaluation.evaluate_and_finish(context, band, field, pieces.count, pieces.sites, encode)

    return Spread(evaluate, make) if context.on_cluster else evaluate


def _encoded(pieces: Pieces, extremes: Any, number: int, values: Values) -> Piece:
    return pieces.encoded(number, _clipped(extremes, values))


def _clipped(extremes: Any, values: Values) -> Values:
    """Undo the overshoot of cubic interpolation, which would turn rain negative."""
    return values if extremes is None else values.clip(*np.asarray(extremes, np.float32))
