"""A filter as the user asked for it. What was left open follows from the size of the data's pixels."""

from dataclasses import dataclass, fields
from typing import Any

from chunkcpm.diffusion import time_from_fwhm
from chunkcpm.diffusion.methods import METHODS, Denoising, Gaussian, Method, PeronaMalik
from chunkcpm.diffusion.problem import Problem
from chunkcpm.errors import InputError, require_choice
from chunkcpm.options import FilterOptions

# The paper's values at its h = 0.0125, restated in pixels squared.
_SIGMA, _RHO, _TIME = 0.64, 2.56, 7.7
_PERONA_MALIK_LAMBDA = 0.2


@dataclass(frozen=True)
class Choices:
    asked: FilterOptions

    def __post_init__(self) -> None:
        if self.asked.fwhm is not None and not isinstance(self._method(1.0), Gaussian):
            raise InputError("fwhm is the width of Gaussian smoothing: add --method gaussian, or give a time")
        self._problem(1.0, 1e100)

    def problem(self, pixel_size: float, channels: int) -> Problem:
        pixel_size = self.asked.pixel_size or pixel_size
        h = self.asked.h or pixel_size
        # With p and not h, so that a finer h refines the same filter.
        problem = self._problem(max(pixel_size, h), h)
        problem.channel_shares(channels)
        return problem

    def _problem(self, p: float, h: float) -> Problem:
        time = self.asked.time if self.asked.fwhm is None else time_from_fwhm(self.asked.fwhm)
        return Problem.pose(
            self._method(p),
            h,
            time=_TIME * p * p if time is None and self.asked.steps is None else time,
            steps=self.asked.steps,
            scheme=self.asked.scheme,
            boundary=self.asked.boundary,
            independent=self.asked.independent,
            ghosts=self.asked.ghosts,
        )

    def _method(self, p: float) -> Method:
        given = self.asked.parameters
        if isinstance(self.asked.method, Method):
            if given:
                raise InputError(
                    f"{min(given)} comes on top of a whole method: set it there, or name the method"
                )
            return self.asked.method
        require_choice("method", self.asked.method, tuple(METHODS))
        kind = METHODS[self.asked.method]
        accepted = {parameter.name for parameter in fields(kind)}
        if given.keys() - accepted:
            raise InputError(
                f"the method {self.asked.method} has no {min(given.keys() - accepted)}: leave it out"
            )
        defaults: dict[str, Any] = {"sigma": _SIGMA * p * p, "rho": _RHO * p * p}
        if kind is PeronaMalik:
            defaults["lambda_rel"] = _PERONA_MALIK_LAMBDA
        return kind(**{name: value for name, value in defaults.items() if name in accepted} | given)


def describe(problem: Problem) -> str:
    values = {"h": problem.h, **vars(problem.method), "time": problem.time}
    if isinstance(problem.method, Denoising):
        return f"denoise: h {problem.h:.4g}, strength {problem.method.strength:g}"
    listed = ", ".join(
        f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in values.items()
        if value is not None and value is not False
    )
    settings = f"scheme {problem.scheme}, boundary {problem.boundary}, ghosts {problem.ghosts}"
    return f"{problem.method.name}: {listed} ({problem.steps} steps), {settings}"
