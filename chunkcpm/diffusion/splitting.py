"""Add a user's own terms to a method: a reaction by Strang's splitting, and nodes that keep their values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from chunkcpm.diffusion.contrast import Parts, channel_ranges
from chunkcpm.diffusion.heat import count_steps, for_duration
from chunkcpm.diffusion.method import Flow, Method, Setting
from chunkcpm.diffusion.reaction import Reaction
from chunkcpm.engine.field import Field, pointwise
from chunkcpm.kernels.rows import hold

FIXED = "fixed"
"""The name of the constant field that is 1 where nodes keep their values."""

_LONGEST_TURN, _TURNS = 8, 8


@dataclass(frozen=True)
class Splitting:
    """Reaction and diffusion take turns. A stride begins and ends with half a turn of diffusion."""

    reaction: Reaction | None = None
    has_fixed: bool = False
    time_step: float | None = None
    """The one that the user asked for, if any."""
    turn: int = 1
    """The steps in a turn."""
    turns: int = 1
    """The turns in a stride."""

    @classmethod
    def of(cls, method: Method, time_step: float | None = None) -> Self:
        """Begin with turns as long as they may be. A tensor that follows the picture is built for each."""
        return cls(
            time_step=time_step,
            turn=_LONGEST_TURN if time_step is None else 1,
            turns=1 if method.follows_picture else _TURNS,
        )

    @property
    def stride(self) -> int:
        return self.turn * self.turns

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
            turns = [steps[first : first + self.turn] for first in range(0, len(steps), self.turn)]
            for before, turn in pairwise([range(0), *turns]):
                u = diffused(u, (len(before) + len(turn)) * tau / 2)
                start, stop = problem.time_at(turn.start), problem.time_at(turn.stop)
                u = self.held(self.reaction.step(u, setting, start, stop, sizes), u, setting.constants)
            return diffused(u, len(turns[-1]) * tau / 2)

        return diffusion._replace(advance=advance)
