"""Which row of a table belongs to which vertex, where a column says so."""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.parsing.guards import FormatError
from chunkcpm.io.tables.columns import Fields
from chunkcpm.surfaces import Points

NO_ROW = -1
_OF_PLACES = re.compile(
    r"vid|(vtkOriginal)?(vertex|vertices|vert|vtx|point|node|face|cell|element|elem|triangle)s?[ _.-]?"
    r"(ids?|index|idx|label|number|num|no\.?|nr\.?|#)?",
    re.I,
)
_OF_ROWS = re.compile(r"(row[ _]?)?(id|index|idx|number)?|unnamed: 0", re.I)
"""These may count anything, so they give the order only if they count exactly the vertices."""
_POSITIONS = re.compile(r"n?[xyz]|points:\d", re.I)
_AXES = str.maketrans("012", "xyz")
_NUMBERING = 0.9
"""Whole numbers of which this share are distinct were meant to number the rows."""
_PRINTING = 1e-3
"""Of the mesh's size: the error of a position that was printed with few digits."""


class Order(NamedTuple):
    rows: NDArray[np.int64]
    """The row of each vertex, or NO_ROW."""
    remark: str
    is_doubtful: bool = False


def is_counter(name: str) -> bool:
    """Say whether a column of this name numbers the rows, and so is no measurement."""
    return bool(_OF_PLACES.fullmatch(name) or _OF_ROWS.fullmatch(name))


def is_position(name: str) -> bool:
    """Say whether a column of this name is a coordinate or a normal's, and so no measurement."""
    return bool(_POSITIONS.fullmatch(name))


def only_counts(name: str, numbers: NDArray[Any]) -> bool:
    """Say whether a column numbers the rows both by its name and by what it holds."""
    return is_counter(name) and _are_distinct_and_whole(numbers)


def find_order(fields: Fields, count: int, places: Points | None) -> Order | None:
    """Return the order of the `count` vertices or faces; or None if it is that of the rows."""
    for name in filter(_OF_PLACES.fullmatch, fields):
        if _are_distinct_and_whole(fields[name]):
            return _by_numbers(name, fields[name], count)
        numbers = fields[name]
        is_numbering = not (numbers % 1 > 0).any() and len(np.unique(numbers)) > _NUMBERING * count
        is_of_vertices = name.lower().startswith("vert") and not name.lower().endswith("label")
        if (is_of_vertices or is_numbering) and len(numbers) == count:
            raise FormatError(f'repeats or lacks a number in column "{name}": give each vertex one row')
    for name in filter(_OF_ROWS.fullmatch, fields):
        numbers = fields[name]
        if len(numbers) == count and numbers.min() in (0, 1) and _is_a_run(numbers):
            return _by_numbers(name, numbers, count) or _by_positions(fields, places)
    return _by_positions(fields, places)


def _by_positions(fields: Fields, places: Points | None) -> Order | None:
    """Find the order of rows whose x, y and z are those of the vertices, but not in their order."""
    columns = {
        name.lower().removeprefix("points:").translate(_AXES): field
        for name, field in fields.items()
        if is_position(name)
    }
    if places is None or not all(len(columns.get(axis, ())) == len(places) for axis in "xyz"):
        return None
    points, slack = (
        np.column_stack([columns[axis] for axis in "xyz"]),
        _PRINTING * np.ptp(places, axis=0).max(),
    )
    if not np.isfinite(points + places).all():
        return None
    # A symmetric mesh in another frame has the same positions, and its rows are in order all the same.
    frame = np.column_stack([places - places.mean(axis=0), np.ones(len(places))])
    if np.abs(frame @ np.linalg.lstsq(frame, points, rcond=None)[0] - points).max() <= slack:
        return None
    from scipy.spatial import KDTree

    distances, rows = KDTree(points).query(places)
    if distances.max() > slack:  # They are positions of something else, such as the inflated cortex.
        return None
    if len(np.unique(rows)) < len(rows):
        raise FormatError("has the positions of the vertices in another order: add a column of their numbers")
    return Order(rows, "its x, y and z give the order of its rows")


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
