"""Writing any model with vertex data as VTK."""

from functools import partial
from typing import BinaryIO

from chunkcpm.io.meshes.conversion import exported_fields, narrowest
from chunkcpm.io.meshes.model import Model
from chunkcpm.io.meshes.vtk.writing import write_legacy, write_xml
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan


def export(model: Model, destination: Destination, filtered: Filtered) -> Plan:
    write_file = (
        write_legacy
        if destination.suffix == ".vtk"
        else partial(write_xml, as_grid=destination.suffix == ".vtu")
    )

    def write(stream: BinaryIO) -> None:
        corners, sizes = model.polygons.corners, model.polygons.sizes
        write_file(stream, narrowest(model.vertices), corners, sizes, exported_fields(model, filtered))

    return {destination.path: write}
