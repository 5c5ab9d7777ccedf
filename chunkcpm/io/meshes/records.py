"""Numbers at known places in a file, in binary or in text, and the same file with some of them replaced."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled
from chunkcpm.io.parsing.guards import cut_off
from chunkcpm.io.parsing.text import Offsets, as_array, replace_words
from chunkcpm.io.writing.precision import quantise


def at_every_byte(data: Any, dtype: np.dtype[Any]) -> NDArray[Any]:
    """A view whose item i is the number that starts at byte i."""
    return np.ndarray((max(len(data) - dtype.itemsize + 1, 0),), dtype, data, strides=(1,))


def take_binary(data: bytes, offsets: Offsets, dtype: np.dtype[Any]) -> NDArray[Any]:
    return at_every_byte(data, dtype)[offsets].astype(dtype.newbyteorder("="))


def replace_binary(data: bytes, replacements: list[tuple[Offsets, NDArray[Any]]], order: str) -> bytes:
    result = as_array(data).copy()
    for offsets, values in replacements:
        at_every_byte(result, values.dtype.newbyteorder(order))[offsets] = values  # type: ignore[arg-type]
    return result.tobytes()


def replace_text(data: bytes, replacements: list[tuple[Offsets, NDArray[Any]]]) -> bytes:
    starts = np.concatenate([offsets for offsets, _ in replacements])
    return replace_words(data, starts, np.concatenate([values.astype("S") for _, values in replacements]))


def typed(words: NDArray[np.float64], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Numbers from text in the type that the header declares for them."""
    return quantise(words, dtype.newbyteorder("="))


def walk_records(
    units: NDArray[Any], start: int, count: int, widths: list[tuple[int, int]], is_big_endian: bool
) -> tuple[Offsets, int]:
    """Where each part of each record starts in `units` (bytes, or numbers from text), and where they end.

    Each part has the width of its length (0 unless it is a list) and that of an item.
    """
    if count * sum(length or item for length, item in widths) > len(units) - start:
        raise cut_off()
    offsets = np.empty((count, len(widths)), np.int64)
    end = _walk(units, start, np.array(widths, np.int64).reshape(-1, 2), is_big_endian, offsets)
    if end > len(units):
        raise cut_off()
    return offsets, end


@compiled
def _walk(units: NDArray[Any], at: int, widths: Offsets, is_big_endian: bool, offsets: Offsets) -> int:
    for record in range(len(offsets)):
        for part in range(len(widths)):
            offsets[record, part] = at
            length_width, item_width = widths[part, 0], widths[part, 1]
            if at + length_width > len(units):
                return len(units) + 1
            length = 0.0 if length_width else 1.0
            for place in range(length_width):
                length = 256 * length + units[at + (place if is_big_endian else length_width - 1 - place)]
            if not 0 <= length <= len(units):
                return len(units) + 1
            at += length_width + int(length) * item_width
    return at
