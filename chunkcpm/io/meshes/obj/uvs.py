"""Giving some faces of an OBJ file new UVs."""

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.obj import scanner
from chunkcpm.io.parsing.text import Text, as_array, format_rows


def uv_edits(
    text: Text, is_moved: NDArray[np.bool_], uv: NDArray[np.float32]
) -> list[tuple[int, int, bytes]]:
    """Return the edits that give the marked corners these UVs, as the file is to spell them."""
    data = as_array(text.data)
    starts, kinds = scanner.classify_lines(data)
    spans, spelled = np.zeros((len(is_moved), 2), np.int64), np.zeros(len(is_moved), np.int64)
    scanner.find_uv_indices(data, starts[kinds == scanner.FACE], spans, spelled)
    uv_lines = starts[kinds == scanner.UV]
    # The new lines follow the last that precedes any of their faces. Later UVs are numbered anew.
    kept = int(np.searchsorted(uv_lines, spans[is_moved, 0].min())) or len(uv_lines)
    end = text.data.find(text.newline[-1:], uv_lines[kept - 1])
    at, ending = (end + 1, b"") if end >= 0 else (len(text.data), text.newline)
    pairs, numbers = np.unique(uv, axis=0, return_inverse=True)
    is_relative = spelled < 0
    indices = np.where(is_relative, np.searchsorted(uv_lines, spans[:, 0]) + spelled + 1, spelled)
    is_shifted = np.where(is_relative, (indices <= kept) & (spans[:, 0] > at), indices > kept)
    indices[indices > kept] += len(pairs)
    indices[is_moved] = kept + 1 + numbers.ravel()
    changed = np.flatnonzero(is_moved | is_shifted)
    edits = [
        (start, end, b"%d" % index)
        for (start, end), index in zip(spans[changed].tolist(), indices[changed].tolist(), strict=True)
    ]
    return [(at, at, ending + format_rows("vt %.9g %.9g" + text.newline.decode(), pairs)), *edits]
