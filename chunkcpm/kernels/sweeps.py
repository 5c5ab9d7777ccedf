"""Sweeps: a difference kernel followed by E. Each reads one layer of nodes more than it writes.

`out` may be one of the inputs: by the time a row is written, no other row needs it.
"""

import threading
from collections.abc import Callable

import numpy as np

from chunkcpm.kernels import differences, symmetric, tensors
from chunkcpm.kernels.extension import LAGRANGE, Blend, Rest, extend
from chunkcpm.kernels.stencils import Rows, Stencils
from chunkcpm.simd import lanes_of

PICTURE_CHANNELS = 3
"""A picture is swept in parts of this many channels at most."""
STRUCTURE_CHANNELS = 5

_kept = threading.local()


def picture_parts(channels: int) -> list[slice]:
    """Threes, then single channels: kernels are compiled for those two widths only."""
    in_threes = channels - channels % PICTURE_CHANNELS
    threes = [slice(first, first + PICTURE_CHANNELS) for first in range(0, in_threes, PICTURE_CHANNELS)]
    return threes + [slice(channel, channel + 1) for channel in range(in_threes, channels)]


class Sweeper:
    """The stencils of one sweep, and room for its slots."""

    def __init__(self, stencils: Stencils, room: Rows) -> None:
        self._stencils, self._room = stencils, room
        self.neighbours = stencils.segments, stencils.row_at, stencils.fresh

    @staticmethod
    def make_room(stencils: Stencils) -> Rows:
        """A thread keeps its room for its next task, since fresh pages cost as much as a light sweep."""
        size = len(stencils.row_at) * max(2 * PICTURE_CHANNELS, STRUCTURE_CHANNELS)
        room: Rows = getattr(_kept, "room", np.empty(0, np.float32))
        if len(room) < size:
            room = _kept.room = np.empty(size + size // 4, np.float32)
        return room

    def slots(self, channels: int, which: int = 0) -> Rows:
        size = len(self._stencils.row_at) * channels
        return self._room[which * size : (which + 1) * size].reshape(-1, channels)

    def extend(
        self,
        w: Rows,
        out: Rows,
        limits: Rows | None = None,
        blend: Blend | None = None,
        rest: Rest | None = None,
        cubics: Rows = LAGRANGE,
    ) -> None:
        *_, runs, cell_starts, fractions = self._stencils
        extend(runs, cell_starts, fractions, w, out, limits, blend, rest, cubics)

    def turn(self, structure: Rows, turns: Rows | None) -> None:
        """From the frame of each row's target into its own."""
        if turns is not None:
            tensors.turn(structure[: self._stencils.cell_starts[len(self._stencils.runs)]], turns)


def extension(sweeper: Sweeper, out: Rows, v: Rows, *, limited: bool = False) -> None:
    """E v."""
    w = sweeper.slots(v.shape[1])
    differences.copy_to_slots(*sweeper.neighbours, v, w, lanes_of(v))
    sweeper.extend(w, out, limits=w if limited else None)


def difference(sweeper: Sweeper, out: Rows, v: Rows, *, formula: Callable[..., None]) -> None:
    """E of one of the formulas in `calculus`."""
    w = sweeper.slots(out.shape[1])
    formula(*sweeper.neighbours, v, w)
    sweeper.extend(w, out)


def heat(
    sweeper: Sweeper, out: Rows, v: Rows, turns: Rows | None = None, *, tau: float, cubics: Rows
) -> None:
    """M v = E(v + τ L v). With `turns`, v is a structure tensor."""
    sweeper.extend(_heat_step(sweeper, v, tau), out, cubics=cubics)
    sweeper.turn(out, turns)


def blended_heat(
    sweeper: Sweeper,
    out: Rows,
    v: Rows,
    second: Rows,
    third: Rows,
    *,
    tau: float,
    cubics: Rows,
    factors: tuple[float, ...],
) -> None:
    """p·M v + a·v + b·second + c·third, where `factors` is (p, a, b, c)."""
    p, a, b, c = map(np.float32, factors)
    sweeper.extend(_heat_step(sweeper, v, tau), out, blend=(p, a, v, b, second, c, third), cubics=cubics)


def gradient_product(
    sweeper: Sweeper,
    out: Rows,
    v: Rows,
    turns: Rows | None = None,
    *,
    weights: tuple[float, ...],
    cubics: Rows,
    is_symmetric: bool,
) -> None:
    """E(∇v ∇vᵀ), or E|∇v|² if `out` has one channel."""
    w = sweeper.slots(out.shape[1])
    product = symmetric.gradient_product if is_symmetric else differences.gradient_product
    product(*sweeper.neighbours, v, np.array([weights], np.float32), w, lanes_of(v))
    sweeper.extend(w, out, cubics=cubics)
    sweeper.turn(out, turns)


def sharp(sweeper: Sweeper, out: Rows, v: Rows, g: Rows, rates: Rows, *, tau: float) -> None:
    """(1 − Eγ)v + E(γv + τ div(G∇v)) by the symmetric formula, within the range that v has on each stencil.

    `rates` holds γ/τ and its extension.
    """
    w, old = sweeper.slots(v.shape[1]), sweeper.slots(v.shape[1], which=1)
    symmetric.step(*sweeper.neighbours, v, g, rates, np.float32(tau), w, old, lanes_of(v))
    sweeper.extend(w, out, limits=old, rest=(np.float32(tau), rates, v))


def anisotropic(sweeper: Sweeper, out: Rows, v: Rows, g: Rows, *, tau: float, limited: bool) -> None:
    """E(v + τ div(G∇v)); if `limited`, within the range that v has on each stencil."""
    w, old = sweeper.slots(v.shape[1]), sweeper.slots(v.shape[1], which=1) if limited else None
    differences.anisotropic_step(*sweeper.neighbours, v, g, np.float32(tau), w, old, lanes_of(v))
    sweeper.extend(w, out, limits=old)


def _heat_step(sweeper: Sweeper, v: Rows, tau: float) -> Rows:
    w = sweeper.slots(v.shape[1])
    differences.heat_step(*sweeper.neighbours, v, np.float32(tau), w, lanes_of(v))
    return w
