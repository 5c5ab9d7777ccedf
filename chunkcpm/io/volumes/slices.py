"""A volume that is a TIFF stack, or a folder with a TIFF for each slice."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from chunkcpm.io.images import TIFF_SUFFIXES
from chunkcpm.io.parsing.guards import FormatError, cut_off, parsing, quietly, require_within_limit
from chunkcpm.io.volumes.volume import Volume, space_axes

_BLOCK = (16, 256, 256)
"""What is read at once of slices that are not compressed. Any other slice is read whole."""


@dataclass(frozen=True)
class _Pages:
    """TIFF images as one array, which reads when it is sliced."""

    files: NDArray[Any]
    keys: NDArray[np.int64]
    """Each image's file, and its number there. Both have the shape of the array's first axes."""
    page_shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offsets: NDArray[np.int64] | None
    """Where each image starts in its file, if they are all stored as they lie in memory."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.keys.shape, *self.page_shape)

    def __getitem__(self, selection: tuple[slice, ...]) -> NDArray[Any]:
        outer, inner = selection[: self.keys.ndim], selection[self.keys.ndim :]
        numbers = np.arange(self.keys.size).reshape(self.keys.shape)[outer]
        parts = np.stack([np.array(self._page(number)[inner]) for number in numbers.ravel().tolist()])
        return parts.reshape(*numbers.shape, *parts.shape[1:])

    def _page(self, number: int) -> NDArray[Any]:
        file = self.files.flat[number]
        with parsing(file), quietly("tifffile"):
            if self.offsets is not None:
                return np.memmap(file, self.dtype, "r", int(self.offsets.flat[number]), self.page_shape)
            with tifffile.TiffFile(file) as tiff:
                page = tiff.pages[int(self.keys.flat[number])].asarray()
            if page.shape != self.page_shape or page.dtype != self.dtype.newbyteorder("="):
                raise FormatError("differs from the other slices in size or type: take it out, or replace it")
            return page


def _slices_in(folder: Path) -> list[Path]:
    """List a folder's TIFF files in the order of the numbers in their names, so 9 comes before 10."""
    files = (f for f in folder.iterdir() if f.suffix.lower() in TIFF_SUFFIXES and not f.name.startswith("."))
    return sorted(files, key=lambda file: (_numbers(file), file.name))


def is_stack(path: Path) -> bool:
    """Say whether a TIFF has more than one slice."""
    with quietly("tifffile"), tifffile.TiffFile(path) as tiff:
        return len(tiff.series[0].axes.replace("S", "").replace("C", "")) > 2 or _has_loose_slices(tiff)


def _has_loose_slices(tiff: tifffile.TiffFile) -> bool:
    """Say whether a second image is as large as the first, and so is no thumbnail."""
    return len(tiff.pages) > 1 and tiff.pages[1].shape == tiff.pages[0].shape


def open_slices(path: Path, axes: str | None) -> Volume:
    """Open the volume in voxel coordinates. By default slices follow z, and their rows y."""
    with quietly("tifffile"):
        pages, names, notes = _open_folder(path) if path.is_dir() else _open_stack(path)
    require_within_limit(math.prod(pages.page_shape), "pixels")
    space = space_axes(axes.lower() if axes else names, pages.shape)
    rows = names.index("y")
    if pages.offsets is None:
        steps = [size if axis >= pages.keys.ndim else 1 for axis, size in enumerate(pages.shape)]
    else:
        steps = [_BLOCK[1] if axis in (rows, rows + 1) else _BLOCK[0] for axis in range(len(names))]
    return Volume(
        name=str(path),
        files=tuple(dict.fromkeys([pages.files.flat[0], pages.files.flat[-1]])),
        array=pages,
        dtype=pages.dtype.newbyteorder("="),
        space_axes=space,
        block=tuple(min(steps[axis], pages.shape[axis]) for axis in space),
        to_world=np.eye(3, 4),
        notes=notes,
    )


def _open_stack(path: Path) -> tuple[_Pages, str, tuple[str, ...]]:
    with tifffile.TiffFile(path) as tiff:
        series, page = tiff.series[0], tiff.series[0].keyframe
        if series.is_multifile:
            raise FormatError("is one of several files of a volume: save that as one stack, or as zarr")
        dtype, names = _stored_type(tiff, page), series.axes.lower()
        outer, offsets = series.shape[: series.ndim - page.ndim], None
        if not outer:  # Slices that were written one by one count as separate images.
            keys, names = np.arange(len(tiff.pages)), f"z{names}"
        elif series.dataoffset is None:
            keys = np.array([own.index for own in series.pages if own is not None]).reshape(outer)
        else:
            keys = np.arange(math.prod(outer)).reshape(outer)
            offsets = series.dataoffset + keys * page.nbytes
            if offsets.max() + page.nbytes > path.stat().st_size:
                raise cut_off()
    # Few programs say that their slices follow z. Then the first axis with the least meaning does.
    depth = next(letter for letter in ("z", "i", "q", "t", "c", names[0]) if letter in names)
    names = names.replace(depth, "z", 1)
    return _Pages(np.full(keys.shape, path.absolute()), keys, page.shape, dtype, offsets), names, ()


def _open_folder(folder: Path) -> tuple[_Pages, str, tuple[str, ...]]:
    files = _slices_in(folder)
    if len({re.sub(r"\d+", "0", file.stem) for file in files}) > 1:
        raise FormatError("holds TIFF files that are not named alike: keep only the numbered slices in it")
    numbers = np.array([_numbers(file) or [0] for file in files])
    counting = numbers[:, np.ptp(numbers, axis=0) > 0]
    if counting.shape[1] != 1:
        raise FormatError("does not hold one row of numbered slices: keep only those of one volume in it")
    if len(gaps := np.flatnonzero(np.diff(counting[:, 0]) != np.diff(counting[:, 0]).min())):
        raise FormatError(f"lacks the slice after {files[gaps[0]].name}: copy it there")
    layouts = [_layout(file) for file in files]
    shape, dtype, names, _ = layouts[0]
    if odd := [file for file, own in zip(files, layouts, strict=True) if own[:2] != (shape, dtype)]:
        raise FormatError(f"has {odd[0].name} of another size or type than {files[0].name}: replace it")
    starts = [own[3] for own in layouts]
    offsets = None if None in starts else np.array(starts)
    paths = np.array([file.absolute() for file in files])
    notes = [f"{files[0]} is taken as slice 0"] if counting[0, 0] else []
    return _Pages(paths, np.zeros(len(files), np.int64), shape, dtype, offsets), f"z{names}", tuple(notes)


def _layout(file: Path) -> tuple[tuple[int, ...], np.dtype[Any], str, int | None]:
    """Return a slice's shape, type and axes, and where it starts if it is stored as it lies in memory."""
    with parsing(file), tifffile.TiffFile(file) as tiff:
        page = tiff.pages.first
        start = page.dataoffsets[0] if page.is_final else None
        return page.shape, _stored_type(tiff, page), page.axes.lower(), start


def _stored_type(tiff: tifffile.TiffFile, page: Any) -> np.dtype[Any]:
    return np.dtype(tiff.byteorder + page.dtype.char)


def _numbers(file: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", file.stem)]
