"""A picture on its way through a problem's steps, on the engine."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np

from chunkcpm.band.layout import Layout
from chunkcpm.diffusion.contrast import Contrast, Picture
from chunkcpm.diffusion.estimate import Effort, memory_plan
from chunkcpm.diffusion.frame import Frame
from chunkcpm.diffusion.problem import Problem
from chunkcpm.diffusion.stepping import Stepper
from chunkcpm.diffusion.tensor import TensorBuilder
from chunkcpm.engine.engine import Engine
from chunkcpm.engine.journal import ChunkWriter, require_finite
from chunkcpm.errors import DivergenceError
from chunkcpm.kernels.rows import extremes
from chunkcpm.kernels.stencils import Rows
from chunkcpm.runtime.context import Context

_STEPS_BETWEEN_PAUSES = 16

# Tricubic interpolation cannot overshoot by more than 0.48 of the range.
_OVERSHOOT = 0.5


class Evolution:
    def __init__(self, engine: Engine, problem: Problem, channels: int) -> None:
        self.frame = Frame(engine)
        self.step = 0
        self.engine, self._problem = engine, problem
        self._shares = problem.channel_shares(channels)
        self._parts = problem.parts(channels)
        self._groups = self._parts if problem.independent else [slice(0, channels)]
        self.steppers: list[Stepper] = []
        self._spans, self._span = problem.spans(), range(0)

    @classmethod
    @contextmanager
    def prepared(
        cls, context: Context, layout: Layout, problem: Problem, channels: int
    ) -> Iterator["Evolution"]:
        mirrored = layout.is_open and problem.boundary == "no-flux"
        plan = memory_plan(context, problem, layout.nodes, layout.chunk_nodes, channels)
        with Engine(context, layout, plan, mirrored) as engine:
            yield cls(engine, problem, channels)

    def start(self, u0: Any) -> None:
        """From a dask array."""
        u, bounds = self.engine.load(u0, self._parts)
        low, high = require_finite(bounds)
        self._adopt([Contrast(low[group].tolist(), high[group].tolist()) for group in self._groups], u, u)

    def restore(self, step: int, picture: Any, anchor_of: Callable[[int], Any], contrasts: list[Any]) -> None:
        """From a checkpoint: its picture, a way to its anchor, and what `contrasts` was."""
        self.step, anchor_step = step, self._problem.anchor_of(step)
        self._spans = self._problem.spans(anchor_step)
        u = self.engine.load(picture, self._parts)[0]
        anchor = u if anchor_step == step else self.engine.load(anchor_of(anchor_step), self._parts)[0]
        self._adopt([Contrast(**contrast) for contrast in contrasts], u, anchor)

    @property
    def contrasts(self) -> list[dict[str, Any]]:
        return [asdict(stepper.contrast) for stepper in self.steppers]

    def report_to(self, progress: Callable[[float], None], checkpoint_every: int | None = None) -> None:
        """Have the share of the remaining work that is done reported from now on."""
        total = Effort.of(
            self._problem, len(self._shares), self._problem.anchor_of(self.step), checkpoint_every
        ).work
        done = 0.0

        def on_work(work: float) -> None:
            nonlocal done
            done += work
            progress(min(done / total, 1.0))

        self.engine.on_work = on_work
        progress(0.0)

    def advance_to(self, step: int) -> None:
        while self.step < step:
            self.advance(step)

    def advance(self, limit: int) -> None:
        """Go on to the next step where a pause is cheap, or to `limit` if that is sooner."""
        enough = min(self.step + _STEPS_BETWEEN_PAUSES, limit)
        while self.step < enough:
            if self.step >= self._span.stop:
                self._span = next(self._spans)
            stop = min(self._span.stop, limit)
            for stepper in self.steppers:
                stepper.advance(self._span, self.step, stop)
            self.step = stop
        self.engine.compute(*(field for stepper in self.steppers for field in stepper.fields))
        if not self._problem.is_stabilised:
            self._require_bounded()

    def write(self, writer: ChunkWriter) -> list[Any]:
        return self.engine.visit(writer, *(part for stepper in self.steppers for part in stepper.u))

    def write_anchor(self, writer: ChunkWriter) -> list[Any]:
        return self.engine.visit(writer, *(part for stepper in self.steppers for part in stepper.anchor))

    def _adopt(self, contrasts: list[Contrast], u: Picture, anchor: Picture) -> None:
        for group, contrast in zip(self._groups, contrasts, strict=True):
            parts = group if self._problem.independent else slice(None)
            builder = TensorBuilder(self._problem, self.frame, contrast, self._shares[group])
            self.steppers.append(Stepper(builder, self.engine.is_mirrored, u[parts], anchor[parts]))

    def _require_bounded(self) -> None:
        contrasts = [stepper.contrast for stepper in self.steppers]
        low = np.concatenate([np.subtract(c.low, _OVERSHOOT * c.spread) for c in contrasts])
        high = np.concatenate([np.add(c.high, _OVERSHOOT * c.spread) for c in contrasts])
        if not all((low <= found[0]).all() and (found[1] <= high).all() for found in self.write(_extremes)):
            raise DivergenceError(
                f'the scheme "paper" diverged by step {self.step}, as it does at creases and at parts '
                'a few cells thin: use the scheme "auto", which is stable there'
            )


def _extremes(chunk: int, rows: Rows) -> Any:
    return extremes(rows)
