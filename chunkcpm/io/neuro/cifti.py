"""CIFTI, which holds both cortices and the voxels beneath them. Only cortices are filtered."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.parsing.guards import FormatError, import_extra, quietly
from chunkcpm.io.tables.columns import Fields, unique_name
from chunkcpm.io.tables.source import Source, Wanted
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan

_CORTICES = {"left": "CIFTI_STRUCTURE_CORTEX_LEFT", "right": "CIFTI_STRUCTURE_CORTEX_RIGHT"}


@dataclass(kw_only=True)
class CiftiTable(Source):
    suffixes = (".nii",)

    image: Any
    matrix: NDArray[Any]
    """A row for each map, as `fields` has them, and a column for each vertex or voxel."""
    columns: NDArray[np.int64]
    vertices: NDArray[np.int64]
    """The vertex of each of `columns`."""

    def rewrite(self, destination: Destination, filtered: Filtered) -> Plan:
        def write(stream: BinaryIO) -> None:
            matrix = self.matrix.copy()
            for row, name in enumerate(self.fields):
                if name in filtered.fields:
                    matrix[row, self.columns] = filtered.fields[name][self.vertices]
            with quietly("nibabel.global"):
                image = type(self.image)(matrix, self.image.header, self.image.nifti_header)
                image.set_data_dtype(matrix.dtype)
                stream.write(image.to_bytes())

        return {destination.path: write}


def read_table(path: Path, image: Any, wanted: Wanted) -> CiftiTable:
    cifti = import_extra("nibabel.cifti2", "neuro")
    maps, places, *others = (image.header.get_axis(axis) for axis in range(image.ndim))
    if isinstance(maps, cifti.LabelAxis):
        raise FormatError("holds labels, which cannot be averaged: give a .dscalar.nii or a .dtseries.nii")
    if others or not isinstance(places, cifti.BrainModelAxis) or isinstance(maps, cifti.BrainModelAxis):
        raise FormatError(
            "holds parcels or connections, not maps of the cortex: give a .dscalar.nii or a .dtseries.nii"
        )
    held = [side for side, name in _CORTICES.items() if name in places.nvertices]
    sides = _choose_sides(held, wanted.hemisphere)
    counts = [places.nvertices[_CORTICES[side]] for side in sides]
    what = "both cortices" if len(sides) > 1 else f"the {sides[0]} cortex"
    if (count := sum(counts)) != wanted.rows:
        raise FormatError(
            f"has {count:,} vertices in {what}, and the mesh has {wanted.rows:,}: "
            "give the surface of that resolution"
        )
    columns = np.flatnonzero(np.isin(places.name, [_CORTICES[side] for side in sides]))
    vertices = places.vertex[columns] + counts[0] * (places.name[columns] != _CORTICES[sides[0]])
    matrix = np.asarray(image.dataobj, np.float64 if image.get_data_dtype().name == "float64" else np.float32)
    values = np.full((len(matrix), count), np.nan, matrix.dtype)  # The medial wall is not listed.
    values[:, vertices] = matrix[:, columns]
    fields: Fields = {}
    for row, field in enumerate(values):
        name = str(maps.name[row]) if isinstance(maps, cifti.ScalarAxis) else ""
        fields[unique_name(name or f"map_{row}", fields)] = field
    rest = len(places) - len(columns)
    note = f"{path}: only {what} filtered; its {rest:,} other vertices and voxels are kept"
    if len(sides) < len(held):
        note += "; for both cortices, give the other surface as --other-hemisphere"
    return CiftiTable(
        path=path,
        fields=fields,
        preferred=tuple(fields),
        hemisphere=sides[0] if len(sides) == 1 else "both",
        notes=[note] if rest else [],
        image=image,
        matrix=matrix,
        columns=columns,
        vertices=vertices,
    )


def _choose_sides(sides: list[str], asked: str | None) -> list[str]:
    if not sides:
        raise FormatError("holds no cortex: give a CIFTI file with values on a surface")
    if asked is None and len(sides) > 1:
        raise FormatError(
            "holds both cortices, and the mesh does not say which it is: give --hemisphere left or right"
        )
    if asked == "both":
        if len(sides) == 1:
            raise FormatError(f"holds only the {sides[0]} cortex: leave out --other-hemisphere")
        return sides
    if asked is not None and asked not in sides:
        raise FormatError(f"holds only the {sides[0]} cortex, not the {asked}: give the {sides[0]} surface")
    return [asked or sides[0]]
