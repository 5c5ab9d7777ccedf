"""What a problem will cost, before it is solved."""

import math
from collections import Counter
from typing import NamedTuple

from chunkcpm.band.budget import Chunking
from chunkcpm.diffusion.methods import Gaussian, PeronaMalik
from chunkcpm.diffusion.problem import SHARP_STEPS_IN_A_STRIDE, STRIDE, Problem
from chunkcpm.engine.field import sweep_work
from chunkcpm.engine.plan import MemoryPlan, Size
from chunkcpm.kernels.sweeps import STRUCTURE_CHANNELS
from chunkcpm.kernels.symmetric import GRADIENT_TIME, TENSOR_CHANNELS
from chunkcpm.runtime.context import Context

_FRAME_CHANNELS = 11

_LAYERS_PER_ROOT_OF_TIME = 2.5


class Effort(NamedTuple):
    sweeps: int
    work: int
    """The sum of each sweep's `sweep_work`."""

    @classmethod
    def of(
        cls, problem: Problem, channels: int, start: int = 0, checkpoint_every: int | None = None
    ) -> "Effort":
        parts = [at.stop - at.start for at in problem.parts(channels)]
        of_picture = of_structure = 0
        stretches = Counter(map(len, problem.spans(start)))
        if checkpoint_every and isinstance(problem.method, Gaussian):
            # A snapshot within a span is a polynomial of its own, from the span's start.
            spans = problem.spans(start)
            stretches.update(
                step - span.start for span in spans for step in span[1:] if step % checkpoint_every == 0
            )
        if problem.ghosts == "wide" and not start:
            stretches[0] += 1  # The first tensor is built twice.
        for steps, count in stretches.items():
            picture_sweeps, structure_sweeps = _sweeps_of_span(problem, steps)
            of_picture += count * picture_sweeps
            of_structure += count * structure_sweeps * _count_tensors(problem, channels)
        work = of_picture * sum(map(sweep_work, parts)) + of_structure * sweep_work(STRUCTURE_CHANNELS)
        return cls(of_picture * len(parts) + of_structure, work)


def memory_plan(
    context: Context,
    problem: Problem,
    band: Chunking,
    channels: int,
    patches: int = 0,
    is_stored: bool = False,
) -> MemoryPlan:
    # Clenshaw's recurrence holds its input and two terms at once.
    method = problem.method
    if isinstance(method, Gaussian):
        live = 2 + 4 * channels
    else:
        steps = math.ceil(problem.in_cells(getattr(method, "rho", 0)) / problem.heat().longest_step)
        structure = STRUCTURE_CHANNELS * (3 if problem.heat().sweeps_of(steps) < steps else 1)
        live = (
            _FRAME_CHANNELS + 3 * channels + structure + TENSOR_CHANNELS * _count_tensors(problem, channels)
        )
    size = Size(band, channels, live)
    if problem.ghosts == "exact":
        return MemoryPlan.exact(context, size)
    pictures = 0 if is_stored else min(len(list(problem.legs())), 3)
    return MemoryPlan.wide(context, size, wide_depth(problem), channels * pictures, patches)


def wide_depth(problem: Problem) -> int:
    """The layers of ghosts beyond which a wall changes the longest leg by less than rounding does.

    Diffusion carries its effect as far as the root of the time, and each tensor carries it further.
    """
    method, longest = problem.method, 0.0
    steering = problem.in_cells(getattr(method, "sigma", 0) + getattr(method, "rho", 0))
    for leg in problem.legs() if problem.steps else ():
        longest = max(longest, len(leg) * problem.tau)
    return math.ceil(_LAYERS_PER_ROOT_OF_TIME * math.sqrt(longest + 2 * steering)) + 1


def _count_tensors(problem: Problem, channels: int) -> int:
    return channels if problem.independent else 1


def _sweeps_of_span(problem: Problem, steps: int) -> tuple[int, int]:
    """Of the picture, and of the structure tensor."""
    method, heat, cells = problem.method, problem.heat(), problem.in_cells
    if isinstance(method, Gaussian):
        return heat.sweeps_of(steps), 0
    if isinstance(method, PeronaMalik):
        return method.regularised * heat.sweeps_to(cells(method.sigma)) + 1 + steps, 0
    steps = math.ceil(steps * SHARP_STEPS_IN_A_STRIDE / STRIDE) if problem.is_sharp else steps
    rho = max(cells(method.rho) - heat.time_of_extension, 0)
    return heat.sweeps_to(
        max(cells(method.sigma) - problem.is_sharp * GRADIENT_TIME, 0)
    ) + steps, 1 + heat.sweeps_to(rho)
