"""What the two VTK formats share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.model import Model
from chunkcpm.io.meshes.tiling import plan_named_textures
from chunkcpm.io.parsing.guards import FormatError
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan


@dataclass(kw_only=True)
class VtkModel(Model):
    per_face_cure = 'in ParaView apply "Cell Data to Point Data", and save that'

    solids: int = 0
    """How many cells are not pieces of surface."""
    roles: dict[str, str]
    """The names of the point arrays that serve as "scalars", "normals" and "tcoords"."""

    def __post_init__(self) -> None:
        if self.solids and len(self.polygons.sizes) == 0:
            raise FormatError(
                "holds solid or high-order cells: in ParaView apply Extract Surface, and save that"
            )
        super().__post_init__()
        if self.solids:
            self.notes.append(
                f"{self.path}: {self.solids:,} cells are solids or of high order, and are not filtered"
            )
        if (uv := self.fields.get(self.roles.get("tcoords", ""))) is not None and uv.ndim == 2:
            self.uv = uv[:, :2].astype(np.float32)[self.polygons.corners]
        others = [name for name in self.fields if name not in self.roles.values()]
        if self.roles.get("scalars") in self.fields:
            self.preferred = (self.roles["scalars"],)
        elif len(others) == 1:
            self.preferred = (others[0],)

    def rewrite(self, destination: Destination, filtered: Filtered) -> Plan:
        """VTK files do not name their textures: a filtered one is simply put beside the output."""
        plan: Plan = {}
        plan_named_textures(self, destination, filtered, plan)
        return plan | {destination.path: lambda stream: stream.write(self.rewritten(filtered))}

    def rewritten(self, filtered: Filtered) -> bytes:
        raise NotImplementedError


def as_field(values: NDArray[Any], components: int) -> NDArray[Any]:
    return values if components == 1 else values.reshape(-1, components)
