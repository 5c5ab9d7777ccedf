"""OME-Zarr's metadata, in every version: where a level of a pyramid lies."""

import posixpath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.parsing.guards import FormatError

Json = dict[str, Any]


class Placement(NamedTuple):
    """Along each axis of an array."""

    names: list[str] | None
    scale: NDArray[np.float64]
    offset: NDArray[np.float64]
    unit: str = ""
    finest: "Placement | None" = None
    """That of its pyramid's first level."""


def attributes(group: Any) -> Json:
    return dict(group.attrs.get("ome", group.attrs))


def first_level(group: Any) -> str | None:
    pyramids = attributes(group).get("multiscales")
    return posixpath.normpath(pyramids[0]["datasets"][0]["path"]) if pyramids else None


def place_level(group: Any, path: str, shape: tuple[int, ...]) -> Placement | None:
    """None unless the group lists this path as a level."""
    for pyramid in attributes(group).get("multiscales", []):
        levels = pyramid["datasets"]
        level = next((level for level in levels if posixpath.normpath(level["path"]) == path), None)
        if level is None:
            continue
        finest = _placed(pyramid, levels[0], len(shape))
        own = _placed(pyramid, level, len(shape))
        if "coordinateTransformations" not in level and level is not levels[0]:
            # Before version 0.4, only the shapes tell how much coarser a level is.
            full = group[posixpath.normpath(levels[0]["path"])].shape
            own = own._replace(scale=finest.scale * list(map(_coarsening, full, shape)))
        return own._replace(finest=finest)
    return None


def _placed(pyramid: Json, level: Json, dimensions: int) -> Placement:
    own = level.get("coordinateTransformations", [])
    systems = {system["name"]: system["axes"] for system in pyramid.get("coordinateSystems", [])}
    # With named coordinate systems, the pyramid's own transforms lead on to others, which are optional.
    steps = own if systems else own + pyramid.get("coordinateTransformations", [])
    output = own[-1].get("output") if own else None
    named = systems.get(output.get("name") if isinstance(output, dict) else output)
    axes = named or pyramid.get("axes") or next(iter(systems.values()), "tczyx"[-dimensions:])
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in axes]
    scale, offset = np.ones(dimensions), np.zeros(dimensions)
    for step in (inner for outer in steps for inner in outer.get("transformations", [outer])):
        if step["type"] not in ("identity", "scale", "translation") or "path" in step:
            raise FormatError(
                f"has a {step['type']} transform: give only scales and translations, as numbers"
            )
        factor = np.array(step.get("scale", 1), float)
        scale, offset = scale * factor, offset * factor + step.get("translation", 0)
    names = [axis["name"].lower() for axis in axes]
    units = {
        axis.get("unit") or "" for axis, name in zip(axes, names, strict=True) if name in ("x", "y", "z")
    }
    if len(units - {""}) > 1:
        raise FormatError(
            f"has axes in different units ({', '.join(sorted(units - {''}))}): give them one unit"
        )
    return Placement(names, scale, offset, max(units, default=""))


def _coarsening(full: int, size: int) -> float:
    """Sizes were rounded at each halving, so a whole factor is preferred wherever one fits."""
    factors = (2.0 ** round(np.log2(full / size)), float(round(full / size)))
    return next((factor for factor in factors if factor and abs(full / factor - size) < 1), full / size)
