"""Giving texels of their own to faces that all lie on one spot of a texture."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from chunkcpm.io.images import Raster
from chunkcpm.io.mending.packing import Patches, pack
from chunkcpm.io.meshes.document import PaintedMesh
from chunkcpm.io.meshes.triangles import Triangles
from chunkcpm.io.paint.texture import TextureLayer, colours_at
from chunkcpm.surfaces.sheets.joins import doubled_areas

_BORROWED = 4
"""In texels. A patch whose spot is this near to the picture at its own rim has been given that colour."""
_SAME_PAINT, _PAINTED_RIM = 0.015, 0.4
"""A patch is paint if its colour is so near to that of this share of the faces around it."""


@dataclass
class Relocation:
    """What became of the unseen triangles."""

    rasters: list[Raster]
    """The images, with the colour of a seen face nearby on the new texels."""
    new_texels: dict[int, NDArray[np.bool_]] = field(default_factory=dict)
    """By the number of the image."""
    moved: int = 0
    isolated: int = 0
    """How many have no seen face to take a colour from."""
    apart: int = 0
    """How many have a texture to themselves, with no room in it."""
    crowded_out: int = 0
    """How many found no room, and show the colour of a seen face nearby."""


def relocate_unseen(document: PaintedMesh) -> Relocation:
    """Move the UVs of unseen faces to free space of their atlases, in the document's model."""
    model, layers = document.model, document.charts.layers
    result = Relocation([layer.original for layer in layers])
    if not len(document.unseen):
        return result
    triangles = Triangles(model, document.mask)
    pairs = _beside(triangles, document.unseen)
    wanted, result.isolated = _fillable(document, triangles, pairs)
    originals = model.original_polygons()
    for number, layer in enumerate(layers):
        own = wanted[model.polygon_textures[triangles.polygons[wanted]] == number]
        polygons = np.unique(originals[triangles.polygons[own]])
        if not len(polygons):
            continue
        assert model.uv is not None
        patches = _patches(document, triangles, polygons, pairs)
        seen = triangles.of_texture(number)[layer.is_active]
        # A texture of nothing but the spot keeps that.
        nearby = _nearest_uv(patches, triangles, seen if len(seen) else own)
        if (packed := pack(patches, layer.atlas.labels, document.pixel_size)) is None:
            if len(seen):
                model.move_uv(polygons, nearby)
                result.crowded_out += len(own)
            else:
                result.apart += len(own)
            continue
        height, width = layer.atlas.labels.shape
        unit = _unit(triangles, number, layer)
        spot = model.uv[model.polygons.starts[polygons[0]]] / unit
        raster = replace(layer.original, pixels=layer.original.pixels.copy())
        is_new = np.zeros((height, width), bool)
        for left, top, right, bottom in packed.boxes.tolist():
            is_new[top:bottom, left:right] = True
        # The corners of a box stay unused, and mipmaps would show a marker's colour there.
        nearest = KDTree(packed.positions).query(np.argwhere(is_new)[:, ::-1])[1]
        _paint_with(raster, is_new, _texels_at((nearby / unit)[nearest], layer))
        uv = (packed.positions + 0.5) / [width, -height] + [0, 1]
        model.move_uv(polygons, (uv + np.floor(spot) * model.is_tiled) * unit)
        result.rasters[number], result.new_texels[number] = raster, is_new
        result.moved += len(own)
    return result


def _nearest_uv(patches: Patches, triangles: Triangles, seen: NDArray[Any]) -> NDArray[Any]:
    """Return for all corners of each polygon the UV in the middle of the seen triangle that is nearest."""
    sums = np.column_stack([np.bincount(patches.owners, own) for own in patches.points.T])
    tree = KDTree(triangles.vertices[triangles.faces[seen]].mean(axis=1))
    nearest = seen[tree.query(sums / np.bincount(patches.owners)[:, None])[1]]
    return np.asarray(triangles.uv(nearest).mean(axis=1)[patches.owners])


def _paint_with(raster: Raster, marked: NDArray[np.bool_], texels: NDArray[np.int64]) -> None:
    colour = np.nan_to_num(colours_at(raster, texels), posinf=0, neginf=0)
    raster.colours[marked] = colour * raster.white
    if raster.alpha is not None:
        raster.alpha[marked] = raster.alpha.max()
    if raster.mask is not None:
        raster.mask[marked] = True


def _beside(triangles: Triangles, chosen: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the pairs of triangles that share an edge near the chosen ones, both ways round."""
    corners, is_near = triangles.places[triangles.faces], np.zeros(len(triangles.vertices), bool)
    is_near[corners[chosen]] = True
    near = np.flatnonzero(is_near[corners].any(axis=1))
    starts, ends = corners[near].ravel().astype(np.int64), np.roll(corners[near], 1, axis=1).ravel()
    edges = np.minimum(starts, ends) * len(is_near) + np.maximum(starts, ends)
    order = np.argsort(edges, kind="stable")
    repeats = np.flatnonzero(np.diff(edges[order]) == 0)
    pairs = near[np.stack([order[repeats], order[repeats + 1]]) // 3]
    return np.hstack([pairs, pairs[::-1]])


def _fillable(
    document: PaintedMesh, triangles: Triangles, pairs: NDArray[Any]
) -> tuple[NDArray[np.int64], int]:
    """Return the unseen triangles that are to be filled, and how many others touch nothing seen."""
    count, layers = len(triangles.faces), document.charts.layers
    is_unseen, is_seen = np.zeros((2, count), bool)
    is_unseen[document.unseen] = True
    for number, layer in enumerate(layers):
        is_seen[triangles.of_texture(number)[layer.is_active]] = True
    sizes = np.array([layer.atlas.labels.shape[::-1] for layer in layers])

    def are_close(ones: NDArray[Any], others: NDArray[Any]) -> NDArray[np.bool_]:
        own, theirs = document.model.polygon_textures[triangles.polygons[np.stack([ones, others])]]
        distances = np.abs(triangles.uv(others) - triangles.uv(ones)[:, :1]) * sizes[own, None]
        return np.asarray((distances.max(axis=2).min(axis=1) < _BORROWED) & (own == theirs))

    def joined_to(chosen: NDArray[Any], patches: NDArray[np.int32]) -> NDArray[np.bool_]:
        return np.isin(patches[document.unseen], patches[chosen])

    links = pairs[:, is_unseen[pairs].all(axis=0)]
    inside, outside = pairs[:, is_unseen[pairs[0]] & is_seen[pairs[1]]]
    patches, on_one_spot = _patch_numbers(links, count), _patch_numbers(links[:, are_close(*links)], count)
    has_rim, is_borrowed = (
        joined_to(inside, patches),
        joined_to(inside[are_close(inside, outside)], on_one_spot),
    )
    # A modeller puts a plain part on a spot of the colour that lies around it.
    is_alike = (
        np.abs(_colours(document, triangles, inside) - _colours(document, triangles, outside)) < _SAME_PAINT
    )
    votes = np.bincount(patches[inside], is_alike.all(axis=1) - _PAINTED_RIM, count)
    is_painted = votes[patches[document.unseen]] > 0
    return document.unseen[has_rim & ~is_borrowed & ~is_painted], int(np.count_nonzero(~has_rim))


def _patch_numbers(links: NDArray[Any], count: int) -> NDArray[np.int32]:
    graph = coo_array((np.ones(links.shape[1], bool), tuple(links)), shape=(count, count))
    return np.asarray(connected_components(graph)[1])


def _colours(document: PaintedMesh, triangles: Triangles, chosen: NDArray[Any]) -> NDArray[np.float32]:
    """Return the colour in the middle of each of these textured triangles."""
    colours, textures = np.empty((len(chosen), 3), np.float32), document.model.polygon_textures
    for number, layer in enumerate(document.charts.layers):
        own = np.flatnonzero(textures[triangles.polygons[chosen]] == number)
        uv = triangles.uv(chosen[own]).mean(axis=1) / _unit(triangles, number, layer)
        colours[own] = colours_at(layer.original, _texels_at(uv, layer))[:, :3]
    return colours


def _unit(triangles: Triangles, number: int, layer: TextureLayer) -> NDArray[Any]:
    """Return the UV of the image's far corner."""
    is_in_texels = triangles.counts_texels(number, layer.raster)
    return np.array(layer.atlas.labels.shape[::-1]) if is_in_texels else np.ones(2)


def _texels_at(uv: NDArray[Any], layer: TextureLayer) -> NDArray[np.int64]:
    height, width = layer.atlas.labels.shape
    rows, columns = (
        np.floor(share % 1 * size).astype(int) % size
        for share, size in ((-uv[:, 1], height), (uv[:, 0], width))
    )
    return np.asarray(rows * width + columns)


def _patches(
    document: PaintedMesh, triangles: Triangles, polygons: NDArray[Any], pairs: NDArray[Any]
) -> Patches:
    everything = document.model.polygons
    numbers = np.full(len(everything.sizes), -1)
    numbers[polygons] = np.arange(len(polygons))
    of_triangles, normals = numbers[triangles.polygons], np.zeros((len(polygons), 3))
    is_own = of_triangles >= 0
    np.add.at(normals, of_triangles[is_own], doubled_areas(triangles.vertices, triangles.faces[is_own]))
    sizes = everything.sizes[polygons]
    points = triangles.vertices[everything.corners[document.model.corners_of(polygons)]]
    links = of_triangles[pairs[:, is_own[pairs].all(axis=0)]]
    return Patches(points, np.repeat(np.arange(len(polygons)), sizes), normals, links)
