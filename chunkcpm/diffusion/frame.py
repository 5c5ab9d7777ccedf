"""What the numerics know of the surface: its normal, its rim, and where the grid does not resolve it."""

from functools import cached_property, partial

import numpy as np

from chunkcpm.band.geometry import FAR_INSIDE
from chunkcpm.band.layout import CONORMAL, DEPTH, NORMAL, WEIGHT, Layout
from chunkcpm.engine.engine import Engine
from chunkcpm.engine.field import Field, pointwise, swept
from chunkcpm.kernels import sweeps
from chunkcpm.kernels.stencils import Rows
from chunkcpm.surfaces.base import dot

UNRESOLVED = 0.05
"""The roughness above which nearby sheets of the surface exchange colour."""

_FULLY_DAMPED = 0.02
_NEAR = 1.5


class Frame:
    """Each field is loaded when it is first needed."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._layout = engine, engine.layout

    @cached_property
    def normal(self) -> Field:
        return self._engine.make(partial(_read, self._layout, NORMAL), 3)[0]

    @cached_property
    def rim(self) -> Field:
        """The co-normal, and the depth inside the rim."""
        return self._engine.make(partial(_read, self._layout, (*CONORMAL, DEPTH)), 4)[0]

    @property
    def roughness(self) -> Field:
        """|E(cp) − cp| in cells: about 0.001 on a resolved smooth surface, and 0.1 at a crease."""
        return self._relief[0]

    def largest_near_surface(self, field: Field) -> float:
        """Of the first channel, within 1.5h of the surface: so it does not depend on the band's width."""
        return max(self._engine.visit(_largest_near, self._relief[1], field))

    def roughness_off_rim(self) -> Field:
        """cp has a kink at every rim, which says nothing of how well the surface is resolved."""
        return pointwise(_off_rim, self.roughness, self.rim) if self._layout.is_open else self.roughness

    def unresolved_share(self) -> float:
        """Of the area."""
        rough, whole = np.sum(
            self._engine.visit(partial(_areas, self._layout), self.roughness_off_rim()), axis=0
        )
        return float(rough / whole)

    @cached_property
    def _relief(self) -> tuple[Field, Field]:
        """The roughness, and the distance from the surface."""
        (offset,) = self._engine.make(partial(_offsets, self._layout), 3)
        # E reproduces x itself, so E(cp) − cp = E(cp − x), and that needs no more than float32.
        error = swept(sweeps.extension, offset)
        if self._engine.is_mirrored:
            error = pointwise(_along_rim, error, self.rim)
        relief = pointwise(_length, error, channels=1), pointwise(_length, offset, channels=1)
        self._engine.compute(*relief)
        return relief


def normal_diffusivity(roughness: Rows) -> Rows:
    """E amplifies at creases, which a tangential G does not damp and diffusion along the normal does."""
    return np.minimum(roughness / _FULLY_DAMPED, 1)


def _read(layout: Layout, names: tuple[str, ...], chunk: int) -> list[Rows]:
    return [layout.read(names, chunk)]


def _offsets(layout: Layout, chunk: int) -> list[Rows]:
    return [layout.read_offset(chunk)]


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


def _areas(layout: Layout, chunk: int, roughness: Rows) -> tuple[float, float]:
    weight, is_rough = layout.array(WEIGHT).read((chunk,)), roughness[:, 0] > UNRESOLVED
    return weight[is_rough].sum(dtype=np.float64), weight.sum(dtype=np.float64)
