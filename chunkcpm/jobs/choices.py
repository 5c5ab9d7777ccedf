"""A filter as the user asked for it. What was left open follows from the size of the data's pixels."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

from chunkcpm.diffusion import time_from_fwhm
from chunkcpm.diffusion.methods import METHODS, Gaussian, Method, PeronaMalik
from chunkcpm.diffusion.problem import Problem
from chunkcpm.errors import InputError, require_choice, require_positive

# The paper's values at its h = 0.0125, restated in pixels squared.
_SIGMA, _RHO, _TIME = 0.64, 2.56, 7.7
_PERONA_MALIK_LAMBDA = 0.2

_PARAMETERS = ("sigma", "rho", "lambda_rel", "alpha", "b_rel", "weights", "regularised")


@dataclass(frozen=True)
class Choices:
    method: str | Method = "edge"
    h: float | None = None
    time: float | None = None
    steps: int | None = None
    fwhm: float | None = None
    sigma: float | None = None
    rho: float | None = None
    lambda_rel: float | None = None
    alpha: float | None = None
    b_rel: float | None = None
    weights: Sequence[float] | None = None
    regularised: bool | None = None
    scheme: str = "auto"
    boundary: str | None = None
    independent: bool = False

    def __post_init__(self) -> None:
        """Whatever is wrong regardless of the data is refused before the data is read."""
        if sum(stop is not None for stop in (self.time, self.steps, self.fwhm)) > 1:
            raise InputError("time, steps and fwhm each say when to stop: give only one")
        if self.h is not None:
            require_positive("h", self.h)
        if self.fwhm is not None and not isinstance(self._method(1.0), Gaussian):
            raise InputError("fwhm is the width of Gaussian smoothing: add --method gaussian, or give a time")
        self._problem(1.0, 1e100)

    def problem(self, pixel_size: float) -> Problem:
        h = self.h or pixel_size
        # With p and not h, so that a finer h refines the same filter.
        return self._problem(max(pixel_size, h), h)

    def _problem(self, p: float, h: float) -> Problem:
        time = self.time if self.fwhm is None else time_from_fwhm(self.fwhm)
        return Problem.pose(
            self._method(p),
            h,
            time=_TIME * p * p if time is None and self.steps is None else time,
            steps=self.steps,
            scheme=self.scheme,
            boundary=self.boundary,
            independent=self.independent,
        )

    def _method(self, p: float) -> Method:
        given = {name: getattr(self, name) for name in _PARAMETERS if getattr(self, name) is not None}
        if isinstance(self.method, Method):
            if given:
                raise InputError(
                    f"{min(given)} comes on top of a whole method: set it there, or name the method"
                )
            return self.method
        require_choice("method", self.method, tuple(METHODS))
        kind = METHODS[self.method]
        accepted = {field.name for field in fields(kind)}
        if given.keys() - accepted:
            raise InputError(f"the method {self.method} has no {min(given.keys() - accepted)}: leave it out")
        defaults = {"sigma": _SIGMA * p * p, "rho": _RHO * p * p}
        if kind is PeronaMalik:
            defaults["lambda_rel"] = _PERONA_MALIK_LAMBDA
        return kind(**{name: value for name, value in defaults.items() if name in accepted} | given)


def describe(problem: Problem) -> str:
    parameters = {name: value for name, value in vars(problem.method).items() if value not in (None, False)}
    values = {"h": problem.h, **parameters, "time": problem.time}
    listed = ", ".join(
        f"{name} {value:.4g}" if type(value) is float else f"{name} {value}" for name, value in values.items()
    )
    return f"{problem.method.name}: {listed} ({problem.steps} steps), scheme {problem.scheme}, boundary {problem.boundary}"
