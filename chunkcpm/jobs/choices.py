"""A filter as the user asked for it. What was left open follows from the size of the data's pixels."""

from dataclasses import dataclass, fields
from typing import Any

from chunkcpm import io
from chunkcpm.diffusion import Method, time_from_fwhm
from chunkcpm.diffusion.method import require_method
from chunkcpm.diffusion.methods import FILTERS
from chunkcpm.diffusion.problem import Problem
from chunkcpm.errors import InputError, require_choice
from chunkcpm.io import density
from chunkcpm.options import FilterOptions

_TIME = 7.7
"""The paper's at its h = 0.0125, restated in pixels squared."""


@dataclass(frozen=True)
class FilterRequest:
    """Refuses whatever is wrong regardless of the data, before the data is read."""

    asked: FilterOptions

    def __post_init__(self) -> None:
        if self.asked.fwhm is not None and not self._method(1.0).has_width:
            raise InputError("fwhm is the width of Gaussian smoothing: add --method gaussian, or give a time")
        self._problem(1.0, 1e100)

    @property
    def may_widen(self) -> bool:
        return self.asked.ghosts is None

    def spacing(self, document: io.Document, offered: float | None) -> float:
        return self.asked.h or offered or self.asked.pixel_size or document.pixel_size

    def problem(self, document: io.Document, h: float, is_offered: bool) -> Problem:
        # With p and not h, so that a finer h refines the same filter.
        problem = self._problem(max(self.asked.pixel_size or document.pixel_size, h), h)
        problem.parts(len(document.channels))
        if not (self.asked.h or self.asked.pixel_size or is_offered) and isinstance(document, io.Document):
            density.warn_if_unresolved(document, h, "get blurred", "--pixel-size")
        return problem

    def _problem(self, p: float, h: float) -> Problem:
        asked = self.asked
        time = asked.time if asked.fwhm is None else time_from_fwhm(asked.fwhm)
        return Problem.pose(
            self._method(p),
            h,
            time=_TIME * p * p if time is None and asked.steps is None else time,
            steps=asked.steps,
            scheme=asked.scheme,
            boundary=asked.boundary,
            independent=asked.independent,
            ghosts=asked.ghosts,
        )

    def _method(self, p: float) -> Method:
        method, given = self.asked.method, self.asked.parameters
        if isinstance(method, Method):
            if given:
                raise InputError(
                    f"{min(given)} comes on top of a whole method: set it there, or name the method"
                )
            require_method(method)
            return method.detached(_NoConstants())
        kinds: dict[str, Any] = {kind.name: kind for kind in FILTERS}
        require_choice("method", method, tuple(kinds))
        if unknown := given.keys() - {parameter.name for parameter in fields(kinds[method])}:
            raise InputError(f"the method {method} has no {min(unknown)}: leave it out")
        return kinds[method](**kinds[method].defaults(p) | given)


class _NoConstants:
    """A file has no band yet, and so there is no field on it."""

    def is_field(self, value: object) -> bool:
        return hasattr(value, "dims")

    def add(self, name: str, value: Any) -> tuple[list[float], list[float]]:
        raise InputError(f"{name} is a field, which belongs to a band: call diffuse with that band")
