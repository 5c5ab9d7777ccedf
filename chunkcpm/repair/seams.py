"""Levelling the steps of exposure between charts.

Each chart gets a gain for each channel: a constant, times a field that is bilinear on a coarse grid. Their
logarithms are found by least squares, so that the two banks of each seam agree.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg

from chunkcpm.io.paint.pixels import TexelPixels
from chunkcpm.io.pixels import NO_PIXEL, Numbers
from chunkcpm.repair.canvas import Canvas

Floats = NDArray[np.float64]

_CELL = 32
"""In texels."""
_STIFFNESS, _CHROMA_STIFFNESS, _CHART_PRIOR, _NODE_PRIOR = 15.0, 300.0, 1.0, 0.6
"""The cost, in samples, of neighbouring nodes that differ in shade or hue, and of a gain other than 1."""
_NOISE, _DARK, _DETAIL = 0.02, 0.25, 0.035
"""The banks of a good seam differ by this share, and by more where they are this dark or this detailed."""
_FLATTEST = 0.2
"""So much of the seams is taken to have no detail, so that its slopes are the picture's noise."""
_TRUE_EDGE, _TRUE_HUE = 0.7, 0.2
"""No step of exposure has a larger logarithm, nor one that differs more among the channels."""
_STRETCH, _LASTING, _LEAST_DOUBT = 16, 0.03, 0.05
"""The length of a stretch of seam in texels, and the misfit along one at which the chart's prior is whole."""
_REWEIGHINGS, _MOST_ITERATIONS = 4, 400
_OPPONENTS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_COMMON, _EXPLAINED = 0.4, 0.25
"""Steps are common if so much of the seams has some, and the gains explain so much of all the mismatch."""
_VISIBLE, _FEWEST_SAMPLES = 0.03, 12


class Steps(NamedTuple):
    charts: int
    """How many were levelled."""
    size: float
    """The mean step between them, as a share of the brightness."""


class _Gains:
    """The unknowns: a constant for each chart, and then the nodes of each chart's grid."""

    def __init__(self, texels: TexelPixels) -> None:
        self._texels = texels
        self._low, extents = texels.charts.boxes()
        self.charts = len(extents)
        self._cells = np.ceil(extents / _CELL).astype(np.int64) * (extents.max(axis=1) > _CELL / 2)[:, None]
        self._steps = extents / np.maximum(self._cells, 1)
        counts = (self._cells + 1).prod(axis=1) * self._cells.any(axis=1)
        self._firsts = self.charts + np.cumsum(counts) - counts
        self._node_charts = np.repeat(np.arange(self.charts), counts)
        self.count = self.charts + len(self._node_charts)

    def at(self, numbers: Numbers) -> tuple[Numbers, Any]:
        """Return the texels' charts, and the matrix that takes the unknowns to their log gains."""
        charts, positions = self._texels.in_charts(numbers)
        cells = self._cells[charts]
        positions = ((positions - self._low[charts]) / self._steps[charts]).clip(0, cells * (1 - 1e-6))
        (column, row), (x, y) = positions.astype(np.int64).T, (positions % 1).T
        width, has_grid = cells[:, 0] + 1, cells[:, 0] > 0
        first = self._firsts[charts] + row * width + column
        nodes = np.column_stack([first, first + 1, first + width, first + width + 1]) * has_grid[:, None]
        shares = np.column_stack([(1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y]) * has_grid[:, None]
        entries = np.column_stack([np.ones(len(charts)), shares]), np.column_stack([charts, nodes])
        starts = np.arange(0, 5 * len(charts) + 1, 5)
        return charts, sparse.csr_array(
            (entries[0].ravel(), entries[1].ravel(), starts), (len(charts), self.count)
        )

    def roughness(self) -> Any:
        """Return the matrix of the squared differences between neighbouring nodes."""
        charts, nodes = self._node_charts, np.arange(self.charts, self.count)
        width = self._cells[charts, 0] + 1
        row, column = np.divmod(nodes - self._firsts[charts], width)
        across, down = column < width - 1, row < self._cells[charts, 1]
        starts, ends = np.r_[nodes[across], nodes[down]], np.r_[nodes[across] + 1, (nodes + width)[down]]
        identity = sparse.eye_array(self.count, format="csr")
        differences = identity[starts] - identity[ends]
        return differences.T @ differences

    def of_charts(self, chosen: NDArray[Any]) -> NDArray[Any]:
        return np.r_[chosen, chosen[self._node_charts]]


def level_seams(canvas: Canvas, texels: TexelPixels) -> Steps:
    """Level the charts if their seams show steps of exposure."""
    gains = _Gains(texels)
    banks, steps, weights, noise = _samples(canvas, texels)
    if not len(steps):
        return Steps(0, 0.0)
    (charts, own), (other_charts, other) = gains.at(banks[0]), gains.at(banks[1])
    jumps, pairs = (other - own).tocsr(), np.stack([charts, other_charts])
    del own, other
    weights *= _keeps_hue(pairs, gains.charts, steps, weights)
    stretches = _stretches(texels, banks[0], pairs)
    logs = _fit(gains, jumps, steps, weights, stretches, noise)
    logs[: gains.charts] -= _usual(logs[: gains.charts], pairs, texels.charts.areas())
    is_stepped = _stepped(pairs, logs[: gains.charts], steps, jumps @ logs, weights, stretches)
    if not is_stepped.any():
        return Steps(0, 0.0)
    logs *= gains.of_charts(is_stepped)[:, None]
    for numbers in texels.batches():
        own_charts, reading = gains.at(numbers)
        chosen = np.flatnonzero(is_stepped[own_charts])
        canvas.put(
            numbers[chosen],
            canvas.values(numbers[chosen]) * np.exp((reading @ logs)[chosen], dtype=np.float32),
        )
    is_levelled = is_stepped[pairs].any(axis=0)
    return Steps(int(is_stepped.sum()), float(np.abs(jumps @ logs)[is_levelled].mean()))


def _samples(canvas: Canvas, texels: TexelPixels) -> tuple[Numbers, Floats, Floats, float]:
    """Return the texels on both banks of points along the seams, their log ratios, and a weight for each.

    Last comes the share by which the banks of a good seam differ in this picture.
    """
    parts = [(np.empty((2, 0), np.int64), np.empty((0, texels.charts.channels)), np.empty(0), np.empty(0))]
    for places in texels.charts.seam_points(1):
        banks = np.stack([texels.nearest(bank) for bank in places])
        behind = np.stack([_behind(texels, *pair) for pair in (banks, banks[::-1])])
        colours = np.stack([canvas.values(each)[:, : texels.charts.channels] for each in (*banks, *behind)])
        # What is black or burnt out says nothing of the exposure.
        is_telling = ((colours > 0) & (np.abs(colours - 1) > 0.005)).all(axis=(0, 2))
        banks, colours = banks[:, is_telling], colours[:, is_telling].astype(np.float64)
        logs, shades = np.log(colours), colours[:2].mean(axis=(0, 2))
        # The banks are a texel apart, and the picture's own slope over that texel is no step.
        slopes = logs[2] - logs[0], logs[1] - logs[3]
        steps = logs[0] - logs[1] - (slopes[0] + slopes[1]) / 2
        detail = (slopes[0] ** 2 + slopes[1] ** 2).mean(axis=1) / _DETAIL**2
        is_step = np.abs(steps).max(axis=1, initial=0) < _TRUE_EDGE
        parts.append((banks[:, is_step], steps[is_step], shades[is_step], detail[is_step]))
    all_banks, *others = zip(*parts, strict=True)
    steps, shades, detail = map(np.concatenate, others)
    # Noise, unlike detail, is everywhere and averages out along a seam.
    noisiness = max(1.0, float(np.quantile(detail, _FLATTEST))) if len(detail) else 1.0
    weights = 1 / (1 + (_DARK / shades) ** 2 + detail / noisiness)
    return np.hstack(all_banks), steps, weights, _NOISE * noisiness**0.5


def _behind(texels: TexelPixels, own: Numbers, facing: Numbers) -> Numbers:
    """Return the neighbour of each texel that lies opposite to the one it faces, or else that texel."""
    near, rows = texels.neighbours(own), np.arange(len(own))
    slots = (near == facing[:, None]).argmax(axis=1)
    behind = near[rows, slots ^ 1]
    is_found = (near[rows, slots] == facing) & (behind != NO_PIXEL)
    behind = np.where(is_found, behind, own)
    return np.where(texels.in_charts(behind)[0] == texels.in_charts(own)[0], behind, own)


def _keeps_hue(pairs: Numbers, count: int, steps: Floats, weights: Floats) -> NDArray[np.bool_]:
    """Tell which samples lie between charts that are of one paint, along their border as a whole."""
    borders = np.unique(pairs.min(axis=0) * count + pairs.max(axis=0), return_inverse=True)[1]
    signed = np.sign(pairs[1] - pairs[0]) * weights
    means = np.array([np.bincount(borders, signed * own) for own in steps.T]) / np.bincount(borders, weights)
    return np.asarray(np.ptp(means, axis=0) < _TRUE_HUE)[borders]


def _stretches(texels: TexelPixels, numbers: Numbers, pairs: Numbers) -> Numbers:
    """Number the short stretches of seam that the samples lie on. Noise averages out along one."""
    squares = (texels.in_charts(numbers)[1] // _STRETCH).astype(np.int64)
    borders = np.unique(pairs[0] << 32 | pairs[1], return_inverse=True)[1]
    return np.unique(borders << 32 | squares[:, 0] << 16 | squares[:, 1], return_inverse=True)[1]


def _fit(
    gains: _Gains, jumps: Any, steps: Floats, weights: Floats, stretches: Numbers, noise: float
) -> Floats:
    """Return the log gains whose jumps are the steps, reweighing so that edges along a seam do not count."""
    basis = _OPPONENTS if steps.shape[1] == 3 else np.eye(steps.shape[1])
    roughness, logs, robust = gains.roughness(), np.zeros((gains.count, steps.shape[1])), weights
    is_constant, doubt = np.arange(gains.count) < gains.charts, 1.0
    for _ in range(_REWEIGHINGS):
        prior = sparse.diags_array(np.where(is_constant, doubt * _CHART_PRIOR, _NODE_PRIOR))
        weighted = (jumps.T * robust).tocsr()
        normal, pulls = weighted @ jumps + prior, weighted @ steps @ basis.T
        for component, start in enumerate((logs @ basis.T).T):
            matrix = (normal + (_CHROMA_STIFFNESS if component else _STIFFNESS) * roughness).tocsr()
            jacobi = sparse.diags_array(1 / matrix.diagonal())
            logs[:, component] = cg(
                matrix, pulls[:, component], start, rtol=1e-4, maxiter=_MOST_ITERATIONS, M=jacobi
            )[0]
        logs = logs @ basis
        misfits = steps - jumps @ logs
        robust = weights / (1 + (misfits**2).mean(axis=1) * weights / noise**2)
        # Misfits that keep their sign along a seam do not average out, so they leave the gains in doubt.
        lasting = (np.bincount(stretches, robust * misfits.mean(axis=1)) ** 2).sum() / robust.sum()
        doubt = float(np.clip(lasting / _LASTING**2, _LEAST_DOUBT, 1))
    return logs


def _stepped(
    pairs: Numbers, constants: Floats, steps: Floats, explained: Floats, weights: Floats, stretches: Numbers
) -> NDArray[np.bool_]:
    """Tell which charts to level: all if steps are common, and otherwise those that plainly have one."""

    def totals(values: Floats) -> Floats:
        return np.bincount(pairs.ravel(), np.tile(weights * values, 2), len(constants)).astype(np.float64)

    def sizes(values: Floats) -> Floats:
        sums = np.abs([np.bincount(stretches, weights * own) for own in values.T]).mean(axis=0)
        return np.minimum(sums / np.bincount(stretches, weights).clip(1e-30), 0.25)[stretches]

    before, after = totals(sizes(steps)), totals(sizes(steps - explained))
    lengths = totals(np.ones(len(steps)))
    is_common = lengths[before - after > _VISIBLE / 3 * lengths].sum() > _COMMON * lengths.sum()
    if is_common and before.sum() - after.sum() > _EXPLAINED * before.sum():
        return lengths > 0
    is_plain = (after < 0.4 * before) & (before - after > _VISIBLE * lengths) & (lengths > _FEWEST_SAMPLES)
    return is_plain & (np.abs(constants).max(axis=1) > _VISIBLE)


def _usual(constants: Floats, pairs: Numbers, areas: Floats) -> Floats:
    """Return for each chart the median gain of its part of the surface, by area. That one is to stay."""
    graph = sparse.coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), shape=(len(areas),) * 2)
    parts = connected_components(graph, directed=False)[1]
    totals = np.bincount(parts, areas)
    usual = np.empty_like(constants)
    for channel, own in enumerate(constants.T):
        order = np.lexsort((own, parts))
        middles = np.searchsorted(np.cumsum(areas[order]), np.cumsum(totals) - totals / 2)
        usual[:, channel] = own[order[middles.clip(max=len(order) - 1)]][parts]
    return usual
