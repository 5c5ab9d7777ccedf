"""Linear diffusion with a given diffusivity."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from chunkcpm.diffusion.contrast import Parts, channel_ranges
from chunkcpm.diffusion.heat import for_duration
from chunkcpm.diffusion.method import Constants, Flow, Method, Setting
from chunkcpm.diffusion.problem import Problem
from chunkcpm.engine.field import Field, formula
from chunkcpm.errors import InputError, require_non_negative
from chunkcpm.kernels.stencils import Rows

_RATES = ("diffusivity", "across")
_UPRIGHT = 1e-3
"""A direction with less than this share of its length in the surface counts as none."""


@dataclass(frozen=True)
class StoredField:
    """Stands for a field that the run keeps under the parameter's name."""

    highest: Sequence[float]
    """The largest value of each channel."""


@dataclass(frozen=True)
class Linear(Method):
    """Diffusion at given rates, which do not depend on the picture.

    `diffusivity` is a number, one for each channel, or a field with one channel or one for each.
    With `direction`, a field of 3-vectors of any length and sign, it holds along that direction only.
    `across`, of the same forms and by default 0, then holds across it, and every way where it is zero.
    """

    name: ClassVar[str] = "linear"
    diffusivity: Any = 1.0
    _: KW_ONLY
    direction: Any = None
    across: Any = None

    def __post_init__(self) -> None:
        if self.across is not None and self.direction is None:
            raise InputError("across is the diffusivity across a direction: give the direction as well")
        for name in _RATES:
            rate = getattr(self, name)
            if np.isscalar(rate) or (rate is None and name == "diffusivity"):
                object.__setattr__(self, name, *_checked_numbers(name, [rate]))
            elif isinstance(rate, list | tuple) and all(isinstance(each, numbers.Number) for each in rate):
                object.__setattr__(self, name, _checked_numbers(name, rate))

    def detached(self, constants: Constants) -> Self:
        changes: dict[str, Any] = {}
        for name in _RATES:
            rate = getattr(self, name)
            if constants.is_field(rate):
                lowest, highest = constants.add(name, rate)
                require_non_negative(f"the lowest value of {name}", min(lowest))
                changes[name] = StoredField(highest)
            elif rate is not None and not isinstance(rate, float):
                changes[name] = _checked_numbers(name, np.asarray(rate).ravel().tolist())
        if self.direction is not None:
            changes["direction"] = StoredField(constants.add("direction", self.direction)[1])
            if (count := len(changes["direction"].highest)) != 3:
                raise InputError(f"direction has {count} channels: give three, for x, y and z")
        return replace(self, **changes)

    def attached(self, constant: Callable[[str], Any]) -> Self:
        return replace(self, **{name: constant(name) for name in self._stored})

    @property
    def fastest(self) -> float:
        return max(max(self._highest(name)) for name in _RATES) or 1.0

    def parts(self, channels: int) -> list[slice]:
        for name in _RATES:
            if (count := len(self._highest(name))) not in (1, channels):
                raise InputError(
                    f"{name} has {count} values for {channels} channels: "
                    "give one, one for each channel, or a field of this band"
                )
        return [slice(n, n + 1) for n in range(channels)] if self._is_by_channel else super().parts(channels)

    def flow(self, setting: Setting, anchor: Parts) -> Flow:
        firsts = [setting.channels.start + at.start for at in channel_ranges(anchor)]
        diffuse = self._with_tensor if self._stored else self._with_heat

        def advance(u: Parts, steps: range, tau: float) -> Parts:
            durations = [len(steps) * tau * self._fastest_of(channel) for channel in firsts]
            return [
                for_duration(partial(diffuse, setting, channel * self._is_by_channel), [v], duration)[0]
                for v, channel, duration in zip(u, firsts, durations, strict=True)
            ]

        def about_the_middle(u: Parts, steps: range, tau: float) -> Parts:
            """Spare float32 an offset. A reaction may leave the first range, and so goes without."""
            return setting.contrast.restored(advance(list(setting.contrast.normalised(u)), steps, tau))

        return Flow(
            about_the_middle if setting.problem.keeps_range and setting.contrast.is_offset else advance
        )

    def span_steps(self, problem: Problem, start: int) -> int:
        return self.stride(problem) if self._stored else problem.operators.heat_span(problem.steps)

    def stride(self, problem: Problem) -> int:
        return problem.operators.stride if self._stored else self.span_steps(problem, 0)

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | {name: {"highest": list(self._highest(name))} for name in self._stored}

    @classmethod
    def from_json(cls, parameters: dict[str, Any]) -> Self:
        stored = {name: StoredField(**value) for name, value in parameters.items() if isinstance(value, dict)}
        return cls(**parameters | stored)

    def _with_heat(self, setting: Setting, channel: int, u: Parts, steps: range, tau: float) -> Parts:
        return [setting.operators.smoothing.solve(v, len(steps) * tau) for v in u]

    def _with_tensor(self, setting: Setting, channel: int, u: Parts, steps: range, tau: float) -> Parts:
        G = setting.once(channel, partial(self._tensor, setting, channel))
        return setting.operators.anisotropic_steps(u, G, len(steps), tau)

    def _tensor(self, setting: Setting, channel: int) -> Field:
        """Describe a channel's G, scaled so that its largest eigenvalue is 1."""
        frame, fastest = setting.operators.frame, self._fastest_of(channel)

        def scaled(name: str) -> Field:
            highest = self._highest(name)
            column = min(channel, len(highest) - 1)
            if name not in self._stored:
                return formula(lambda _: highest[column] / fastest, frame.normal, channels=1)
            rate = formula(lambda rows: rows[:, [column]] / fastest, setting.constants[name], channels=1)
            return frame.mirrored(rate)

        if self.direction is None:
            return setting.operators.anisotropic_tensor(scaled("diffusivity"), frame.normal)
        tangent = frame.tangential(formula(_unit, setting.constants["direction"]))
        kappa = formula(_eigenvalues, scaled("across"), scaled("diffusivity"), tangent, channels=2)
        return setting.operators.anisotropic_tensor(kappa, formula(_unit, tangent))

    @property
    def _stored(self) -> list[str]:
        return [name for name in (*_RATES, "direction") if isinstance(getattr(self, name), StoredField)]

    @property
    def _is_by_channel(self) -> bool:
        return any(len(self._highest(name)) > 1 for name in _RATES)

    def _highest(self, name: str) -> Sequence[float]:
        rate = getattr(self, name)
        return rate.highest if isinstance(rate, StoredField) else np.atleast_1d(rate or 0.0).tolist()

    def _fastest_of(self, channel: int) -> float:
        return max(highest[min(channel, len(highest) - 1)] for highest in map(self._highest, _RATES))


def _checked_numbers(name: str, rates: Sequence[Any]) -> tuple[float, ...]:
    for rate in rates or [None]:
        require_non_negative(name, rate)
    return tuple(map(float, rates))


def _unit(vectors: Rows) -> Rows:
    """Scale to length 1, and leave a zero as it is."""
    length = np.linalg.norm(vectors.astype(float), axis=1, keepdims=True)
    return (vectors / np.where(length > 0, length, 1)).astype(np.float32)


def _eigenvalues(across: Rows, along: Rows, tangent: Rows) -> Rows:
    has_direction = np.linalg.norm(tangent, axis=1, keepdims=True) > _UPRIGHT
    return np.hstack([across, np.where(has_direction, along, across)])
