"""Which row of a table belongs to which vertex, where a column says so."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.parsing.guards import FormatError
from chunkcpm.io.tables.columns import Fields

NO_ROW = -1
_OF_PLACES = re.compile(
    r"(vertex|vertices|vert|vtx|point|node|face|cell)s?[ _.-]?(ids?|index|idx|number|num|no\.?|nr\.?|#)?",
    re.I,
)
_OF_ROWS = re.compile(r"(row[ _]?)?(id|index|idx|number)?|unnamed: 0", re.I)
"""These may count anything, so they give the order only if they count exactly the vertices."""


class Order(NamedTuple):
    rows: NDArray[np.int64]
    """The row of each vertex, or NO_ROW."""
    remark: str
    is_doubtful: bool = False


def is_counter(name: str) -> bool:
    """Say whether a column of this name numbers the rows, and so is no measurement."""
    return bool(_OF_PLACES.fullmatch(name) or _OF_ROWS.fullmatch(name))


def only_counts(name: str, numbers: NDArray[Any]) -> bool:
    """Say whether a column numbers the rows both by its name and by what it holds."""
    return is_counter(name) and _are_distinct_and_whole(numbers)


def find_order(fields: Fields, count: int) -> Order | None:
    """Return the order of the `count` vertices or faces; or None if it is that of the rows."""
    for name in filter(_OF_PLACES.fullmatch, fields):
        if _are_distinct_and_whole(fields[name]):
            return _by_numbers(name, fields[name], count)
        if name.lower().startswith("vert") and len(fields[name]) == count:
            raise FormatError(f'repeats or lacks a number in column "{name}": give each vertex one row')
    for name in filter(_OF_ROWS.fullmatch, fields):
        numbers = fields[name]
        if len(numbers) == count and numbers.min() in (0, 1) and _is_a_run(numbers):
            return _by_numbers(name, numbers, count)
    return None


def _by_numbers(name: str, numbers: NDArray[Any], count: int) -> Order | None:
    if len(numbers) == count and (np.diff(numbers) > 0).all():
        return None
    if len(numbers) != count and _is_a_run(numbers):  # It was cut off, or is of another mesh.
        return None
    low, high = int(numbers.min()), int(numbers.max())
    first = 1 if high == count else 0
    if low < first or high >= first + count:
        raise FormatError(
            f'has numbers from {low:,} to {high:,} in column "{name}", and the mesh has {count:,} vertices: '
            "number them as the mesh does, from 0 or 1"
        )
    rows = np.full(count, NO_ROW)
    rows[numbers.astype(np.int64) - first] = np.arange(len(numbers))
    column = f'column "{name}"' if name else "first column"
    remark = f"its {column} gives the order of its rows, counted from {first}"
    if len(numbers) < count:
        remark += f"; the {count - len(numbers):,} vertices that it leaves out are holes"
    if is_doubtful := first == 0 < low:
        remark += "; if it counts from 1, subtract 1, and check that it is of this mesh"
    return Order(rows, remark, is_doubtful or len(numbers) < count)


def _are_distinct_and_whole(numbers: NDArray[Any]) -> bool:
    is_whole = np.isfinite(numbers).all() and (numbers == np.rint(numbers)).all()
    return bool(is_whole and len(np.unique(numbers)) == len(numbers))


def _is_a_run(numbers: NDArray[Any]) -> bool:
    return _are_distinct_and_whole(numbers) and np.ptp(numbers) == len(numbers) - 1
