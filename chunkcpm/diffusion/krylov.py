"""Speed up a multigrid cycle by truncated conjugate residuals.

The cycle is applied on the left, so the residual that is made small is nearly the error itself.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from chunkcpm.diffusion.multigrid import combined
from chunkcpm.engine.field import Field
from chunkcpm.errors import DivergenceError

TOLERANCE = 1e-5
"""Of the error, as a share of the solution."""
DIRECTIONS = 4

_PATIENCE = 25
"""The iterations in which the error must at least halve."""
_MOST_GROWTH = 1e3
"""A solution this much larger than one cycle's guess is made of rounding errors: the system has none."""


class Space(Protocol):
    """The fields of one channel that have no mean on the pieces where nothing pins it."""

    def projected(self, z: Field, others: Sequence[Field], keep: Sequence[Field]) -> tuple[Field, np.ndarray]:
        """Take those means from z. Also give its inner products with itself and with the others."""


class _Direction(NamedTuple):
    p: Field
    image: Field
    squared_norm: float
    """Of the image."""


def iterated(
    space: Space, r: Field, image_of: Callable[[Field], Field], report: Callable[[float], None]
) -> Field:
    """Find the u whose image is r, which is nearly u already."""
    r, (first,) = space.projected(r, (), ())
    first = max(first, 0.0)  # Rounding makes it negative where r is a constant.
    u, errors = combined((0, r)), [1.0]
    earlier: deque[_Direction] = deque(maxlen=DIRECTIONS - 1)
    while first and not errors[-1] <= TOLERANCE:
        if not math.isfinite(errors[-1]) or (len(errors) > _PATIENCE and errors[-1] > errors[-_PATIENCE] / 2):
            raise _no_solution(f"after {len(errors)} cycles its error is still {errors[-1]:.1g}")
        keep = [u, *(each.p for each in earlier)]
        image, products = space.projected(image_of(r), [r, *(each.image for each in earlier)], keep)
        squared_norm, with_r, *with_earlier, remaining = products
        shares = [product / each.squared_norm for product, each in zip(with_earlier, earlier, strict=True)]
        p = combined((1, r), *((-share, each.p) for share, each in zip(shares, earlier, strict=True)))
        image = combined(
            (1, image), *((-share, each.image) for share, each in zip(shares, earlier, strict=True))
        )
        squared_norm -= np.dot(shares, with_earlier)
        length = with_r / squared_norm if squared_norm > 0 else math.nan
        u, r = combined((1, u), (length, p)), combined((1, r), (-length, image))
        earlier.append(_Direction(p, image, squared_norm))
        errors.append(math.sqrt(abs(remaining - length * with_r) / first))
        report(min(max(math.log(min(errors) + 1e-30) / math.log(TOLERANCE), 0), 1))
    if space.projected(u, (), ())[1][0] > _MOST_GROWTH**2 * first:
        raise _no_solution("its solution grows without bound")
    return u


def _no_solution(sign: str) -> DivergenceError:
    return DivergenceError(
        f"solve does not converge: {sign}",
        "use a finer h, cut the mesh into sheets, balance the source on each piece, or give some screening",
    )
