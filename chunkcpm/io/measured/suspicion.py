"""Warnings of values that will be filtered like any others, and probably should not be."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import Values
from chunkcpm.io.measured.measurements import Measurements
from chunkcpm.io.paint.holes import share, warn_of_marks
from chunkcpm.io.paint.tiles import evenly

_CHANNELS_SEEN, _PLACES_SEEN, _PROBES, _NEIGHBOURS = 8, 100_000, 500, 4
_FEW_LABELS, _FEW_ROUNDINGS = 16, 500
_PATCH_SHARES = (0.005, 0.9)
"""Zeros that cover less are hardly a region, and those that cover more are the background."""


def suspicions(name: object, places: Measurements, values: Values, are_holes_given: bool) -> list[str]:
    """Return a warning for each kind of doubt about `values`, which lie at those places."""
    rows = places.rows_of_sites
    if len(rows) > _PLACES_SEEN:
        rows = np.random.default_rng(0).choice(rows, _PLACES_SEEN, replace=False)
    warnings: dict[str, str] = {}
    for channel in evenly(values.shape[1], _CHANNELS_SEEN):
        known = rows[~np.isnan(values[rows, channel])]
        for kind, warning in _doubts(name, places, known, values[known, channel], are_holes_given):
            warnings.setdefault(kind, warning)
    return [*warn_of_marks(name, values), *warnings.values()]


def _doubts(
    name: object, places: Measurements, rows: NDArray[np.int64], column: Values, are_holes_given: bool
) -> Iterator[tuple[str, str]]:
    if len(rows) <= 4 * _FEW_LABELS:
        return
    distinct, ranks = np.unique(column, return_inverse=True)
    if 0 < (spread := distinct[-1] - distinct[0]) < _FEW_ROUNDINGS * (step := np.spacing(abs(distinct[0]))):
        yield (
            "precision",
            f"{name} varies by only {spread:.2g} about {distinct[0]:.7g}, and is filtered in single "
            f"precision, whose steps are {step:.2g} there: subtract that offset first",
        )
        return
    if len(distinct) >= 3 and not (distinct % 1).any() and _are_labels(places, rows, ranks):
        yield (
            "labels",
            f"{name} has only {len(distinct):,} different whole numbers, as a map of labels does, and their "
            "averages would be no labels: if it is one, smooth a map of 0 and 1 for each label instead",
        )
        return
    is_zero = column == 0
    is_mask = len(distinct) == 2 and distinct[1] == 1
    if _PATCH_SHARES[0] < is_zero.mean() < _PATCH_SHARES[1] and not (are_holes_given or is_mask):
        beside = is_zero[_neighbours(places, rows, np.flatnonzero(is_zero))[1]].mean()
        if (
            beside > (1 + is_zero.mean()) / 2
        ):  # Scattered zeros have no more zeros beside them than any place.
            yield (
                "zeros",
                f"{share(is_zero.sum(), len(rows))} of {name} is patches of exactly 0, which are filtered as "
                "values: if they mean no data, as a cortex's medial wall does, add --nodata 0",
            )


def _are_labels(places: Measurements, rows: NDArray[np.int64], ranks: NDArray[Any]) -> bool:
    """Say whether the values are very few, or lie in even regions with jumps between them."""
    if ranks.max() < _FEW_LABELS:
        return True
    probes, near = _neighbours(places, rows, np.arange(len(rows)))
    jumps = np.abs(ranks[near] - ranks[probes, None])
    return bool((jumps == 0).mean() > 0.5 and (jumps > 1).sum() > (jumps == 1).sum())


def _neighbours(
    places: Measurements, rows: NDArray[np.int64], among: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return some of `among`, and the places nearest to each. All are counted within `rows`."""
    from scipy.spatial import KDTree

    points, probes = places.positions(rows), among[evenly(len(among), _PROBES)]
    return probes, KDTree(points, balanced_tree=False).query(points[probes], _NEIGHBOURS + 1)[1][:, 1:]
