"""Seeded noise.

A node's draw depends on the seed and its sheet and grid index only, and so not on the chunks.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chunkcpm.band.layout import INDEX, SHEET
from chunkcpm.errors import InputError, require_non_negative, require_whole
from chunkcpm.kernels.keys import GridIndices
from chunkcpm.kernels.stencils import Rows

if TYPE_CHECKING:
    import xarray as xr

_GAUSSIAN, _REPLACEMENT = range(2)


def add_noise(u: xr.DataArray, deviation: float, *, seed: int = 0) -> xr.DataArray:
    """`u` plus Gaussian noise, independent for each node and channel."""
    require_non_negative("deviation", deviation)
    return _mapped(u, seed, partial(with_gaussian_noise, deviation=deviation))


def replace_nodes(u: xr.DataArray, share: float, palette: ArrayLike, *, seed: int = 0) -> xr.DataArray:
    """`u` with a random `share` of its nodes set to random rows of `palette`, as on the paper's ear."""
    colours = checked_palette(share, palette, u.sizes.get("channel", 1))
    return _mapped(u, seed, partial(with_replaced_nodes, share=share, palette=colours))


def checked_palette(share: float, palette: ArrayLike, channels: int) -> Rows:
    require_non_negative("share", share)
    if share > 1:
        raise InputError(f"the share to replace is {share}: give a number from 0 to 1")
    colours = np.asarray(palette, np.float32)
    colours = colours.reshape(-1, 1) if channels == 1 and colours.ndim < 2 else np.atleast_2d(colours)
    if colours.shape[1:] != (channels,) or not colours.size or not np.isfinite(colours).all():
        raise InputError(
            f"the palette has shape {colours.shape}: give finite colours of {channels} channels each"
        )
    return colours


def with_gaussian_noise(rows: Rows, index: GridIndices, seed: int, deviation: float) -> Rows:
    draw, noisy = _draws(index, seed, _GAUSSIAN), rows.astype(np.float32)
    for channel in range(rows.shape[1]):
        noisy[:, channel] += deviation * np.sqrt(-2 * np.log1p(-draw())) * np.cos(2 * np.pi * draw())
    return noisy


def with_replaced_nodes(rows: Rows, index: GridIndices, seed: int, share: float, palette: Rows) -> Rows:
    draw = _draws(index, seed, _REPLACEMENT)
    return np.where((draw() < share)[:, None], palette[(draw() * len(palette)).astype(int)], rows)


def _draws(index: GridIndices, seed: int, purpose: int) -> Callable[[], NDArray[np.float64]]:
    """A SplitMix64 generator for each node: every call gives them all their next number in [0, 1)."""
    state = np.full(len(index), np.random.SeedSequence([seed, purpose]).generate_state(1, np.uint64)[0])
    if index.shape[1] > len(INDEX):
        state += _scrambled(index[:, -1].astype(np.uint64))  # Nothing, for the first sheet.
    for axis in index.T[: len(INDEX)]:
        state = _scrambled(state + axis.astype(np.uint64))

    def draw() -> NDArray[np.float64]:
        state[:] += np.uint64(0x9E3779B97F4A7C15)
        return (_scrambled(state) >> np.uint64(11)) / 2.0**53

    return draw


def _scrambled(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)


def _mapped(u: xr.DataArray, seed: int, change: Callable[..., Rows]) -> xr.DataArray:
    require_whole("seed", seed, 0)
    import dask.array
    import xarray as xr

    if not (isinstance(u, xr.DataArray) and u.dims == ("node", "channel") and set(INDEX) <= set(u.coords)):
        raise InputError("noise needs a field with the band's coordinates: make it with band.sample")
    names = [name for name in (*INDEX, SHEET) if name in u.coords]
    index = dask.array.stack([dask.array.asarray(u[name].data) for name in names], axis=1).rechunk({1: -1})
    values: Any = dask.array.asarray(u.data).rechunk((index.chunks[0], -1)).astype(np.float32)
    meta = np.empty((0, 0), np.float32)
    noisy = dask.array.blockwise(
        change, "nc", values, "nc", index, "nx", seed=seed, concatenate=True, meta=meta
    )
    return u.copy(data=noisy)
