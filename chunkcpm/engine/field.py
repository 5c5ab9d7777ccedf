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
    """None once the field is on the shelf."""
    inputs: tuple["Field", ...] = field(default=(), repr=False)
    reach: int = 0
    """The layers of ghosts that the kernel uses up."""
    serial: int = field(default_factory=lambda: next(_serials))


def pointwise(kernel: Kernel, *inputs: Field, channels: int = 0, **parameters: Any) -> Field:
    """`kernel(out, *inputs, **parameters)`, where a row of `out` depends on that row of the inputs only."""
    return Field(channels or inputs[0].channels, partial(kernel, **parameters), inputs)


def swept(kernel: Kernel, *inputs: Field, channels: int = 0, **parameters: Any) -> Field:
    """`kernel(sweeper, out, *inputs, **parameters)`, one of `kernels.sweeps`."""
    return Field(channels or inputs[0].channels, partial(kernel, **parameters), inputs, reach=1)


def sweep_work(channels: int) -> int:
    """A sweep's time, relative to others'."""
    return channels + 2
