"""Fields that are only described at first. The engine later computes them, many sweeps to a task."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

Kernel = Callable[..., None]

_serials = itertools.count()


@dataclass(eq=False)
class Field:
    """Some float32 channels at every node of a band."""

    channels: int
    kernel: Kernel | None = None
    """None if the field is at hand: in a store, or on the shelf."""
    inputs: tuple["Field", ...] = field(default=(), repr=False)
    reach: int = 0
    """The layers of ghosts that the kernel uses up."""
    read: Callable[[int], Any] | None = None
    """Gives a chunk's rows, if the field is at hand."""
    packets: Any = None
    """Where its ghosts wait, if they do."""
    serial: int = field(default_factory=lambda: next(_serials))


def pointwise(kernel: Kernel, *inputs: Field, channels: int = 0, **parameters: Any) -> Field:
    """`kernel(out, *inputs, **parameters)`, where a row of `out` depends on that row of the inputs only."""
    return Field(channels or inputs[0].channels, partial(kernel, **parameters), inputs)


def swept(kernel: Kernel, *inputs: Field, channels: int = 0, **parameters: Any) -> Field:
    """`kernel(sweeper, out, *inputs, **parameters)`, one of `kernels.sweeps`."""
    return Field(channels or inputs[0].channels, partial(kernel, **parameters), inputs, reach=1)


def sink(function: Callable[[int, Any], Any], *inputs: Field) -> Field:
    """`function(chunk, rows)` for each chunk, with the inputs' channels side by side.

    It has answers, not rows.
    """
    return Field(0, function, inputs)


def sweep_work(channels: int) -> int:
    """A sweep's time, relative to others'."""
    return channels + 2
