"""What a problem will cost, before it is solved."""

from collections import Counter
from typing import NamedTuple

from chunkcpm.diffusion.heat import count_steps, count_sweeps
from chunkcpm.diffusion.methods import Gaussian, PeronaMalik
from chunkcpm.diffusion.problem import Problem
from chunkcpm.engine.field import sweep_work
from chunkcpm.engine.plan import MemoryPlan
from chunkcpm.kernels.sweeps import STRUCTURE_CHANNELS
from chunkcpm.runtime.context import Context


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
        for steps, count in stretches.items():
            picture_sweeps, structure_sweeps = _sweeps_of_span(problem, steps)
            of_picture += count * picture_sweeps
            of_structure += count * structure_sweeps * _count_tensors(problem, channels)
        work = of_picture * sum(map(sweep_work, parts)) + of_structure * sweep_work(STRUCTURE_CHANNELS)
        return cls(of_picture * len(parts) + of_structure, work)


def memory_plan(
    context: Context, problem: Problem, nodes: int, chunk_nodes: int, channels: int
) -> MemoryPlan:
    # Clenshaw's recurrence holds its input and two terms at once.
    if isinstance(problem.method, Gaussian):
        waiting = 2 + 4 * channels
    else:
        frame, tensor = 9, 6
        waiting = (
            frame + 3 * channels + 3 * STRUCTURE_CHANNELS + tensor * (_count_tensors(problem, channels) - 1)
        )
    return MemoryPlan.make(context, nodes, chunk_nodes, channels, waiting)


def _count_tensors(problem: Problem, channels: int) -> int:
    return channels if problem.independent else 1


def _sweeps_of_span(problem: Problem, steps: int) -> tuple[int, int]:
    """Of the picture, and of the structure tensor."""
    method = problem.method

    def to_time(time: float) -> int:
        return count_sweeps(count_steps(problem.in_cells(time)), problem.tolerance)

    if isinstance(method, Gaussian):
        return count_sweeps(steps, problem.tolerance), 0
    if isinstance(method, PeronaMalik):
        return method.regularised * to_time(method.sigma) + 1 + steps, 0
    return to_time(method.sigma) + steps, 1 + to_time(method.rho)
