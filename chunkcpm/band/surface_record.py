"""A surface in a store: its kind and numbers in the record, and its arrays beside them."""

import hashlib
from typing import Any

import numpy as np

from chunkcpm import surfaces
from chunkcpm.storage.arrays import ZarrArray
from chunkcpm.storage.store import Store
from chunkcpm.surfaces import Surface

_ROWS_IN_CHUNK = 1 << 20


def describe(surface: Surface) -> dict[str, Any] | None:
    """None for a surface that only code can describe. An array appears as its digest."""
    arguments, kind = surface.arguments(), type(surface).__name__
    if arguments is None or getattr(surfaces, kind, None) is not type(surface):
        return None
    arrays = {name: value for name, value in arguments.items() if isinstance(value, np.ndarray)}
    return {
        "kind": kind,
        "numbers": {name: float(value) for name, value in arguments.items() if name not in arrays},
        "arrays": {
            name: hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()
            for name, array in arrays.items()
        },
    }


def write_arrays(store: Store, surface: Surface, description: dict[str, Any] | None) -> dict[str, ZarrArray]:
    written = {}
    for name in description["arrays"] if description else ():
        values = (surface.arguments() or {})[name]
        dimensions = (f"{name}_row", f"{name}_column")
        chunks = (min(len(values), _ROWS_IN_CHUNK), values.shape[1])
        array = ZarrArray(
            store.folder / "surface" / name, dimensions, values.shape, chunks, values.dtype.name
        )
        for row, _ in array.positions():
            array.write(
                (row,), values[row * chunks[0] : (row + 1) * chunks[0]], durable=not store.is_temporary
            )
        written[f"surface/{name}"] = array
    return written


def restore(store: Store, description: dict[str, Any] | None) -> Surface | None:
    kind = getattr(surfaces, description["kind"], None) if description else None
    if description is None or not (isinstance(kind, type) and issubclass(kind, Surface)):
        return None
    arrays = {name: store.arrays()[f"surface/{name}"].read_all() for name in description["arrays"]}
    return kind(**description["numbers"], **arrays)
