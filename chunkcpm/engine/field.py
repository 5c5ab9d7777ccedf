"""Fields that are only described at first. The engine later computes them, many sweeps to a task."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

Kernel = Callable[..., None]

_ROWS_AT_ONCE = 1 << 14
"""So few that NumPy's intermediate arrays stay in the cache."""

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
    """Describe `kernel(out, *inputs, **parameters)`, in which each row of `out` reads that row only."""
    return Field(channels or inputs[0].channels, partial(kernel, **parameters), inputs)


def formula(function: Callable[..., Any], *inputs: Field, channels: int = 0, **parameters: Any) -> Field:
    """Describe `function(*inputs, **parameters)`, a NumPy expression that treats each row on its own."""
    return pointwise(partial(_in_batches, partial(function, **parameters)), *inputs, channels=channels)


def swept(kernel: Kernel, *inputs: Field, channels: int = 0, **parameters: Any) -> Field:
    """Describe `kernel(sweeper, out, *inputs, **parameters)`, one of `kernels.sweeps`."""
    return Field(channels or inputs[0].channels, partial(kernel, **parameters), inputs, reach=1)


def sink(function: Callable[[int, Any], Any], *inputs: Field) -> Field:
    """Describe `function(chunk, rows)` for each chunk, with the inputs' channels side by side.

    It has answers, not rows.
    """
    return Field(0, function, inputs)


def sweep_work(channels: int) -> int:
    """Give the time that a sweep of so many channels takes, relative to others."""
    return channels + 2


def _in_batches(function: Callable[..., Any], out: Any, *inputs: Any) -> None:
    with np.errstate(all="ignore"):  # Our formulas have the right limits, and users' answers are checked.
        for start in range(0, len(out), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            out[rows] = function(*(each[rows] for each in inputs))
