"""Denoising as a method: one span, from the first picture to the last."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from chunkcpm.denoising.layers import Layers
from chunkcpm.denoising.noise import Noise
from chunkcpm.denoising.pixel_stage import LOG_SIZE, AtPixels
from chunkcpm.denoising.schedule import Schedule
from chunkcpm.diffusion.contrast import Parts
from chunkcpm.diffusion.method import Flow, Method, PixelStage, Setting
from chunkcpm.diffusion.problem import Problem
from chunkcpm.engine.field import formula
from chunkcpm.io import Document

_DETAIL = "denoising/detail"
_LAYERS_PER_ROOT_OF_TIME = 1.5
"""Fewer than a filter's: a wall's effect need only be far below the noise."""
_CHANNELS_NAMED = 4


@dataclass(frozen=True)
class Denoising(Method):
    """The method of a run that `denoise` made. Its threshold `lambda_rel` is relative to the noise."""

    name: ClassVar[str] = "denoise"
    activity: ClassVar[str] = "Denoising"
    keeps_range: ClassVar[bool] = False
    needs_survey: ClassVar[bool] = False
    mirrors_start: ClassVar[bool] = False
    own_call: ClassVar[str] = "denoise"

    sigma: float
    rho: float
    lambda_rel: float
    _: KW_ONLY
    noise: Noise = field(compare=False, repr=False)
    weights: None = None
    noise_level: float | None = None
    """None if the noise was measured."""
    strength: float = 1.0
    has_pixels: bool = field(default=False, repr=False)
    """Whether the finest layer lies at a file's pixels, and not at the nodes."""

    def flow(self, setting: Setting, anchor: Parts) -> Flow:
        (u,), contrast = anchor, setting.contrast
        log_size = setting.constants.get(LOG_SIZE) or formula(lambda _: 0, u, channels=1)
        spread = np.subtract(contrast.high, contrast.low)
        noise, schedule = self.noise.scaled(self.strength), Schedule.of(setting.problem)
        layers = Layers(setting.operators, schedule, noise, self.lambda_rel, log_size, spread)
        if not self.has_pixels:
            result = layers.denoised(u)
            return Flow(lambda *_: [result])
        result, smoothed, energy = layers.without_finest(u)
        return Flow(lambda *_: [result], by_products={_DETAIL: [smoothed, *energy]})

    def span_steps(self, problem: Problem, start: int) -> int:
        return problem.steps

    def stride(self, problem: Problem) -> int:
        return problem.steps

    def ghost_layers(self, problem: Problem, duration: float) -> int:
        schedule = Schedule.of(problem)
        reach = math.sqrt(schedule.sigma + schedule.rho + schedule.times[-1] + schedule.windows[-1])
        return math.ceil(_LAYERS_PER_ROOT_OF_TIME * reach) + 1

    def parts(self, channels: int) -> list[slice]:
        """Take the channels all together, since they are mixed into components."""
        return [slice(0, channels)]

    def by_products(self, channels: int) -> dict[str, int]:
        return {_DETAIL: 2 * channels} if self.has_pixels else {}

    def pixel_stage(self, problem: Problem, document: Document) -> PixelStage | None:
        return AtPixels(problem, self.noise, self.strength, document) if self.has_pixels else None

    def facts(self, problem: Problem) -> dict[str, str]:
        return {
            "noise": self._describe_noise(),
            "filter": f"denoise: h {problem.h:.4g}, strength {self.strength:g}",
        }

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"noise": self.noise.record()}

    @classmethod
    def from_json(cls, parameters: dict[str, Any]) -> Self:
        return super().from_json(parameters | {"noise": Noise.from_record(parameters["noise"])})

    def _describe_noise(self) -> str:
        if self.noise_level is not None:
            return f"deviation {self.noise_level:.3g}, as given"
        noise = self.noise
        deviations = noise.deviations
        if len(deviations) > _CHANNELS_NAMED:
            text = f"deviation {deviations.min():.2g} to {deviations.max():.2g}, by channel"
        else:
            text = f"deviation {', '.join(f'{deviation:.2g}' for deviation in deviations)}"
        if noise.power[1].sum() > 2 * noise.power[-1].sum():
            text += "; shared by neighbouring pixels"
        if noise.power.any() and noise.factors.max() > 1.5 * noise.factors.min():
            trend = "stronger" if noise.factors[1] > noise.factors[0] else "weaker"
            text += f"; {trend} where the picture is bright"
        return text
