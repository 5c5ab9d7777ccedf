"""Describe a picture at any step of a problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chunkcpm.diffusion.contrast import Parts, Survey
from chunkcpm.diffusion.frame import Frame
from chunkcpm.diffusion.method import Flow, Setting
from chunkcpm.diffusion.problem import Problem
from chunkcpm.engine.field import Field
from chunkcpm.engine.program import unfinished


class Equation:
    """A problem on one band: its method's flows for all the channels, with the user's terms around them."""

    def __init__(
        self, problem: Problem, frame: Frame, survey: Survey, constants: Mapping[str, Field]
    ) -> None:
        self.problem, self.frame, self.survey, self._constants = problem, frame, survey, constants
        channels, operators = (
            sum(len(each.low) for each in survey.contrasts),
            problem.operators(frame, survey),
        )
        self.parts, shares = problem.parts(channels), problem.channel_shares(channels)
        self.settings = [
            Setting(problem, operators, group, shares[group], contrast, constants)
            for group, contrast in zip(problem.groups(channels), survey.contrasts, strict=True)
        ]

    @property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest initial value of each channel."""
        return np.hstack([[contrast.low, contrast.high] for contrast in self.survey.contrasts])

    def span(self, start: int, anchor: Parts, base: Parts | None = None, taken: int = 0) -> "Span":
        """Give the span that begins at a step with the picture `anchor`. `base` is `taken` steps later."""
        if start == 0 and self.problem.method.mirrors_start:
            mirrored, splitting = list(map(self.frame.mirrored, anchor)), self.problem.splitting
            anchor = splitting.held(mirrored, anchor, self._constants) if splitting else mirrored
        steps = next(self.problem.spans(start))
        return Span(self, steps, anchor, base or anchor, start + taken)

    def flow(self, anchor: Parts) -> Flow:
        """Describe the steps of a span that begins with the picture `anchor`."""
        method, splitting = self.problem.method, self.problem.splitting
        ranges = [each.channels if self.problem.independent else slice(None) for each in self.settings]
        flows = [
            _STILL if self.problem.keeps_range and not each.contrast.spread else method.flow(each, anchor[at])
            for each, at in zip(self.settings, ranges, strict=True)
        ]

        def advance(u: Parts, steps: range, tau: float) -> Parts:
            return [
                v for flow, at in zip(flows, ranges, strict=True) for v in flow.advance(u[at], steps, tau)
            ]

        whole = Flow(advance, [field for flow in flows for field in flow.held])
        return (
            splitting.around(whole, self.settings[0], np.abs(self.bounds).max(axis=0)) if splitting else whole
        )


@dataclass
class Span:
    """A picture within a span. It stands at the step `reached`, which later ones build on."""

    equation: Equation
    steps: range
    anchor: Parts
    """The picture at the span's start."""
    base: Parts
    """The picture at the step `reached`."""
    reached: int

    @cached_property
    def flow(self) -> Flow:
        return self.equation.flow(self.anchor)

    @property
    def fields(self) -> list[Field]:
        """All that later steps need."""
        return [*self.base, *self.anchor, *(self.flow.held if "flow" in vars(self) else ())]

    def reads(self, field: Field) -> bool:
        """Tell whether the span's tensors are made from a field."""
        return field in unfinished(self.flow.held)

    def picture(self, step: int) -> Parts:
        """Describe the picture at a step from `reached` to the end. What was asked before changes nothing."""
        if step == self.steps.start:
            return self.anchor
        stride, tau = self.equation.problem.stride, self.equation.problem.tau
        while self.reached + stride <= step:
            self.base = self.flow.advance(self.base, range(self.reached, self.reached + stride), tau)
            self.reached += stride
        return (
            self.flow.advance(self.base, range(self.reached, step), tau) if step > self.reached else self.base
        )

    def following(self) -> "Span":
        """Give the next span."""
        return self.equation.span(self.steps.stop, self.picture(self.steps.stop))


_STILL = Flow(lambda u, steps, tau: u)
