"""Which nodes of a patch each sweep reads: the matrix-free form of L and E.

A patch's nodes have two numberings. *Rows* follow the band, so that nodes with one interpolation stencil are
neighbours; fields are kept in rows. *Slots* follow the grid with z fastest, so that four nodes along z are
neighbours; a difference kernel writes slots, and the extension reads them and writes rows again.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.float32]
Indices = NDArray[np.uint32]


class Stencils(NamedTuple):
    row_at: Indices
    """The row in each slot."""
    segments: Indices
    """(n, 12). A stretch of stencil nodes along z: its length, its first slot, and the first slots of the
    stretches beside it at x−, x+, y−, y+, x−y−, x−y+, x+y−, x+y+. Then a bit for each of those four
    diagonal stretches if the band lacks the node below it, and four more for the nodes above. Last, where its
    part of `fresh` ends."""
    fresh: Indices
    """For each segment in turn, the pairs of rows that it reads and no recent one did. Kernels ask for them
    ahead of time, since a processor cannot foresee them, and would spend half of a sweep waiting."""
    runs: Indices
    """(cells, 16). The first slots of the 4×4 runs along z that make a cell's stencil, x slowest."""
    cell_starts: Indices
    """(cells + 1). The first row that interpolates in each cell."""
    fractions: Rows
    """(rows, 3). Where in its cell each row interpolates."""
