"""A filter as the user asked for it. What was left open follows from the size of the data's pixels."""

import logging
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from chunkcpm import io
from chunkcpm.band import StoredBand
from chunkcpm.diffusion import Method, time_from_fwhm
from chunkcpm.diffusion.method import require_method
from chunkcpm.diffusion.methods import FILTERS
from chunkcpm.diffusion.problem import Problem
from chunkcpm.diffusion.request import Request
from chunkcpm.errors import InputError, require_choice
from chunkcpm.io import density
from chunkcpm.jobs import at_vertices, width
from chunkcpm.jobs.pipeline import AT_VERTICES, WIDTH_TIME
from chunkcpm.options import FilterOptions
from chunkcpm.options.lengths import Arc, describe_arc
from chunkcpm.runs.record import Json, RunRecord
from chunkcpm.storage.store import Store

log = logging.getLogger(__name__)

_TIME = 7.7
"""The paper's at its h = 0.0125, restated in pixels squared."""


@dataclass(frozen=True)
class FilterRequest(Request):
    """Refuses whatever is wrong regardless of the data, before the data is read."""

    asked: FilterOptions
    offered_h: float | None = None
    """The spacing of a band that the user named."""
    kept_h: float | None = None
    """The spacing of the run or the band that the store has already."""
    is_plain: bool = False
    """Whether the grid has the pixels' size, and a Gaussian runs for its whole time like any other method."""

    def __post_init__(self) -> None:
        if self.asked.fwhm is not None and not self._method(1.0).has_width:
            raise InputError("fwhm is the width of Gaussian smoothing: add --method gaussian, or give a time")
        self._problem(1.0, 1e100, self._time(1.0))

    @property
    def may_widen(self) -> bool:
        return self.asked.ghosts is None

    @property
    def is_idle(self) -> bool:
        return 0 in (self.asked.steps, self.asked.time, self.asked.fwhm)

    def channels_at_once(self, most: int) -> int | None:
        return None if self._method(1.0).channel_weights else most

    def fitted(self, found: Store, offered: StoredBand | None, is_perturbed: bool) -> Self:
        """Let what is open follow the store. Noise is added to the nodes, so there they are the pixels."""
        begun = RunRecord.in_store(found)
        of_band = StoredBand(found).layout.grid.h if found.record("band") else None
        return replace(
            self,
            offered_h=offered.layout.grid.h if offered else None,
            kept_h=begun.problem.h if begun else of_band,
            is_plain=is_perturbed or bool(begun and WIDTH_TIME not in begun.source),
        )

    def report(self, document: io.Document) -> None:
        """Refuse units that the surface lacks, and say what the width means on it."""
        asked = self.asked
        for name, length in {"fwhm": asked.fwhm, "h": asked.h, "pixel_size": asked.pixel_size}.items():
            if isinstance(length, Arc) and not document.is_globe:
                raise InputError(
                    f"{name} has a unit, and only a globe or a panorama has a known size",
                    "give a bare number, in the unit of the mesh's coordinates",
                )
        if asked.fwhm:
            if document.is_globe:
                log.info("fwhm is %s.", describe_arc(asked.fwhm))
            width.warn_if_too_wide(document, asked.fwhm)

    def spacing(self, document: io.Document, offered: float | None) -> float:
        if given := self.asked.h or offered:
            return given
        if (time := self._width_time(document)) is not None:
            return self.kept_h or self.asked.pixel_size or width.spacing_for(document, time)
        pixel_size, coarsest = self.asked.pixel_size or document.pixel_size, self._coarsest(document)
        if coarsest is None:
            return pixel_size
        if self.kept_h:
            return coarsest if self.kept_h == coarsest else pixel_size
        return coarsest if not self.is_plain and density.is_soft(document, coarsest) else pixel_size

    def problem(self, document: io.Document, h: float, is_offered: bool) -> Problem:
        # With p and not h, so that a finer h refines the same filter.
        p = max(self.asked.pixel_size or document.pixel_size, h)
        if (time := self._width_time(document)) is not None:
            sampling = width.time_of_sampling(document, h, time)
            problem = self._problem(p, h, width.time_on_band(time, sampling))
        elif h == self._coarsest(document):  # The very filter of the pixels' grid, with the same steps.
            p = document.pixel_size
            problem = replace(self._problem(p, p, self._time(p)), h=h)
        else:
            problem = self._problem(p, h, self._time(p))
        problem.parts(len(document.channels))
        if time is not None:
            if self.offered_h or not is_offered:
                width.warn_if_unresolved(document, h, time, sampling)
        elif not (self.asked.h or self.asked.pixel_size or is_offered):
            density.warn_if_unresolved(document, h, "get blurred", "--pixel-size")
        return problem

    def vertex_time(self, document: io.Document) -> float | None:
        time = None if self.asked.h else self._width_time(document)
        return time if time and at_vertices.can_smooth(document, time) else None

    def source(self, document: io.Document) -> Json:
        """Return what a stored run must know of a Gaussian's width, in order to write its result."""
        if (time := self._width_time(document)) is None:
            return {}
        return {WIDTH_TIME: time} | ({AT_VERTICES: True} if self.vertex_time(document) else {})

    def _coarsest(self, document: io.Document) -> float | None:
        """Return the h for a method's default effect on a soft texture, if that exceeds the texels."""
        asked = self.asked
        choices = asked.h, asked.pixel_size, asked.time, asked.steps, *asked.parameters.values()
        is_default = isinstance(asked.method, str) and all(choice is None for choice in choices)
        texels = self._method(1.0).texels_in_a_cell
        may_coarsen = texels > 1 and is_default and asked.scheme == "auto" and document.is_texture
        return texels * document.pixel_size if may_coarsen else None

    def _width_time(self, document: io.Document) -> float | None:
        """Return the time of a Gaussian that is to have exactly its width, or None for any other filter."""
        asked, method = self.asked, self._method(1.0)
        if (
            self.is_plain
            or self.is_idle
            or asked.scheme != "auto"
            or not (method.has_width and method.is_stock)
        ):
            return None
        time = self._time(max(asked.pixel_size or document.pixel_size, asked.h or self.offered_h or 0))
        return time and min(time, width.longest_time(document)) if asked.fwhm else time

    def _time(self, p: float) -> float | None:
        """Return when to stop, unless steps say so."""
        asked = self.asked
        time = asked.time if asked.fwhm is None else time_from_fwhm(asked.fwhm)
        return _TIME * p * p if time is None and asked.steps is None else time

    def _problem(self, p: float, h: float, time: float | None) -> Problem:
        asked = self.asked
        return Problem.pose(
            self._method(p),
            h,
            time=time,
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
