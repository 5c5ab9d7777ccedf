"""What the numerics know of the surface: its normal, its rim, and where the grid does not resolve it."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from chunkcpm.band.evaluation import Chunked
from chunkcpm.band.geometry import FAR_INSIDE
from chunkcpm.band.layout import CONORMAL, DEPTH, MIRROR_TURN, NORMAL, TURN, WEIGHT, Layout
from chunkcpm.engine.engine import Engine
from chunkcpm.engine.field import Field, pointwise, sink, swept
from chunkcpm.kernels import sweeps
from chunkcpm.kernels.extension import B_SPLINE
from chunkcpm.kernels.stencils import Rows
from chunkcpm.surfaces.base import dot

FACETED = 0.01
"""The roughness that a smooth surface stays below, if h resolves it."""

_CREASED, _CRUMPLED = 0.05, 0.25
_FULLY_DAMPED, _FULLY_EXTENDED = 0.02, 0.03
_LEAST_RATE, _DAMPED_RATE, _MOST_RATE = 0.45, 0.7, 1.5
_NEAR = 1.5


class Frame:
    """Each field is loaded when it is first needed."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._layout = engine, engine.layout

    @cached_property
    def normal(self) -> Field:
        return self._stored(partial(self._layout.read, NORMAL), 3)

    @cached_property
    def rim(self) -> Field:
        """The co-normal, and the depth inside the rim."""
        return self._stored(partial(self._layout.read, (*CONORMAL, DEPTH)), 4)

    @cached_property
    def turns(self) -> Field | None:
        """From the frame of each node's target to its own; None if no target lies in another sheet."""
        name = MIRROR_TURN if self._engine.is_mirrored else TURN
        return self._stored(partial(self._layout.column, name), 4) if self._layout.has_turns else None

    @property
    def is_mirrored(self) -> bool:
        return self._engine.is_mirrored

    @property
    def roughness(self) -> Field:
        """|E(cp) − cp| in cells: about 0.001 on a resolved smooth surface, and 0.1 at a crease."""
        return self._relief[0]

    @cached_property
    def extension_rates(self) -> Field:
        """γ/τ of the sharp step, and its extension.

        Each E blurs a little, so the step extends as little of the picture as it may. Near a crease that is
        more, or spots would grow there.
        """
        nearby = swept(sweeps.heat, self.roughness, tau=1 / 6, cubics=B_SPLINE)
        rate = pointwise(_ramp, nearby, start=FACETED, end=_FULLY_EXTENDED, low=_LEAST_RATE, high=_MOST_RATE)
        rates = pointwise(_side_by_side, rate, swept(sweeps.extension, rate), channels=2)
        self._engine.keep(rates)
        return rates

    def normal_diffusivity(self, is_sharp: bool) -> Field:
        """E amplifies at creases, which a tangential G does not damp and diffusion along the normal does."""
        if is_sharp:
            return pointwise(_ramp, self.extension_rates, channels=1, start=_LEAST_RATE, end=_DAMPED_RATE)
        return pointwise(_ramp, self.roughness, start=0, end=_FULLY_DAMPED)

    def largest_near_surface(self, field: Field) -> Field:
        """A sink for the first channel's, within 1.5h of the surface: so it does not depend on the band's
        width.
        """
        return sink(_largest_near, self._relief[1], field)

    def roughness_off_rim(self) -> Field:
        """cp has a kink at every rim, which says nothing of how well the surface is resolved."""
        return pointwise(_off_rim, self.roughness, self.rim) if self._layout.is_open else self.roughness

    def areas(self) -> Field:
        """A sink for the whole area, that where the grid fails the surface, and the largest roughness."""
        return sink(partial(_areas, self._layout), self.roughness_off_rim())

    def _stored(self, read: Callable[[int], Rows], channels: int) -> Field:
        return self._engine.stored(Chunked(read, channels))[0]

    @cached_property
    def _relief(self) -> tuple[Field, Field]:
        """The roughness, and the distance from the surface."""
        offset = self._stored(self._layout.read_offset, 3)
        # E reproduces x itself, so E(cp) − cp = E(cp − x), and that needs no more than float32.
        error = swept(sweeps.extension, offset)
        if self._engine.is_mirrored:
            error = pointwise(_along_rim, error, self.rim)
        relief = pointwise(_length, error, channels=1), pointwise(_length, offset, channels=1)
        self._engine.keep(*relief)
        return relief


def unresolved_above(layout: Layout) -> float:
    """The roughness. In a single band a crease may be a gap that colour crosses, and in a sheet it cannot."""
    return _CRUMPLED if layout.sheets else _CREASED


def _ramp(out: Rows, values: Rows, *, start: float, end: float, low: float = 0, high: float = 1) -> None:
    np.clip(low + (values[:, :1] - start) / ((end - start) / (high - low)), low, high, out=out)


def _side_by_side(out: Rows, *fields: Rows) -> None:
    np.concatenate(fields, axis=1, out=out)


def _length(out: Rows, vectors: Rows) -> None:
    x, y, z = vectors.T
    np.sqrt(x * x + y * y + z * z, out=out[:, 0])


def _along_rim(out: Rows, vectors: Rows, rim: Rows) -> None:
    """cp has a kink across a rim, but a mirrored picture has none; damping there would only leak."""
    np.subtract(vectors, dot(vectors, rim)[:, None] * rim[:, :3], out=out)


def _off_rim(out: Rows, roughness: Rows, rim: Rows) -> None:
    np.multiply(roughness, rim[:, 3:] >= FAR_INSIDE, out=out)


def _largest_near(chunk: int, rows: Rows) -> float:
    # The margin keeps a node at exactly that distance from hanging on rounding.
    return float(np.where(rows[:, 0] <= _NEAR + 1e-5, rows[:, 1], 0).max())


def _areas(layout: Layout, chunk: int, roughness: Rows) -> tuple[float, float, float]:
    weight = layout.column(WEIGHT, chunk)
    is_rough = roughness[:, 0] > unresolved_above(layout)
    return (
        float(weight.sum(dtype=np.float64)),
        float(weight[is_rough].sum(dtype=np.float64)),
        float(roughness.max()),
    )
