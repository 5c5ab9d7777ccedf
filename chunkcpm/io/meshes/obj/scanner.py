"""Compiled passes over an OBJ file's bytes."""

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, inlined
from chunkcpm.io.parsing.text import SPACE, Bytes, Offsets, scan_integer, scan_number, spells_windows_nan

OTHER, VERTEX, UV, FACE, MATERIAL, NORMAL = range(6)
"""Kinds of line. MATERIAL is any that may be `mtllib` or `usemtl`."""

NO_UV = np.iinfo(np.int32).min
_LINE_FEED, _RETURN, _HASH, _SLASH, _BACKSLASH = b"\n\r#/\\"
_V, _T, _N, _F, _M, _U = b"vtnfmu"


@inlined
def _ends_line(text: Bytes, at: int) -> bool:
    if at >= len(text) or text[at] == _LINE_FEED or text[at] == _RETURN:
        return True
    return text[at] == _HASH and not (at >= 2 and spells_windows_nan(text, at - 2))


@inlined
def _ends_word(text: Bytes, at: int) -> bool:
    return _ends_line(text, at) or text[at] <= SPACE or text[at] == _BACKSLASH


@inlined
def _skip_blanks(text: Bytes, at: int) -> int:
    while not _ends_line(text, at):
        if text[at] == _BACKSLASH:  # The statement goes on in the next line.
            while at < len(text) and text[at] != _LINE_FEED:
                at += 1
        elif text[at] > SPACE:
            break
        at += 1
    return at


@compiled
def classify_lines(text: Bytes) -> tuple[Offsets, NDArray[np.uint8]]:
    """Where each line of interest has its arguments (a MATERIAL line, its keyword), and its kind."""
    most = 1
    for letter in text:
        most += (letter == _LINE_FEED) | (letter == _RETURN)
    starts, kinds = np.empty(most, np.int64), np.empty(most, np.uint8)
    at = count = 0
    while at < len(text):
        at = _skip_blanks(text, at)
        kind = OTHER
        if at < len(text):
            if text[at] == _V and _ends_word(text, at + 1):
                kind, at = VERTEX, at + 1
            elif text[at] == _V and text[at + 1] == _T and _ends_word(text, at + 2):
                kind, at = UV, at + 2
            elif text[at] == _V and text[at + 1] == _N and _ends_word(text, at + 2):
                kind, at = NORMAL, at + 2
            elif text[at] == _F and _ends_word(text, at + 1):
                kind, at = FACE, at + 1
            elif text[at] == _M or text[at] == _U:
                kind = MATERIAL
        if kind != OTHER:
            starts[count], kinds[count] = at, kind
            count += 1
        while at < len(text) and text[at] != _LINE_FEED and text[at] != _RETURN:
            at += 1
        at += 1
    return starts[:count], kinds[:count]


@compiled
def count_words(text: Bytes, starts: Offsets) -> NDArray[np.int32]:
    counts = np.zeros(len(starts), np.int32)
    for line, at in enumerate(starts):
        at = _skip_blanks(text, at)
        while not _ends_line(text, at):
            counts[line] += 1
            while not _ends_word(text, at):
                at += 1
            at = _skip_blanks(text, at)
    return counts


@compiled
def read_rows(text: Bytes, starts: Offsets, values: NDArray[np.float64], ends: Offsets) -> int:
    """Fill each row with its line's first numbers. Return the first line with something else, or -1.

    `ends` gets where the word after them starts.
    """
    for line, at in enumerate(starts):
        at = _skip_blanks(text, at)
        for column in range(values.shape[1]):
            if _ends_line(text, at):
                break
            values[line, column], at = scan_number(text, at)
            if not _ends_word(text, at):
                return line
            at = _skip_blanks(text, at)
        ends[line] = at
    return -1


@compiled
def find_uv_indices(text: Bytes, starts: Offsets, spans: Offsets, indices: Offsets) -> None:
    """Fill in where each corner of these faces spells the index of its UV, and that index as spelled."""
    corner = 0
    for at in starts:
        at = _skip_blanks(text, at)
        while not _ends_line(text, at):
            at = scan_integer(text, at)[1]
            if at < len(text) and text[at] == _SLASH:
                spans[corner, 0] = at + 1
                indices[corner], spans[corner, 1] = scan_integer(text, at + 1)
            while not _ends_word(text, at):
                at += 1
            at, corner = _skip_blanks(text, at), corner + 1


@compiled
def read_faces(
    text: Bytes,
    starts: Offsets,
    kinds: NDArray[np.uint8],
    corners: NDArray[np.int32],
    uvs: NDArray[np.int32],
    normals: NDArray[np.int32],
) -> int:
    """Fill in each corner's indices, from 0. Return the offset of the first bad corner, or -1.

    `normals` may be empty, and keeps its value at a corner that has none.
    """
    vertex_count = uv_count = normal_count = count = 0
    for line, at in enumerate(starts):
        vertex_count += kinds[line] == VERTEX
        uv_count += kinds[line] == UV
        normal_count += kinds[line] == NORMAL
        if kinds[line] != FACE:
            continue
        first = count
        at = _skip_blanks(text, at)
        while not _ends_line(text, at):
            index, end = scan_integer(text, at)
            if index == 0:
                return at
            corners[count], uvs[count] = index - 1 if index > 0 else vertex_count + index, NO_UV
            if end < len(text) and text[end] == _SLASH:
                index, end = scan_integer(text, end + 1)
                if index != 0:
                    uvs[count] = index - 1 if index > 0 else uv_count + index
                if end < len(text) and text[end] == _SLASH:
                    index, end = scan_integer(text, end + 1)
                    if index != 0 and len(normals):
                        normals[count] = index - 1 if index > 0 else normal_count + index
            if not _ends_word(text, end) or (uvs[count] == NO_UV) != (uvs[first] == NO_UV):
                return at
            count += 1
            at = _skip_blanks(text, end)
    return -1
