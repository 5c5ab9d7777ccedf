"""What values at vertices, at faces and in the cells of a globe have in common."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import BATCH_BYTES, Document, Evaluate, Picture, Values
from chunkcpm.io.measured.coding import Coding
from chunkcpm.io.paint.holes import channels_by_holes
from chunkcpm.io.writing.outputs import Destination, Plan
from chunkcpm.surfaces.base import Points

Planner = Callable[[Destination, Callable[[], Values]], Plan]
"""Plans the files of an output, given a function for the new values. A value that is NaN stays as it was."""

_COPIES = 6
"""Of the values: the file's own, these, the result, and what reading and writing make on the way."""


class Measurements(Document):
    """Numbers in memory, with a row for each place and NaN in the holes. Each channel has its own holes."""

    is_colour = False

    def __init__(self, values: Values, channels: Sequence[str] | None = None) -> None:
        self.values = values
        self.channels = tuple(channels or (f"value_{number}" for number in range(values.shape[1])))
        self.files, self.notes, self.warnings = (), [], []
        self.is_left_out: NDArray[np.bool_] | np.bool_ = np.False_
        """Which values are NaN because they are masked or the like, and not because they are missing."""
        self.coding = Coding()
        """How the file's own values were turned into these."""
        self.planner: Planner | None = None
        """The way back into the file that the values came from, if there is one."""

    @abstractmethod
    def _at_same_places(self, values: Values, channels: Sequence[str] | None) -> Self: ...

    @abstractmethod
    def positions(self, rows: NDArray[np.int64]) -> Points:
        """Return where these rows lie."""

    @property
    @abstractmethod
    def rows_of_sites(self) -> NDArray[np.int64]:
        """The row of each of `sites`, in their order."""

    @property
    def nbytes(self) -> int:  # type: ignore[override]
        return _COPIES * self.values.nbytes + BATCH_BYTES

    @cached_property
    def has_value(self) -> NDArray[np.bool_]:
        """Which places have a value in any channel."""
        return ~np.isnan(np.fmax.reduce(self.values, axis=1))

    @cached_property
    def groups(self) -> list[list[int]]:
        """The channels that have values, sorted by which holes they have."""
        has_value = ~np.isnan(self.values)
        return [group for group in channels_by_holes(has_value) if has_value[:, group[0]].any()]

    def with_values(self, values: Values, channels: Sequence[str] | None = None) -> Self:
        """Return other values at the same places. The surface follows from their holes."""
        other = self._at_same_places(values, channels)
        other.is_colour, other.is_globe = self.is_colour, self.is_globe
        return other

    def picture_of(self, filtered: Values) -> Picture:
        """Return the picture of filtered values on this same surface. Where they are NaN, these stay."""
        return self.with_values(np.where(np.isnan(filtered), self.values, filtered)).picture(0.0)

    def select(self, channels: Sequence[int]) -> Self:
        """Return only these channels."""
        return self.with_values(self.values.take(channels, axis=1), [self.channels[n] for n in channels])

    def batches(self, channels: Sequence[int], most: int) -> Iterator[tuple[Sequence[int], Self]]:
        """Yield these channels so many at a time, each batch with its numbers."""
        for start in range(0, len(channels), most):
            yield channels[start : start + most], self.select(channels[start : start + most])

    def tiles(self, side: int, most: int) -> NDArray[np.float32]:
        return np.empty((0, side, side, len(self.channels)), np.float32)

    def evaluated(self, evaluate: Evaluate) -> Values:
        """Return the filtered values, with NaN in the holes and at places that are no part of the surface."""
        values, start = np.full_like(self.values, np.nan), 0
        for batch in evaluate(self.sites()):
            values[self.rows_of_sites[start : (start := start + len(batch))]] = batch
        values[np.isnan(self.values)] = np.nan
        return values

    def write_values(self, path: str | Path, values: Values) -> list[Path]:
        """Write the file with these values, as `write` does with those that it evaluates."""
        assert self.planner
        destination = Destination(Path(path), self.files)
        return destination.write(self.planner(destination, lambda: values))

    def _plan(self, destination: Destination, evaluate: Evaluate) -> Plan:
        assert self.planner
        return self.planner(destination, lambda: self.evaluated(evaluate))
