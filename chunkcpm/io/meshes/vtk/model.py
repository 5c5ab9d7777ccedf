"""What the two VTK formats share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.model import Model
from chunkcpm.io.meshes.tiling import plan_named_textures
from chunkcpm.io.meshes.vtk.cells import SurfaceCells
from chunkcpm.io.parsing.guards import FormatError
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan


@dataclass(kw_only=True)
class VtkModel(Model):
    cells: SurfaceCells
    roles: dict[str, str]
    """The names of the point arrays that serve as "scalars", "normals" and "tcoords"."""
    cell_scalars: str | None = None
    """The name of the cell array that is shown."""

    def __post_init__(self) -> None:
        if self.cells.solids and len(self.polygons.sizes) == 0:
            raise FormatError(
                "holds solid or high-order cells: in ParaView apply Extract Surface, and save that"
            )
        super().__post_init__()
        if self.cells.solids:
            self.notes.append(
                f"{self.path}: {self.cells.solids:,} cells are solids or of high order, and are not filtered"
            )
        if (uv := self.fields.get(self.roles.get("tcoords", ""))) is not None and uv.ndim == 2:
            self.uv = uv[:, :2].astype(np.float32)[self.polygons.corners]
        others = [name for name in self.fields if name not in self.roles.values()]
        if self.roles.get("scalars") in self.fields:
            self.preferred = (self.roles["scalars"],)
        elif len(others) == 1:
            self.preferred = (others[0],)
        elif not others and self.cell_scalars in self.per_face:
            self.preferred = (self.cell_scalars,)

    @property
    def face_count(self) -> int:
        return self.cells.total

    def face_rows(self) -> NDArray[np.int64]:
        return self.cells.owners

    def rewrite(self, destination: Destination, filtered: Filtered) -> Plan:
        """VTK files do not name their textures: a filtered one is simply put beside the output."""
        plan: Plan = {}
        plan_named_textures(self, destination, filtered, plan)
        return plan | {destination.path: lambda stream: stream.write(self.rewritten(filtered))}

    def rewritten(self, filtered: Filtered) -> bytes:
        """Return the file's bytes, with the filtered arrays in place of its own."""
        raise NotImplementedError


def as_field(values: NDArray[Any], components: int) -> NDArray[Any]:
    return values if components == 1 else values.reshape(-1, components)
