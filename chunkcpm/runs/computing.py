"""Compute a field from others in one go, without a run."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from chunkcpm.band import StoredBand
from chunkcpm.band.budget import Chunking
from chunkcpm.diffusion.contrast import Parts
from chunkcpm.diffusion.frame import Frame
from chunkcpm.engine.cost import Rehearsal, cost_of
from chunkcpm.engine.engine import Engine
from chunkcpm.engine.field import sink
from chunkcpm.engine.plan import MemoryPlan, Size
from chunkcpm.kernels.rows import require_finite
from chunkcpm.runs.journal import write_chunk
from chunkcpm.runtime.context import Context

Describe = Callable[[Frame, Parts, Any], Parts]
"""Describes the result from the surface, the input's parts, and the extremes of the input's channels."""


def computed(
    context: Context,
    band: StoredBand,
    describe: Describe,
    array: Any,
    parts: Sequence[slice],
    mirrored: bool = True,
) -> Any:
    """Give a dask array of what `describe` makes of another, which may be None."""
    layout, channels = band.layout, 0 if array is None else array.shape[1]
    rehearsal = Rehearsal(layout, mirrored and layout.is_open)
    rehearsed = describe(
        Frame(rehearsal), rehearsal.blank(channels, parts), ([0.0] * channels, [1.0] * channels)
    )
    width = sum(part.channels for part in rehearsed)
    size = Size(
        Chunking.of(layout), max(channels, width), rehearsal.kept.then(cost_of(rehearsed)).live_channels
    )
    result = band.new_field(context, width)
    with Engine(context, layout, MemoryPlan.exact(context, size), rehearsal.is_mirrored) as engine:
        u, bounds = engine.load(array, parts) if channels else ([], [])
        engine.visit(sink(partial(write_chunk, result), *describe(Frame(engine), u, require_finite(bounds))))
    return result.lazy()
