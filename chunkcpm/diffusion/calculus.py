"""The surface's gradient, divergence and Laplacian. Lengths are in cells.

A vector of a field lies at its node's target, in the model's own frame.
"""

from chunkcpm.diffusion.frame import Frame, turned
from chunkcpm.engine.field import Field, formula, swept
from chunkcpm.kernels import calculus, sweeps
from chunkcpm.kernels.stencils import Rows
from chunkcpm.surfaces.base import dot

_CONTINUATIONS, _RELAXATION = 8, 2 / 3


def gradient(frame: Frame, v: Field) -> Field:
    """Describe ∇v of one channel, which holds up to a rim."""
    return swept(sweeps.difference, _continued(frame, v), channels=3, formula=calculus.gradient)


def divergence(frame: Frame, vectors: Field) -> Field:
    """Describe the divergence of the vectors' tangential part. Nothing flows through a rim."""
    flux = frame.tangential(vectors)
    if frame.is_mirrored:
        at_mirror = turned(swept(sweeps.extension, formula(_reflected, flux, frame.rim)), frame.turns)
        flux = frame.beyond_rim(formula(_reflected, at_mirror, frame.rim), flux)
    return swept(sweeps.difference, flux, channels=1, formula=calculus.divergence)


def laplacian(frame: Frame, v: Field) -> Field:
    """Describe Δv of one channel. Nothing flows through a rim."""
    return swept(sweeps.difference, frame.mirrored(v), formula=calculus.laplacian)


def _continued(frame: Frame, v: Field) -> Field:
    """Continue a field in a straight line beyond a rim: twice its value there, less that at the mirror image.

    The stencil of a mirror image holds such nodes too, so that is iterated.
    """
    continued = v
    for _ in range(_CONTINUATIONS if frame.is_mirrored else 0):
        beyond = formula(_nearer, continued, v, swept(sweeps.extension, continued))
        continued = frame.beyond_rim(beyond, v)
    return continued


def _nearer(now: Rows, at_rim: Rows, at_mirror: Rows) -> Rows:
    return now + _RELAXATION * (2 * at_rim - at_mirror - now)


def _reflected(vectors: Rows, rim: Rows) -> Rows:
    """Reflect the vectors of the nodes beyond the rim."""
    return vectors - 2 * (rim[:, 3:] < 0) * dot(vectors, rim)[:, None] * rim[:, :3]
