"""Denoising as a method: one span, from the first picture to the last."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from chunkcpm.denoising.layers import Layers
from chunkcpm.denoising.noise import Noise, channels_of, noises_from_record
from chunkcpm.denoising.pixel_stage import LOG_SIZE, AtPixels
from chunkcpm.denoising.schedule import Schedule
from chunkcpm.diffusion.contrast import Parts
from chunkcpm.diffusion.method import Flow, Method, PixelStage, Setting
from chunkcpm.diffusion.problem import Problem
from chunkcpm.diffusion.schemes import Auto
from chunkcpm.engine.field import formula
from chunkcpm.io import Document

_LAYERS_PER_ROOT_OF_TIME = 0.8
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
    noises: tuple[Noise, ...] = field(compare=False, repr=False)
    """Of each group of channels that are denoised together."""
    weights: None = None
    noise_level: float | None = None
    """None if the noise was measured."""
    strength: float = 1.0
    has_pixels: bool = field(default=False, repr=False)
    """Whether the fine layers lie at a file's pixels, and the band has only the coarse ones."""

    def flow(self, setting: Setting, anchor: Parts) -> Flow:
        assert isinstance(setting.operators, Auto)
        log_size = setting.constants.get(LOG_SIZE) or formula(lambda _: 0, anchor[0], channels=1)
        spread, schedule = (
            np.subtract(setting.contrast.high, setting.contrast.low),
            Schedule.of(setting.problem),
        )
        result = []
        for u, noise, at in zip(anchor, self._to_remove, channels_of(self.noises), strict=True):
            if noise.power.any():
                grain = 1.0 if self.has_pixels else noise.grain  # A coarse cell holds many grains.
                u = Layers(setting.operators, schedule, noise, grain, log_size, spread[at]).denoised(u)
            result.append(u)
        return Flow(lambda *_: result)

    def span_steps(self, problem: Problem, start: int) -> int:
        return problem.steps

    def stride(self, problem: Problem) -> int:
        return problem.steps

    def ghost_layers(self, problem: Problem, duration: float) -> int:
        schedule = Schedule.of(problem)
        reach = math.sqrt(schedule.sigma + schedule.rho + schedule.times[-1] + schedule.windows[-1])
        return math.ceil(_LAYERS_PER_ROOT_OF_TIME * reach) + 1

    def parts(self, channels: int) -> list[slice]:
        return channels_of(self.noises)

    def pixel_stage(self, problem: Problem, document: Document) -> PixelStage | None:
        return (
            AtPixels(self._to_remove, problem.h, document, self.noise_level is None)
            if self.has_pixels
            else None
        )

    def facts(self, problem: Problem) -> dict[str, str]:
        return {
            "noise": self._describe_noise(),
            "filter": f"denoise: h {problem.h:.4g}, strength {self.strength:g}",
        }

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"noise": [noise.record() for noise in self.noises]}

    @classmethod
    def from_json(cls, parameters: dict[str, Any]) -> Self:
        others = {name: value for name, value in parameters.items() if name != "noise"}
        return super().from_json(others | {"noises": noises_from_record(parameters["noise"])})

    @property
    def _to_remove(self) -> list[Noise]:
        return [noise.scaled(self.strength) for noise in self.noises]

    def _describe_noise(self) -> str:
        if self.noise_level is not None:
            return f"deviation {self.noise_level:.3g}, as given"
        found = [noise for noise in self.noises if noise.power.any()]
        if not found:
            return "none found"
        deviations = np.concatenate([noise.deviations for noise in self.noises])
        if len(deviations) > _CHANNELS_NAMED:
            text = f"deviation {deviations.min():.2g} to {deviations.max():.2g}, by channel"
        else:
            text = f"deviation {', '.join(f'{deviation:.2g}' for deviation in deviations)}"
        if all(noise.power[1].sum() > 2 * noise.power[-1].sum() for noise in found):
            text += "; shared by neighbouring pixels"
        if all(noise.factors.max() > 2 * noise.factors.min() for noise in found):
            text += "; varying with brightness"
        return text
