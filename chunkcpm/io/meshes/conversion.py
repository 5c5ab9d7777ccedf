"""What the exporters share, for an output in another format than its input."""

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.maps import COLOUR
from chunkcpm.io.meshes.model import NO_TEXTURE, Model
from chunkcpm.io.paint.texels import REPEAT
from chunkcpm.io.tables.columns import Fields, find_colours
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination
from chunkcpm.io.writing.precision import quantise
from chunkcpm.surfaces.base import Points


def exported_uv(model: Model, destination: Destination) -> NDArray[np.float32]:
    """One pair per corner. Every export repeats its textures."""
    assert model.uv is not None
    if model.map_name != COLOUR:
        raise destination.refuse(f"the {model.map_name} map of {model.path}", model.suffixes)
    uv = np.nan_to_num(model.uv)
    if model.wraps is not None:
        differs = (model.wraps != REPEAT) & (model.polygon_textures != NO_TEXTURE)[:, None]
        if (np.repeat(differs, model.polygons.sizes, axis=0) & (np.abs(uv - 0.5) > 0.501)).any():
            raise destination.refuse("a texture that is clamped or mirrored", model.suffixes)
    return uv


def exported_colours(model: Model, filtered: Filtered) -> NDArray[np.floating]:
    """RGB or RGBA in 0..1."""
    alpha = filtered.columns.alpha(model.fields)
    colours = filtered.colours()
    return np.clip(
        colours if alpha is None else np.column_stack([colours, np.nan_to_num(alpha, nan=1)]), 0, 1
    )


def exported_fields(model: Model, filtered: Filtered) -> Fields:
    """The filtered fields, then the model's others. Colours become one array of bytes called RGB or RGBA."""
    if not filtered.columns.is_colour:
        return filtered.fields | {k: field for k, field in model.fields.items() if k not in filtered.fields}
    dtype = np.uint16 if filtered.columns.white == 65535 else np.uint8
    colours = quantise(exported_colours(model, filtered) * np.iinfo(dtype).max, dtype)
    own = find_colours(model.fields)
    replaced = {*(own.fields if own else ()), "alpha", "RGB", "RGBA"}
    return {"RGBA"[: colours.shape[1]]: colours} | {
        k: v for k, v in model.fields.items() if k not in replaced
    }


def narrowest(vertices: Points) -> NDArray[np.floating]:
    """float32 if that loses nothing."""
    single = vertices.astype(np.float32)
    return single if np.array_equal(single, vertices, equal_nan=True) else vertices
