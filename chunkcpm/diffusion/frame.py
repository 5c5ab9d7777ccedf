"""What the numerics know of the surface: its normal, its rim, and where the grid does not resolve it."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from chunkcpm.band.evaluation import Chunked
from chunkcpm.band.geometry import FAR_INSIDE
from chunkcpm.band.layout import CONORMAL, DEPTH, HOME, MIRROR_TURN, NORMAL, SHEET, TURN, WEIGHT, Layout
from chunkcpm.engine.cost import Rehearsal
from chunkcpm.engine.engine import Engine
from chunkcpm.engine.field import Field, formula, pointwise, sink, swept
from chunkcpm.kernels import sweeps, tensors
from chunkcpm.kernels.stencils import Rows
from chunkcpm.surfaces.base import dot

FACETED = 0.01
"""The roughness that a smooth surface stays below, if h resolves it."""

_CREASED, _CRUMPLED = 0.05, 0.25
_NEAR = 1.5
_ECHOES, _ALONG_GRID = 3, 0.99
_INVERSE = np.array([-1, -1, -1, 1], np.float32)


class Frame:
    """The fields that describe a band's surface. Each is loaded when it is first needed."""

    def __init__(self, engine: Engine | Rehearsal) -> None:
        self._engine, self._layout = engine, engine.layout
        self.keep, self.is_mirrored = engine.keep, engine.is_mirrored

    @cached_property
    def normal(self) -> Field:
        return self._stored(partial(self._layout.read, NORMAL), 3)

    @cached_property
    def rim(self) -> Field:
        """The co-normal, and the depth inside the rim."""
        return self._stored(partial(self._layout.read, (*CONORMAL, DEPTH)), 4)

    @cached_property
    def turns(self) -> Field | None:
        """From the frame in which E interpolates for a node to its own; None if there is only one sheet."""
        return self._stored_turns(MIRROR_TURN) if self.is_mirrored else self._turns_from_targets

    @property
    def roughness(self) -> Field:
        """|E(cp) − cp| in cells: about 0.001 on a resolved smooth surface, and 0.1 at a crease."""
        return self._roughness_and_distance[0]

    def echo(self) -> Field | None:
        """Tell how much the nodes beyond a cut read only each other, from 0 to 1; or None if there is no cut.

        They do where two sheets lie along the grid, and meet just short of a plane of nodes.
        """
        if not self._layout.has_turns:
            return None
        is_abroad = self._stored(partial(_read_is_abroad, self._layout), 1)
        echo = may_echo = formula(_along_grid, is_abroad, self.normal)
        for _ in range(_ECHOES):
            echo = formula(np.multiply, swept(sweeps.extension, echo), may_echo)
        return echo

    def tangential(self, vectors: Field) -> Field:
        """Turn each target's vector into its node's frame, and drop the part along the normal."""
        return pointwise(tensors.flatten, turned(vectors, self._turns_from_targets), self.normal)

    def at_targets(self, vectors: Field) -> Field:
        """Turn each node's vector into the model's frame, at the point where it interpolates."""
        return turned(vectors, self.turns and formula(lambda turn: turn * _INVERSE, self.turns))

    def mirrored(self, v: Field) -> Field:
        """Give the nodes beyond a no-flux rim the values at their mirror images, and not at the rim."""
        return self.beyond_rim(swept(sweeps.extension, v, limited=True), v) if self.is_mirrored else v

    def beyond_rim(self, beyond: Field, inside: Field) -> Field:
        """Take one field beyond the rim, and another inside it."""
        return pointwise(_beyond_rim, beyond, inside, self.rim)

    def largest_near_surface(self, field: Field) -> Field:
        """Describe a sink for the maximum of a field's first channel.

        Only the nodes within 1.5h of the surface count, so that it does not depend on the band's width.
        """
        return sink(_largest_near, self._roughness_and_distance[1], field)

    def roughness_off_rim(self) -> Field:
        """Leave out the kink that cp has at a rim, which does not tell how well the surface is resolved."""
        return pointwise(_off_rim, self.roughness, self.rim) if self._layout.is_open else self.roughness

    def areas(self) -> Field:
        """Describe a sink for the whole area, the area that is not resolved, and the largest roughness."""
        return sink(partial(_areas, self._layout), self.roughness_off_rim())

    def _stored(self, read: Callable[[int], Rows], channels: int) -> Field:
        return self._engine.stored(Chunked(read, channels))[0]

    def _stored_turns(self, name: str) -> Field | None:
        return self._stored(partial(self._layout.column, name), 4) if self._layout.has_turns else None

    @cached_property
    def _turns_from_targets(self) -> Field | None:
        return self._stored_turns(TURN)

    @cached_property
    def _roughness_and_distance(self) -> tuple[Field, Field]:
        offset = self._stored(self._layout.read_offset, 3)
        # E reproduces x itself, so E(cp) − cp = E(cp − x), and that needs no more than float32.
        error = swept(sweeps.extension, offset)
        if self.is_mirrored:
            error = pointwise(_along_rim, error, self.rim)
        both = pointwise(_length, error, channels=1), pointwise(_length, offset, channels=1)
        self.keep(*both)
        return both


def turned(vectors: Field, turns: Field | None) -> Field:
    """Turn each node's vector by its quaternion, if there are any."""
    return vectors if turns is None else pointwise(tensors.turn_vectors, vectors, turns)


def unresolved_above(layout: Layout) -> float:
    """Give the roughness above which the grid does not resolve the surface.

    In a single band a crease may be a gap that colour crosses, and in a sheet it cannot.
    """
    return _CRUMPLED if layout.sheets else _CREASED


def _read_is_abroad(layout: Layout, chunk: int) -> Rows:
    return (layout.column(HOME, chunk) != layout.column(SHEET, chunk)).astype(np.float32)[:, None]


def _along_grid(flags: Rows, normal: Rows) -> Rows:
    x, y, z = np.abs(normal).T
    return flags * (np.maximum(np.maximum(x, y), z) > _ALONG_GRID)[:, None]


def _beyond_rim(out: Rows, beyond: Rows, inside: Rows, rim: Rows) -> None:
    out[:] = np.where(rim[:, 3:] < 0, beyond, inside)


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
