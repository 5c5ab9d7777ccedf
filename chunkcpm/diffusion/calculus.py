"""The surface's gradient, divergence and Laplacian. Lengths are in cells.

A vector of a field lies at its node's target, in the model's own frame.
"""

from collections.abc import Callable

from chunkcpm.diffusion.frame import Frame, turned
from chunkcpm.engine.field import Field, formula, pointwise, swept
from chunkcpm.kernels import calculus, sweeps
from chunkcpm.kernels.rows import toward
from chunkcpm.kernels.stencils import Rows
from chunkcpm.surfaces.base import dot

_CONTINUATIONS, _RELAXATION = 8, 2 / 3


def gradient(frame: Frame, v: Field) -> Field:
    """Describe ∇v of one channel. It holds up to a rim, beyond which v goes on in a straight line."""
    return swept(sweeps.difference, _straight_on(frame, v), channels=3, formula=calculus.gradient)


def divergence(frame: Frame, vectors: Field) -> Field:
    """Describe the divergence of the vectors' tangential part. Nothing flows through a rim."""
    flux = frame.tangential(vectors)
    if frame.is_mirrored:  # The reflected flux jumps at the rim, so the smooth one is interpolated.
        at_mirror = swept(sweeps.extension, _straight_on(frame, flux, frame.turns))
        flux = frame.beyond_rim(formula(_reflected, turned(at_mirror, frame.turns), frame.rim), flux)
    return swept(sweeps.difference, flux, channels=1, formula=calculus.divergence)


def laplacian(frame: Frame, v: Field) -> Field:
    """Describe Δv of one channel. Nothing flows through a rim."""
    return swept(
        sweeps.difference, _continued(frame, v, lambda at_mirror: at_mirror), formula=calculus.laplacian
    )


def _straight_on(frame: Frame, v: Field, turns: Field | None = None) -> Field:
    """Continue a field beyond a rim in a straight line. Vectors need their `turns`."""
    return _continued(
        frame, v, lambda at_mirror: formula(lambda at_rim, w: 2 * at_rim - w, v, turned(at_mirror, turns))
    )


def _continued(frame: Frame, v: Field, beyond: Callable[[Field], Field]) -> Field:
    """Continue a field beyond a rim, by a rule that takes its values at the mirror images.

    The stencil of a mirror image holds nodes beyond the rim too, so that is iterated.
    """
    for _ in range(_CONTINUATIONS if frame.is_mirrored else 0):
        ruled = beyond(swept(sweeps.extension, v))
        v = frame.beyond_rim(pointwise(toward, v, ruled, share=_RELAXATION), v)
    return v


def _reflected(vectors: Rows, rim: Rows) -> Rows:
    return vectors - 2 * dot(vectors, rim)[:, None] * rim[:, :3]
