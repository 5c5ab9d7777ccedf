"""The documents by which zarr and xarray see a store. Users may rewrite them, and add arrays of their own."""

import json
from collections.abc import Container, Iterator, Mapping
from typing import Any

from chunkcpm.storage.arrays import METADATA, ZarrArray
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.temporary import WORK

Document = dict[str, Any]


def group(**attributes: Any) -> Document:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def write_document(folder: Folder, document: Document, durable: bool = False) -> None:
    folder.write(METADATA, json.dumps(document).encode(), durable=durable)


def read_document(folder: Folder) -> Document:
    """Return the folder's document, or an empty one if it has none that zarr could read."""
    try:
        document = json.loads(folder.read(METADATA))
    except (FileNotFoundError, ValueError):
        return {}
    return document if isinstance(document, dict) and "node_type" in document else {}


def consolidated(root: Document) -> dict[str, Document]:
    return (root.get("consolidated_metadata") or {}).get("metadata", {})


def members(folder: Folder, but: Container[str] = (), prefix: str = "") -> Iterator[tuple[str, Document]]:
    """Yield each array and group at any depth, by its own document."""
    for name in folder.names():
        path = prefix + name
        if path not in but and name not in (WORK, METADATA) and (document := read_document(folder / name)):
            yield path, document
            if document["node_type"] == "group":
                yield from members(folder / name, but, f"{path}/")


def publish(
    folder: Folder,
    arrays: Mapping[str, Document],
    groups: Mapping[str, Document],
    attributes: Mapping[str, Any],
    durable: bool,
) -> None:
    """Show our `arrays` and `groups` beside whatever the user has added. The root is written last."""
    root = read_document(folder)
    before, shown = consolidated(root), dict(groups)
    for name, document in groups.items():
        if before.get(name, {}).get("attributes") != document["attributes"]:
            write_document(folder / name, document, durable)
    for name, array in arrays.items():
        known = before.get(name, {})
        shown[name] = array | {"attributes": known.get("attributes", {}) | array["attributes"]}
        if not _is_same_array(folder, known, shown[name]):
            write_document(folder / name, shown[name], durable)
    sizes = {
        dimension: size for name in arrays if "/" not in name for dimension, size in _sizes(arrays[name])
    }
    for name, document in list(members(folder, but=set(shown))):
        shown[name] = document if "/" in name else _fitted(document, sizes)
        if shown[name] != document:
            write_document(folder / name, shown[name], durable)
    for name in {name.partition("/")[0] for name in arrays if "/" in name} - shown.keys():
        shown[name] = group()
        write_document(folder / name, shown[name], durable)

    theirs = root.get("attributes", {})
    coordinates = [name for name in arrays if "/" not in name and arrays[name]["dimension_names"] == ["node"]]
    coordinates += [name for name in str(theirs.get("coordinates", "")).split() if name in shown]
    new_root = group() | {
        "attributes": {**theirs, **attributes, "coordinates": " ".join(dict.fromkeys(coordinates))},
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": shown},
    }
    if new_root != root:
        write_document(folder, new_root, durable)


def _is_same_array(folder: Folder, known: Document, ours: Document) -> bool:
    """Compare by meaning, since zarr spells some things differently when it consolidates."""
    try:
        return ZarrArray.from_metadata(folder, known) == ZarrArray.from_metadata(folder, ours)
    except (KeyError, TypeError):
        return False


def _sizes(document: Document) -> list[tuple[str, int]]:
    return list(zip(document.get("dimension_names") or (), document.get("shape", ()), strict=False))


def _fitted(document: Document, sizes: Mapping[str, int]) -> Document:
    """Fit a user's array to our sizes, since xarray opens no store in which `time` has two lengths.

    The array grows by NaN. If that would invent or hide values, it gets a dimension of its own.
    """
    own = _sizes(document)
    if all(sizes.get(name, size) == size for name, size in own):
        return document
    if document.get("fill_value") == "NaN" and all(sizes.get(name, size) >= size for name, size in own):
        return document | {"shape": [sizes.get(name, size) for name, size in own]}
    names = [name if sizes.get(name, size) == size else f"{name}_{size}" for name, size in own]
    return document | {"dimension_names": names}
