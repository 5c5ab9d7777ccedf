"""A picture on its way through a problem's steps, on the engine."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from chunkcpm.band.budget import Chunking
from chunkcpm.band.evaluation import Chunked
from chunkcpm.band.layout import Layout
from chunkcpm.diffusion.contrast import Contrast, Picture
from chunkcpm.diffusion.frame import FACETED, Frame
from chunkcpm.diffusion.methods import Gaussian
from chunkcpm.diffusion.problem import Problem
from chunkcpm.diffusion.stepping import Stepper, mirrored_start
from chunkcpm.engine.engine import Engine, widest
from chunkcpm.engine.field import Field, sink
from chunkcpm.errors import DivergenceError, InputError
from chunkcpm.kernels.rows import as_rows, extremes
from chunkcpm.kernels.stencils import Rows
from chunkcpm.runs.estimate import Effort, memory_plan
from chunkcpm.runtime.context import Context

ChunkWriter = Callable[[int, Rows], Any]

# Tricubic interpolation cannot overshoot by more than 0.48 of the range.
_OVERSHOOT, _ROUNDING = 0.5, 1e-3


class Evolution:
    def __init__(self, engine: Engine, problem: Problem, channels: int) -> None:
        self.engine, self.frame, self._problem = engine, Frame(engine), problem
        self._shares, self._parts = problem.channel_shares(channels), problem.parts(channels)
        self._groups = self._parts if problem.independent else [slice(0, channels)]
        self._leg_starts = {leg.start for leg in problem.legs()}
        self.steppers: list[Stepper] = []
        self._span = range(0)

    @classmethod
    @contextmanager
    def prepared(
        cls, context: Context, layout: Layout, problem: Problem, channels: int, **planning: Any
    ) -> Iterator["Evolution"]:
        mirrored = layout.is_open and problem.boundary == "no-flux"
        plan = memory_plan(context, problem, Chunking.of(layout), channels, **planning)
        with Engine(context, layout, plan, mirrored) as engine:
            yield cls(engine, problem, channels)

    def start(self, u0: Any) -> None:
        """From a dask array."""
        u, bounds = self.engine.load(u0, self._parts)
        self.adopt(self.contrasts_of(require_finite(bounds)))
        self._place(0, u)

    def contrasts_of(self, bounds: Any) -> list[dict[str, Any]]:
        return [asdict(Contrast(*(bound[group].tolist() for bound in bounds))) for group in self._groups]

    def adopt(self, contrasts: list[dict[str, Any]], roughness: float = 0.0) -> None:
        """What `survey` found, or as much of it as is known."""
        self.steppers = [
            Stepper(self._problem, self.frame, Contrast(**contrast), self._shares[group])
            for group, contrast in zip(self._groups, contrasts, strict=True)
        ]
        self._note_roughness(roughness)

    def restore(self, footing: tuple[int, int], stored: Callable[[int], Chunked]) -> None:
        anchor, step = footing
        u = None if step == anchor else self.engine.stored(stored(step), self._parts)
        self._place(anchor, self.engine.stored(stored(anchor), self._parts), u, step - anchor)

    def survey(self, **options: Any) -> dict[str, Any]:
        """Measure the surface and the initial picture, which thresholds are relative to.

        `options` are a visit's.
        """
        is_steered = not isinstance(self._problem.method, Gaussian)
        steered = [stepper for stepper in self.steppers if is_steered and stepper.contrast.spread]
        sinks = [self.frame.largest_near_surface(stepper.measure()) for stepper in steered]
        areas, *largest = self.engine.visit(self.frame.areas(), *sinks, keep=self._fields, **options)
        for stepper, of_chunks in zip(steered, largest, strict=True):
            stepper.contrast.largest = max(of_chunks)
        whole, rough, roughness = np.transpose(areas)
        self._note_roughness(roughness.max())
        contrasts = [asdict(stepper.contrast) for stepper in self.steppers]
        return {"contrasts": contrasts, "unresolved": rough.sum() / whole.sum(), "roughness": roughness.max()}

    def report_to(self, progress: Callable[[float], None], checkpoint_every: int | None = None) -> None:
        """Have the share of the remaining work that is done reported from now on."""
        total, done = (
            Effort.of(self._problem, len(self._shares), self._span.start, checkpoint_every).work,
            0.0,
        )

        def on_work(work: float) -> None:
            nonlocal done
            done += work
            progress(min(done / total, 1.0))

        self.engine.on_work = on_work
        progress(0.0)

    def advance_to(self, step: int) -> None:
        self._picture(step)
        self.engine.keep(*self._fields)

    def write(self, writers: Mapping[int, ChunkWriter], **options: Any) -> dict[int, list[Any]]:
        """Give each step's picture to its writer, and return their answers. `options` are a visit's."""
        steps = sorted(writers)
        sinks = [sink(partial(_with_extremes, writers[step]), *self._picture(step)) for step in steps]
        keep = self._fields if steps[-1] < self._problem.steps else ()
        answers = dict(zip(steps, self.engine.visit(*sinks, keep=keep, **options), strict=True))
        for step, of_chunks in answers.items():
            self._require_bounded(step, widest([bounds for bounds, _ in of_chunks]))
        return {step: [answer for _, answer in of_chunks] for step, of_chunks in answers.items()}

    @property
    def _fields(self) -> list[Field]:
        return [field for stepper in self.steppers for field in stepper.fields]

    def _picture(self, step: int) -> Picture:
        """Steps before the span's own are gone, and so are those within it that later ones have been built
        on.
        """
        while step >= self._span.stop > self._span.start:
            start, ends = self._span.stop, [stepper.after(len(self._span)) for stepper in self.steppers]
            for stepper, u in zip(self.steppers, ends, strict=True):
                stepper.place(u)
            self._span = next(self._problem.spans(start), range(start, start))
            if start < step and start in self._leg_starts:
                self.engine.compute(*self._fields)
                if not self._problem.is_stabilised:
                    self._require_bounded(
                        start, widest(self.engine.visit(sink(_extremes, *self._picture(start)))[0])
                    )
        taken = step - self._span.start
        return [
            part for stepper in self.steppers for part in (stepper.after(taken) if taken else stepper.anchor)
        ]

    def _place(self, start: int, anchor: Picture, u: Picture | None = None, steps: int = 0) -> None:
        self._span = next(self._problem.spans(start), range(start, start))
        anchor = anchor if start else mirrored_start(self.frame, anchor)
        for stepper, group in zip(self.steppers, self._groups, strict=True):
            parts = group if self._problem.independent else slice(None)
            stepper.place(anchor[parts], u and u[parts], steps)

    def _note_roughness(self, roughness: float) -> None:
        for stepper in self.steppers:
            stepper.is_rough = roughness > FACETED

    def _require_bounded(self, step: int, found: Any) -> None:
        low, high = (
            np.concatenate([getattr(s.contrast, end) for s in self.steppers]) for end in ("low", "high")
        )
        slack = _OVERSHOOT * (high - low) + _ROUNDING * np.maximum(np.abs(low), np.abs(high))
        if not ((low - slack <= found[0]).all() and (found[1] <= high + slack).all()):
            scheme = self._problem.scheme
            cure = (
                "cut the mesh into sheets, or use a finer h"
                if scheme == "auto"
                else 'use the scheme "auto", which is stable there'
            )
            raise DivergenceError(
                f'the scheme "{scheme}" diverged by step {step}, as it may at creases '
                f"and at parts a few cells thin: {cure}"
            )


def require_finite(extremes: Any) -> Any:
    if not np.isfinite(extremes).all():
        raise InputError(
            "the picture holds NaN or infinite values: fill them, or cut those parts out of the surface"
        )
    return extremes


def _extremes(chunk: int, rows: Rows) -> Any:
    return extremes(as_rows(rows))


def _with_extremes(writer: ChunkWriter, chunk: int, rows: Rows) -> tuple[Any, Any]:
    return _extremes(chunk, rows), writer(chunk, rows)
