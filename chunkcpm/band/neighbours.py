"""Which chunks lie near which nodes. A chunk is a range of Morton keys, so its first key says it all."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from chunkcpm.kernels.keys import GridIndices, Keys, ranges_meeting

_NODES_IN_BOX = 64


def rows_near_others(
    first_keys: Keys, chunk: int, index: GridIndices, reach: int
) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """For each other chunk, at least those rows of this one that are within `reach` of one of its cells."""
    starts = np.arange(0, len(index), _NODES_IN_BOX)
    lows, highs = np.minimum.reduceat(index, starts), np.maximum.reduceat(index, starts)
    box, met = ranges_meeting(first_keys, lows - reach, highs + reach).T
    for other in np.unique(met).tolist():
        if other != chunk:
            rows = (starts[box[met == other], None] + np.arange(_NODES_IN_BOX)).ravel()
            yield other, rows[rows < len(index)]


def inverted(links: Mapping[int, Iterable[int]]) -> defaultdict[int, list[int]]:
    """From whom each chunk names, to who names each chunk, in order."""
    named_by = defaultdict(list)
    for chunk in sorted(links):
        for other in links[chunk]:
            named_by[other].append(chunk)
    return named_by
