"""Ghost plans: the stencils of some chunks, and which rows of which others are their ghosts.

Ghosts are found by following targets, layer by layer, so they lead around folds and never across gaps.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from chunkcpm.band.directory import Directory, Gathering, Targets
from chunkcpm.errors import InputError
from chunkcpm.kernels.cover import Cover
from chunkcpm.kernels.keys import Keys, slot_cells
from chunkcpm.kernels.layers import Patch, changes, lay_out
from chunkcpm.kernels.stencils import Indices


class Ghosts(NamedTuple):
    """Those that one chunk holds."""

    rows: Indices
    """In that chunk."""
    places: Indices
    """In the patch."""


class Plan(NamedTuple):
    patch: Patch
    ghosts: dict[int, Ghosts]


def make_plan(
    directory: Directory, chunks: range, depth: int, mirrored: bool, most: float = np.inf
) -> Plan | None:
    """Plan some chunks with `depth` layers of ghosts; or give None if those are over `most` nodes."""
    parts = [(directory.blocks(chunk).keys(), *directory.targets(chunk, mirrored)) for chunk in chunks]
    own = sum(len(part[0]) for part in parts)
    found = _follow(directory, chunks, [cells for _, cells, _ in parts], depth, mirrored, most)
    if found is None:
        return None
    rows = {chunk: columns[0] for chunk, columns in found.items()}
    parts += [found.pop(chunk)[1:] for chunk in rows]
    nodes, cells, fractions = map(np.concatenate, zip(*parts, strict=True))
    del parts
    laid_out = lay_out(nodes, cells, fractions, own, depth)
    if laid_out is None:
        raise InputError(
            "the band lacks nodes that its stencils need: check that the surface's bounds hold all of it, "
            "and that its function gives the closest point everywhere"
        )
    patch, node_in_row = laid_out
    places = np.empty(len(nodes) - own, np.uint32)
    places[node_in_row[own:] - own] = np.arange(own, len(nodes), dtype=np.uint32)
    ends = np.cumsum([len(each) for each in rows.values()], dtype=int)
    return Plan(patch, dict(zip(rows, map(Ghosts, rows.values(), np.split(places, ends)), strict=True)))


def _follow(
    directory: Directory, own: range, frontier: list[Keys], depth: int, mirrored: bool, most: float
) -> dict[int, tuple[Any, ...]] | None:
    """For each other chunk: the rows of its ghosts in order, their keys, and their cells and fractions."""
    gathering, layers = Gathering(directory, but=own), defaultdict(list)
    targets: dict[int, Targets] = {}
    for _ in range(depth if len(own) < len(directory.layout.chunks) else 0):
        if not frontier:
            break
        cover = Cover(np.concatenate([slot_cells(cells[changes(cells)]) for cells in frontier]), margin=1)
        frontier = []
        for chunk, (rows, keys) in gathering.around(cover).items():
            if chunk not in targets:
                targets[chunk] = directory.targets(chunk, mirrored)
            cells, fractions = targets[chunk][0].take(rows, axis=0), targets[chunk][1].take(rows, axis=0)
            layers[chunk].append((rows, keys, cells, fractions))
            frontier.append(cells)
            most -= len(rows)
        if most < 0:
            return None
    del gathering, targets
    found = {}
    for chunk in sorted(layers):
        columns = [np.concatenate(column) for column in zip(*layers.pop(chunk), strict=True)]
        order = np.argsort(columns[0])
        found[chunk] = tuple(column.take(order, axis=0) for column in columns)
    return found
