"""Add a user's own terms to a method: a reaction by Strang's splitting, and nodes that keep their values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from chunkcpm.diffusion.contrast import Parts, channel_ranges
from chunkcpm.diffusion.heat import count_steps, for_duration
from chunkcpm.diffusion.method import Flow, Setting
from chunkcpm.diffusion.reaction import Reaction
from chunkcpm.engine.field import Field, pointwise
from chunkcpm.kernels.rows import hold

FIXED = "fixed"
"""The name of the constant field that is 1 where nodes keep their values."""

LONGEST_STRIDE = 8


@dataclass(frozen=True)
class Splitting:
    """Each stride diffuses for half of its time, reacts for all of it, and diffuses for the other half."""

    reaction: Reaction | None = None
    has_fixed: bool = False
    time_step: float | None = None
    """The one that the user asked for, if any."""
    stride: int = 1

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        reaction = record["reaction"] and Reaction.from_json(record["reaction"])
        return replace(cls(**record), reaction=reaction)

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"reaction": self.reaction and self.reaction.to_json()}

    def identity(self) -> dict[str, Any]:
        reaction = self.reaction.identity() if self.reaction else {"reaction": None}
        return {"fixed": self.has_fixed, "time_step": self.time_step} | reaction

    def facts(self) -> dict[str, str]:
        terms = [f"the reaction {self.reaction.name}"] if self.reaction else []
        terms += ["fixed values"] * self.has_fixed
        return {"terms": " and ".join(terms)} if terms else {}

    def held(self, u: Parts, before: Parts, constants: Mapping[str, Field]) -> Parts:
        """Give the fixed nodes the values that they had before."""
        if not self.has_fixed:
            return u
        fixed = constants[FIXED]
        return [
            pointwise(hold, v, old, fixed, columns=np.arange(at.start, at.stop) % fixed.channels)
            for v, old, at in zip(u, before, channel_ranges(u), strict=True)
        ]

    def around(self, diffusion: Flow, setting: Setting, sizes: np.ndarray) -> Flow:
        """Give the flow of the whole equation. `sizes` holds each channel's largest initial magnitude."""
        problem, fastest = setting.problem, setting.problem.method.fastest

        def at_unit_rate(u: Parts, steps: range, tau: float) -> Parts:
            return diffusion.advance(u, steps, tau / fastest)

        def diffused(u: Parts, duration: float) -> Parts:
            pieces = count_steps(duration * fastest) if self.has_fixed else 1
            for _ in range(pieces):
                u = self.held(
                    for_duration(at_unit_rate, u, duration * fastest / pieces), u, setting.constants
                )
            return u

        def advance(u: Parts, steps: range, tau: float) -> Parts:
            if self.reaction is None:
                return diffused(u, len(steps) * tau)
            u = diffused(u, len(steps) * tau / 2)
            reacted = self.reaction.step(
                u, setting, problem.time_at(steps.start), problem.time_at(steps.stop), sizes
            )
            return diffused(self.held(reacted, u, setting.constants), len(steps) * tau / 2)

        return diffusion._replace(advance=advance)
