"""The columns of a mesh's file, or of a table beside it, as measurements, and the way back."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import Values
from chunkcpm.io.measured.coding import Coding, coding_for
from chunkcpm.io.measured.faces import FaceValues
from chunkcpm.io.measured.measurements import Measurements
from chunkcpm.io.measured.suspicion import suspicions
from chunkcpm.io.measured.vertices import VertexValues
from chunkcpm.io.meshes.model import Model
from chunkcpm.io.meshes.triangles import Triangles
from chunkcpm.io.meshes.units import warn_of_degrees
from chunkcpm.io.opening.formats import plan_output
from chunkcpm.io.tables.columns import Columns
from chunkcpm.io.tables.source import Source
from chunkcpm.io.writing.filtered import FilteredColumns
from chunkcpm.io.writing.outputs import Destination, Plan
from chunkcpm.options import ReadOptions


def read_measurements(
    model: Model, source: Source, columns: Columns, mask: NDArray[np.bool_] | None, options: ReadOptions
) -> Measurements:
    """Put the columns on the mesh. `source` is the model itself, or the table that they come from."""
    others = source.per_face if columns.per_face else source.fields
    values = columns.picture(others, options.nodata, source.alpha_cutoff)
    is_left_out = np.zeros((len(values), 1), bool)
    if columns.per_face and mask is not None and len(mask) == len(values) != len(model.vertices):
        values[~mask], is_left_out[~mask], mask = np.nan, True, None
    # What a mask leaves out is often a mark for no data, which must not pass for a measurement.
    shown = values if mask is None or len(mask) != len(values) else np.where(mask[:, None], values, np.nan)
    triangles, coding = Triangles(model, mask), coding_for(shown, options.period)
    contents = coding.encode(values), coding.names(columns.channels)
    document: VertexValues | FaceValues
    if columns.per_face:
        owners = model.face_rows()[triangles.active_polygons()]
        document = FaceValues(triangles.vertices, triangles.active(), owners, *contents)
    else:
        document = VertexValues(triangles.vertices, triangles.active(), *contents)
    triangles.require_surface(document.faces)
    document.is_colour, document.is_left_out = columns.is_colour, is_left_out
    document.coding = coding
    document.planner = partial(_plan, model, source, columns, coding)
    document.files = tuple(dict.fromkeys([model.path, *model.companions, *model.image_files()]))
    document.notes = list(dict.fromkeys(model.notes + source.notes))
    if holes := len(triangles.faces) - len(document.faces):
        document.notes.append(
            f"{holes:,} of {len(triangles.faces):,} triangles are masked or have no picture: "
            "they are holes in the surface, and stay as they are"
        )
    if gaps := np.isnan(values).sum(axis=1)[document.rows_of_sites].sum():
        document.notes.append(f"{gaps:,} values are missing where other columns go on: they stay missing")
    used = triangles.vertices[np.unique(document.faces)]
    document.warnings = model.warnings + warn_of_degrees(model.path, np.array([used.min(0), used.max(0)]))
    if not columns.is_colour:
        document.warnings += suspicions(source.path, document, shown, options.nodata is not None)
    return document


def _plan(
    model: Model,
    source: Source,
    columns: Columns,
    coding: Coding,
    destination: Destination,
    filtered: Callable[[], Values],
) -> Plan:
    result = FilteredColumns(columns, lambda: coding.decode(filtered()))
    return plan_output(model, source, destination, result)
