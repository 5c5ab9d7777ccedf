"""A Chebyshev series in a sparse matrix, applied to a few channels at once."""

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled_in_place
from chunkcpm.kernels.stencils import Indices, Rows
from chunkcpm.simd import Lanes, fma, load, store


@compiled_in_place
def next_term(
    starts: Indices,
    columns: Indices,
    weights: NDArray[np.float32],
    term: Rows,
    change: Rows,
    share: np.float32,
    following: Rows,
    total: Rows,
    lanes: Lanes,
) -> None:
    """Add W·term to `change`; add that to `term` for the `following` one, and a share of it to `total`.

    The rows of the sparse W sum to 0, so it works on differences, and an even region stays even to the bit.
    """
    for row in range(len(term)):
        own, step = load(term, row, lanes), load(change, row, lanes)
        for entry in range(starts[row], starts[row + 1]):
            step = fma(weights[entry], load(term, columns[entry], lanes) - own, step)
        store(change, row, step)
        store(following, row, own + step)
        store(total, row, fma(share, step, load(total, row, lanes)))
