"""Each kernel on one chunk of the torus's band, on one thread, beside what memory bandwidth would allow."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import chunkcpm as cpm
from chunkcpm.band import stored_band
from chunkcpm.band.directory import Directory
from chunkcpm.band.plans import make_plan
from chunkcpm.kernels import sweeps, tensors
from chunkcpm.kernels.extension import LAGRANGE


def report(timed: Callable[[Callable[[], Any], int], tuple[float, Any]]) -> None:
    source, target = np.ones((2, 1 << 27), np.float32)
    bandwidth = 3 * source.nbytes / timed(lambda: np.add(source, target, out=target), 3)[0]
    print(f"one thread moves {bandwidth / 1e9:.1f} GB/s to and from main memory")

    band = cpm.Band.build(cpm.Torus(), 0.0125)
    patch, _ = make_plan(Directory(stored_band(band).layout), range(1), depth=1, mirrored=False)
    stencils, nodes = patch.writing(0), patch.rows(0)
    sweeper = sweeps.Sweeper(stencils, sweeps.Sweeper.make_room(stencils))
    plan_bytes = sum(array.nbytes for array in stencils) / nodes
    in_stencils = stencils.segments[:, 0].sum() / nodes
    print(f"{nodes:,} nodes, {plan_bytes:.0f} bytes of plan each, {in_stencils:.0%} of them in a stencil")

    def field(channels: int) -> np.ndarray:
        return np.random.default_rng(0).random((patch.rows(1), channels), np.float32)

    def line(name: str, kernel: Callable[[], None], least_bytes: float) -> None:
        taken, allowed = timed(kernel, 20)[0] / nodes * 1e9, least_bytes / bandwidth * 1e9
        print(f"{name:34} {taken:5.1f} ns a node; memory allows {allowed:4.1f}")

    def sweep(
        name: str, kernel: Callable[..., None], written: int, *read: int, slots: int = 1, **options: Any
    ) -> None:
        """The least traffic: the plan and each field once, and the slots written and read."""
        least_bytes = plan_bytes + 4 * (written + sum(read) + 2 * slots * written * in_stencils)
        line(
            f"{name}, {read[0]} channels",
            partial(kernel, sweeper, *map(field, (written, *read)), **options),
            least_bytes,
        )

    for n in (1, 3, 5):
        sweep("heat", sweeps.heat, n, n, tau=0.15, cubics=LAGRANGE)
        sweep("Chebyshev heat", sweeps.blended_heat, n, n, n, n, tau=0.15, cubics=LAGRANGE, factors=(1,) * 4)
    for n in (1, 3):
        sweep(
            "gradient product",
            sweeps.gradient_product,
            5,
            n,
            weights=(1,) * n,
            cubics=LAGRANGE,
            is_symmetric=True,
        )
        sweep("anisotropic", sweeps.anisotropic, n, n, 6, tau=0.15, limited=False)
        sweep("anisotropic, clamped", sweeps.anisotropic, n, n, 6, slots=2, tau=0.15, limited=True)
        sweep("sharp", sweeps.sharp, n, n, 8, 2, slots=2, tau=0.4)
    line("eigenvectors", partial(tensors.orientation, field(4)[:nodes], field(5), field(3)), 4 * 12)
    assemble = partial(tensors.assemble, field(6)[:nodes], field(2), field(4), field(3), field(1))
    line("assembling G", assemble, 4 * 15)
