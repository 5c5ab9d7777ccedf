"""Draco-compressed primitives. They are only decoded: an output keeps their bytes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.parsing.guards import FormatError, import_extra

EXTENSION = "KHR_draco_mesh_compression"


def decode(content: bytes, primitive: dict[str, Any]) -> dict[int, NDArray[Any]]:
    """The rows of each accessor that the compressed bytes stand for."""
    draco = import_extra("DracoPy", "draco")
    if not content.startswith(b"DRACO"):
        raise FormatError("declares Draco compression, but its geometry is not Draco's: export it again")
    mesh = draco.decode(content)
    rows = {
        primitive["attributes"][name]: np.asarray(mesh.get_attribute_by_unique_id(number)["data"])
        for name, number in primitive["extensions"][EXTENSION]["attributes"].items()
        if name in primitive["attributes"]
    }
    if "indices" in primitive:
        rows[primitive["indices"]] = np.asarray(mesh.faces).reshape(-1, 1)
    return rows
