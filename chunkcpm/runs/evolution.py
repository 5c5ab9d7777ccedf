"""A picture on its way through a problem's steps, on the engine."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from chunkcpm.band.evaluation import Chunked
from chunkcpm.band.receipts import Visit
from chunkcpm.diffusion.contrast import Parts, Survey
from chunkcpm.diffusion.problem import Restart
from chunkcpm.diffusion.stepping import Equation
from chunkcpm.engine.engine import Engine, widest
from chunkcpm.engine.field import sink
from chunkcpm.errors import DivergenceError
from chunkcpm.kernels.rows import as_rows, extremes
from chunkcpm.kernels.stencils import Rows
from chunkcpm.runs.inputs import ChunkWriter
from chunkcpm.runs.journal import Writers

# Tricubic interpolation cannot overshoot by more than 0.48 of the range.
_OVERSHOOT, _ROUNDING = 0.5, 1e-3


class Evolution:
    """Goes on from a restart, whose pictures `stored` gives by their steps."""

    def __init__(
        self, engine: Engine, equation: Equation, restart: Restart, stored: Callable[[int], Chunked]
    ) -> None:
        self._engine, self._equation, self._problem = engine, equation, equation.problem
        self._leg_starts = {leg.start for leg in self._problem.legs()}
        taken = restart.base - restart.anchor
        base = engine.stored(stored(restart.base), equation.parts) if taken else None
        self._span = equation.span(
            restart.anchor, engine.stored(stored(restart.anchor), equation.parts), base, taken
        )

    def survey(self, visit: Visit) -> Survey:
        """Complete the equation's survey, of the surface and of the initial picture."""
        frame, survey, _ = self._equation.frame, self._equation.survey, self._span.flow
        measures = [(each.contrast, each.unmeasured) for each in self._equation.settings if each.unmeasured]
        sinks = [frame.largest_near_surface(measure) for _, measure in measures]
        keep = [*self._span.anchor, *(measure for _, measure in measures if self._span.reads(measure))]
        areas, *largest = self._engine.visit(frame.areas(), *sinks, keep=keep, visit=visit)
        for (contrast, _), of_chunks in zip(measures, largest, strict=True):
            contrast.largest = max(of_chunks)
        for setting in self._equation.settings:
            setting.unmeasured = None
        whole, rough, roughness = np.transpose(areas)
        survey.roughness, survey.unresolved = float(roughness.max()), float(rough.sum() / whole.sum())
        return survey

    def advance_to(self, step: int) -> None:
        """Compute all that the steps after this one build on."""
        self._picture(step)
        self._engine.keep(*self._span.fields)

    def write(self, writers: Writers) -> dict[int, list[Any]]:
        """Give each step's picture to its writer, and return their answers."""
        steps = sorted(writers.pictures)
        sinks = [
            sink(partial(_with_extremes, writers.pictures[step]), *self._picture(step)) for step in steps
        ]
        keep = self._span.fields if steps[-1] < self._problem.steps else ()
        answers = dict(zip(steps, self._engine.visit(*sinks, keep=keep, visit=writers.visit), strict=True))
        for step, of_chunks in answers.items():
            self._require_bounded(step, widest([bounds for bounds, _ in of_chunks]))
        return {step: [answer for _, answer in of_chunks] for step, of_chunks in answers.items()}

    def _picture(self, step: int) -> Parts:
        """Describe the picture at a step. Those that later ones have been built on are gone."""
        while self._span.steps.stop <= min(step, self._problem.steps - 1):
            self._span = span = self._span.following()
            if (start := span.steps.start) < step and start in self._leg_starts:
                self._engine.compute(*span.fields)
                if not self._problem.operators.is_stabilised:
                    self._require_bounded(start, widest(self._engine.visit(sink(_extremes, *span.anchor))[0]))
        return self._span.picture(step)

    def _require_bounded(self, step: int, found: Any) -> None:
        problem, (low, high) = self._problem, self._equation.bounds
        slack = _OVERSHOOT * (high - low) + _ROUNDING * np.maximum(np.abs(low), np.abs(high))
        is_in_range = (low - slack <= found[0]).all() and (found[1] <= high + slack).all()
        if not (is_in_range if problem.keeps_range else np.isfinite(found).all()):
            raise DivergenceError(
                f'the scheme "{problem.scheme}" diverged by step {step}, as it may at creases '
                f"and at parts a few cells thin: {problem.operators.cure_for_divergence}"
            )


def _extremes(chunk: int, rows: Rows) -> Any:
    return extremes(as_rows(rows))


def _with_extremes(writer: ChunkWriter, chunk: int, rows: Rows) -> tuple[Any, Any]:
    return _extremes(chunk, rows), writer(chunk, rows)
