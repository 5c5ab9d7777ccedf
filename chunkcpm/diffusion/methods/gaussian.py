"""Gaussian smoothing."""

from dataclasses import dataclass
from typing import ClassVar

from chunkcpm.diffusion.contrast import Parts
from chunkcpm.diffusion.method import Flow, Method, Setting
from chunkcpm.diffusion.problem import Problem


@dataclass(frozen=True)
class Gaussian(Method):
    """The heat equation, which smooths equally in every direction."""

    name: ClassVar[str] = "gaussian"
    has_width: ClassVar[bool] = True

    @classmethod
    def defaults(cls, pixel_size: float) -> dict[str, float]:
        return {}

    def flow(self, setting: Setting, anchor: Parts) -> Flow:
        def advance(u: Parts, steps: range, tau: float) -> Parts:
            heat, contrast = setting.operators.smoothing, setting.contrast
            time, count = len(steps) * tau, None if heat.averages else len(steps)
            if heat.tolerance and setting.problem.keeps_range:  # A polynomial would round an offset.
                return contrast.restored([heat.solve(v, time, steps=count) for v in contrast.normalised(u)])
            return [heat.solve(v, time, steps=count) for v in u]

        return Flow(advance)

    def span_steps(self, problem: Problem, start: int) -> int:
        return problem.operators.heat_span(problem.steps)

    def stride(self, problem: Problem) -> int:
        """Take a whole span at once, because two polynomials in a row would differ from one."""
        return self.span_steps(problem, 0)
