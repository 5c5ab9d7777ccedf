"""The pixels of a mesh: its texels, with neighbours across seams, and its vertices or faces."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import Picture, Values
from chunkcpm.io.paint import texels, walks
from chunkcpm.io.paint.charts import Charts, Places
from chunkcpm.io.paint.picture import by_layer
from chunkcpm.io.paint.vertex import VertexLayer
from chunkcpm.io.pixels import BATCH_PIXELS, NO_PIXEL, STEPS, Numbers, Pixels, marked_in_strips
from chunkcpm.surfaces import Mesh
from chunkcpm.surfaces.sheets.joins import NONE, Web, corners_of
from chunkcpm.surfaces.sites import Sites, on_faces

_MOST_NEIGHBOURS = 12


class TexelPixels(Pixels):
    """Inside a chart the neighbours are the image's own. Near its border a walk over the mesh finds them."""

    closest = 4

    def __init__(self, charts: Charts) -> None:
        self.charts, self.count = charts, int(charts.first_texels[-1])
        self._owners = [layer.owners() for layer in charts.layers]
        self._is_pixel = [layer.is_pixel for layer in charts.layers]
        self._near_border = [layer.near(charts.borders(n)) for n, layer in enumerate(charts.layers)]

    def batches(self) -> Iterator[Numbers]:
        for is_pixel, first in zip(self._is_pixel, self.charts.first_texels, strict=False):
            yield from (flat + first for flat in marked_in_strips(is_pixel))

    def neighbours(self, numbers: Numbers) -> Numbers:
        near = np.empty((len(numbers), len(STEPS)), np.int64)
        for layer, chosen, flat in by_layer(self.charts.first_texels[:-1], numbers):
            own = texels.image_neighbours(
                self._is_pixel[layer], flat, STEPS, int(self.charts.first_texels[layer])
            )
            at_border = np.flatnonzero(self._near_border[layer].ravel()[flat])
            own[at_border] = self._walked(layer, flat[at_border])
            near[chosen] = own
        return near

    def values(self, numbers: Numbers) -> Values:
        values = np.empty((len(numbers), self.charts.channels), np.float32)
        for layer, chosen, flat in by_layer(self.charts.first_texels[:-1], numbers):
            values[chosen] = self.charts.layers[layer].values(flat)
        return values

    def places(self, numbers: Numbers) -> Places:
        """Return the face that each texel lies on, and its barycentric coordinates there."""
        places = Places(np.empty(len(numbers), np.int64), np.empty((len(numbers), 3)))
        for layer, chosen, flat in by_layer(self.charts.first_texels[:-1], numbers):
            (places.faces[chosen], places.weights[chosen]), _ = self._located(layer, flat)
        return places

    def sites(self, numbers: Numbers) -> Sites:
        mesh, (faces, weights) = self.charts.mesh, self.places(numbers)
        return Sites(
            np.einsum("nc,ncx->nx", weights, mesh.vertices[mesh.faces[faces]]), faces.astype(np.int32)
        )

    def at(self, sites: Sites) -> Numbers:
        faces, weights = on_faces(self.charts.mesh, sites)
        return self.nearest(Places(faces.astype(np.int64), weights))

    def nearest(self, places: Places) -> Numbers:
        """Return the nearest texel of each point's own chart."""
        charts, numbers = self.charts, np.empty(len(places.faces), np.int64)
        for layer, chosen, faces in by_layer(charts.first_faces[:-1], places.faces):
            flat = charts.layers[layer].nearest(faces, places.weights[chosen])
            numbers[chosen] = flat + charts.first_texels[layer]
        return numbers

    @cached_property
    def face_counts(self) -> Numbers:
        """How many texels each face has."""
        counts = np.zeros(self.charts.first_faces[-1], np.int64)
        for owners, is_pixel, first in zip(
            self._owners, self._is_pixel, self.charts.first_faces, strict=False
        ):
            for flat in marked_in_strips(is_pixel):
                counts += np.bincount(owners.ravel()[flat] + first, minlength=len(counts))
        return counts

    def outermost(self) -> Numbers:
        """Return the texels that touch a gutter."""
        found = []
        for layer, marked, first in zip(
            self.charts.layers, self._near_border, self.charts.first_texels, strict=False
        ):
            is_gutter = layer.atlas.labels == texels.UNUSED
            for flat in marked_in_strips(marked & layer.is_pixel):
                found.append(
                    first + flat[(texels.image_neighbours(is_gutter, flat, STEPS, 0) >= 0).any(axis=1)]
                )
        return np.concatenate([np.empty(0, np.int64), *found])

    def in_charts(self, numbers: Numbers) -> tuple[Numbers, NDArray[np.float32]]:
        """Return each texel's chart, counted through all the layers, and its x and y in its image."""
        charts, positions = np.empty(len(numbers), np.int64), np.empty((len(numbers), 2), np.float32)
        for layer, chosen, flat in by_layer(self.charts.first_texels[:-1], numbers):
            owners, face_charts = self._owners[layer], self.charts.layers[layer].atlas.face_charts
            charts[chosen] = face_charts[owners.ravel()[flat]] + self.charts.first_charts[layer]
            positions[chosen, 1], positions[chosen, 0] = np.divmod(flat, owners.shape[1])
        return charts, positions

    def _located(self, layer: int, flat: Numbers) -> tuple[Places, NDArray[np.float64]]:
        layout, owners = self.charts.layers[layer].layout, self._owners[layer]
        faces = owners.ravel()[flat].astype(np.int64)
        weights, positions = texels.locate_texels(layout.corners, layout.wraps, owners.shape, flat, faces)
        return Places(faces + self.charts.first_faces[layer], weights), positions

    def _walked(self, layer: int, flat: Numbers) -> Numbers:
        starts, positions = self._located(layer, flat)
        near = np.empty((len(flat), len(STEPS)), np.int64)
        for slot, step in enumerate(STEPS):
            ends, met = self.charts.walk(starts, positions + step)
            found = self.nearest(ends)
            near[:, slot] = np.where(
                (met != walks.RIM) & self.charts.gather(self._is_pixel, found), found, NO_PIXEL
            )
        near[near == (flat + self.charts.first_texels[layer])[:, None]] = NO_PIXEL
        return near


class WholeImages(TexelPixels):
    """The same texels with the neighbours that they have in their images, which may be in gutters."""

    def __init__(self, original: TexelPixels) -> None:
        vars(self).update(vars(original))

    def is_gutter(self, numbers: Numbers) -> NDArray[np.bool_]:
        return ~self.charts.gather(self._is_pixel, numbers)

    def neighbours(self, numbers: Numbers) -> Numbers:
        near = np.empty((len(numbers), len(STEPS)), np.int64)
        for layer, chosen, flat in by_layer(self.charts.first_texels[:-1], numbers):
            (height, width), missing = self._is_pixel[layer].shape, self.charts.layers[layer].missing
            y, x = np.divmod(flat[:, None], width)
            own = (y + STEPS[:, 1]).clip(0, height - 1) * width + (x + STEPS[:, 0]).clip(0, width - 1)
            own = own if missing is None else np.where(missing.ravel()[own], flat[:, None], own)
            near[chosen] = own + self.charts.first_texels[layer]
        return near


class ListedPixels(Pixels):
    """Pixels that are few enough for their table to be kept whole: vertices, or faces."""

    def __init__(self, mesh: Mesh, values: Values, near: NDArray[np.int32], at_corners: NDArray[Any]) -> None:
        """`at_corners` has the pixel at each corner of each of the mesh's faces, or NO_PIXEL."""
        self.count, self.listed_values = len(values), values
        self._mesh, self._near, self._at_corners = mesh, near, at_corners
        self._corners = np.full(self.count + 1, NONE, np.int64)
        self._corners[at_corners.ravel()] = np.arange(at_corners.size)

    def batches(self) -> Iterator[Numbers]:
        numbers = np.flatnonzero(self._corners[:-1] != NONE)
        size = max(1, min(BATCH_PIXELS, 16 * BATCH_PIXELS // self.listed_values.shape[1]))
        return (numbers[start : start + size] for start in range(0, len(numbers), size))

    def neighbours(self, numbers: Numbers) -> Numbers:
        return self._near[numbers].astype(np.int64)

    def values(self, numbers: Numbers) -> Values:
        return self.listed_values[numbers]

    def sites(self, numbers: Numbers) -> Sites:
        """A pixel lies at the mean of the corners that it has in one of its faces."""
        faces = self._corners[numbers] // 3
        is_own = self._at_corners[faces] == numbers[:, None]
        weights = is_own / is_own.sum(axis=1, keepdims=True)
        points = np.einsum("nc,ncx->nx", weights, self._mesh.vertices[self._mesh.faces[faces]])
        return Sites(points, faces.astype(np.int32))

    def at(self, sites: Sites) -> Numbers:
        faces, weights = on_faces(self._mesh, sites)
        return self._at_corners[faces, weights.argmax(axis=1)].astype(np.int64)


class JoinedPixels(Pixels):
    """The pixels of parts that each have a run of the mesh's faces. None is a neighbour of another part's."""

    def __init__(
        self, mesh: Mesh, parts: Sequence[Pixels], first_faces: Sequence[int], channels: int
    ) -> None:
        self.parts, self._mesh, self._first_faces, self._channels = (
            parts,
            mesh,
            np.array(first_faces),
            channels,
        )
        *firsts, self.count = np.cumsum([0, *(part.count for part in parts)]).tolist()
        self._firsts = np.array(firsts)

    def batches(self) -> Iterator[Numbers]:
        for part, first in zip(self.parts, self._firsts, strict=True):
            yield from (numbers + first for numbers in part.batches())

    def neighbours(self, numbers: Numbers) -> Numbers:
        near = np.full((len(numbers), _MOST_NEIGHBOURS), NO_PIXEL, np.int64)
        for part, chosen, own in by_layer(self._firsts, numbers):
            found = self.parts[part].neighbours(own)
            near[chosen, : found.shape[1]] = np.where(found == NO_PIXEL, NO_PIXEL, found + self._firsts[part])
        return near

    def values(self, numbers: Numbers) -> Values:
        values = np.empty((len(numbers), self._channels), np.float32)
        for part, chosen, own in by_layer(self._firsts, numbers):
            values[chosen] = self.parts[part].values(own)
        return values

    def sites(self, numbers: Numbers) -> Sites:
        points, faces = np.empty((len(numbers), 3)), np.empty(len(numbers), np.int32)
        for part, chosen, own in by_layer(self._firsts, numbers):
            sites = self.parts[part].sites(own)
            assert sites.faces is not None
            points[chosen], faces[chosen] = sites.points, sites.faces
        return Sites(points, faces)

    def at(self, sites: Sites) -> Numbers:
        faces, numbers = on_faces(self._mesh, sites)[0], np.empty(len(sites.points), np.int64)
        for part, chosen, _ in by_layer(self._first_faces, faces):
            numbers[chosen] = (
                self.parts[part].at(Sites(sites.points[chosen], faces[chosen])) + self._firsts[part]
            )
        return numbers


def of_vertices(mesh: Mesh, web: Web, values: Values, first_face: int = 0) -> ListedPixels:
    """Number pixels as the vertices of the faces from `first_face` on. Equal copies of one are one pixel."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    # Copies of a vertex are one node if their faces go on into one another, and not if they only touch.
    is_own = np.repeat(web.mesh_faces >= first_face, 3)
    sides = np.flatnonzero(~web.is_open & is_own & is_own[web.across])
    own, theirs = corners_of(web.faces, sides)[:, :2], corners_of(web.faces, web.across[sides])[:, :2]
    theirs = np.where(mesh.twins[own[:, :1]] == mesh.twins[theirs[:, :1]], theirs, theirs[:, ::-1])
    links = own[own != theirs], theirs[own != theirs]
    graph = coo_array((np.ones(len(links[0]), bool), links), shape=(len(values),) * 2)
    nodes = connected_components(graph, directed=False)[1]

    pixels, copies = np.arange(len(values), dtype=np.int32), np.unique(links)
    rows = np.column_stack([nodes[copies].astype(np.int32), (values[copies] + np.float32(0)).view(np.int32)])
    _, firsts, kinds = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    pixels[copies] = copies[firsts][kinds.ravel()]

    faces = mesh.faces[first_face:]
    starts, ends = np.r_[faces, faces].ravel(), np.r_[np.roll(faces, 1, 1), np.roll(faces, -1, 1)].ravel()
    edges = np.unique(nodes[starts].astype(np.int64) * len(values) + nodes[ends], return_index=True)[1]
    edges = edges[nodes[starts[edges]] != nodes[ends[edges]]]
    near = _table(nodes[starts[edges]], pixels[ends[edges]], len(values))[nodes]
    at_corners = pixels[mesh.faces]
    at_corners[:first_face] = NO_PIXEL
    return ListedPixels(mesh, values, near, at_corners)


def of_faces(mesh: Mesh, web: Web, values: Values, polygons: NDArray[np.integer]) -> ListedPixels:
    """Number pixels as the rows of `values`, where `polygons` has the row of each of the mesh's faces."""
    sides = np.flatnonzero(web.across != NONE)
    own, theirs = (
        polygons[web.mesh_faces[each // 3]].astype(np.int64) for each in (sides, web.across[sides])
    )
    own, theirs = np.divmod(np.unique((own * len(values) + theirs)[own != theirs]), len(values))
    return ListedPixels(
        mesh, values, _table(own, theirs, len(values)), np.repeat(polygons[:, None], 3, axis=1)
    )


def _table(starts: NDArray[Any], ends: NDArray[Any], count: int) -> NDArray[np.int32]:
    """Turn edges, sorted by their starts, into rows. Of a hub's edges an even spread is kept."""
    degrees = np.bincount(starts, minlength=count)
    width = int(np.clip(degrees.max(initial=1), 1, _MOST_NEIGHBOURS))
    slots = np.arange(len(starts)) - (np.cumsum(degrees) - degrees)[starts]
    near = np.full((count, width), NO_PIXEL, np.int32)
    near[starts, slots * width // np.maximum(degrees, width)[starts]] = ends
    return near


def of_mesh(charts: Charts, vertex_values: Values | None) -> Pixels:
    """Return the texels of the charts, and the vertices of any faces that follow theirs."""
    if vertex_values is None:
        return TexelPixels(charts)
    first_face = int(charts.first_faces[-1])
    vertices = of_vertices(charts.mesh, charts.web, vertex_values, first_face)
    if not charts.layers:
        return vertices
    return JoinedPixels(charts.mesh, [TexelPixels(charts), vertices], [0, first_face], vertex_values.shape[1])


def sampled(charts: Charts, vertices: VertexLayer | None, picture: Picture) -> Pixels:
    """Return the pixels of blank textures, or of blank vertices, once they have taken a picture's values."""
    if vertices:
        return of_mesh(charts, vertices.filtered(map(picture, vertices.sites(0))))
    for layer, first in zip(charts.layers, charts.first_faces, strict=False):
        layer.raster.pixels[:] = layer.filtered(map(picture, layer.sites(first))).pixels
    return of_mesh(charts, None)
