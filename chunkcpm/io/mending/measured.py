"""Values at vertices, at faces and in the cells of a globe, opened for repair."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.document import Values
from chunkcpm.io.measured.measurements import Measurements
from chunkcpm.io.mending.mendable import Mendable, Result, only_one
from chunkcpm.io.pixels import Numbers


class MendableValues(Mendable):
    """A pixel's number is its row. Only the values that change are written, so the rest keep every digit."""

    document: Measurements

    def __init__(
        self,
        original: Measurements,
        is_blank: NDArray[np.bool_],
        read_mask: Callable[[str], NDArray[np.bool_]],
    ) -> None:
        """`is_blank` marks the missing values that are to be filled."""
        self._is_blank, self._read_mask = is_blank, read_mask
        # With a value that no measurement has, no blank is taken for a copy of a vertex that has a value.
        opened = original.with_values(
            np.where(is_blank, np.float32(1e-38), original.values), original.channels
        )
        opened.is_colour, opened.is_globe, opened.planner = (
            original.is_colour,
            original.is_globe,
            original.planner,
        )
        opened.files, opened.warnings = original.files, original.warnings
        super().__init__(opened)

    def blanks(self) -> Iterator[tuple[Numbers, Values]]:
        for rows in self.pixels.batches():
            rows = rows[self._is_blank[rows].any(axis=1)]
            yield rows, np.where(self._is_blank[rows], np.nan, self.pixels.values(rows))

    def marked(self, masks: list[str]) -> Numbers:
        is_marked, rows = self._read_mask(only_one(masks)), self.document.rows_of_sites
        if len(is_marked) != len(self._is_blank):
            raise InputError(
                f"{masks[0]} has {len(is_marked):,} values, and the picture {len(self._is_blank):,}",
                "give --fill a mask with one for each",
            )
        numbers = np.concatenate([self.pixels.at(sites) for sites in self.document.sites()])
        return np.unique(numbers[is_marked[rows]])

    def write(self, path: Path, result: Result) -> list[Path]:
        def changes(numbers: Numbers) -> Values:
            new = result(numbers)
            return np.where(new == self.pixels.values(numbers), np.float32("nan"), new)

        values = self.document.evaluated(
            lambda batches: (changes(self.pixels.at(sites)) for sites in batches)
        )
        return self.document.write_values(path, values)

    def _unfilled(self, numbers: Numbers, new: Values) -> Values:
        return new
