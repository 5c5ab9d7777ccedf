"""Textures and panoramas, opened for repair."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.document import Values
from chunkcpm.io.images import IMAGE_SUFFIXES, Raster, read_mask
from chunkcpm.io.mending.mendable import Mendable, only_one, read_image_mask
from chunkcpm.io.mending.unseen import Relocation, relocate_unseen
from chunkcpm.io.meshes.document import PaintedMesh
from chunkcpm.io.meshes.maps import COLOUR, NORMAL
from chunkcpm.io.opening.choosing import read_vertex_mask
from chunkcpm.io.paint import texels
from chunkcpm.io.paint.pixels import JoinedPixels, TexelPixels
from chunkcpm.io.parsing.guards import one_line
from chunkcpm.io.pixels import Numbers
from chunkcpm.io.sphere.panorama import Panorama
from chunkcpm.options import ReadOptions

_LOSSY_LEVELS = 12
_FEATHER = 32
"""In pixels: how far the soft edge of a transparent hole may reach."""


class MendableTextures(Mendable):
    """Unseen faces get texels, and texels without data are holes. Transparent ones are cut out on purpose."""

    document: PaintedMesh
    texels: TexelPixels

    def __init__(self, document: PaintedMesh, opens_holes: bool, may_move_uv: bool) -> None:
        layers = document.charts.layers
        # A new UV would take the colour map's texels from a face that only this map lacks.
        moves = opens_holes and may_move_uv and document.map_name == COLOUR
        relocation = relocate_unseen(document) if moves else Relocation([layer.original for layer in layers])
        rasters, self._blanks = relocation.rasters, relocation.new_texels
        for number, (layer, raster) in enumerate(zip(layers, rasters, strict=True) if opens_holes else ()):
            empty = replace(raster, pixels=raster.colours, mask=None, other_bands=0).holes()
            if empty is not None and (empty & (layer.atlas.labels != texels.UNUSED)).any():
                rasters[number] = _with_values(raster, empty & (layer.atlas.labels != texels.UNUSED))
                self._blanks[number] = empty | self._blanks.get(number, False)
        is_changed = self._blanks or relocation.crowded_out
        super().__init__(document.with_rasters(rasters) if is_changed else document)
        first = self.pixels.parts[0] if isinstance(self.pixels, JoinedPixels) else self.pixels
        assert isinstance(first, TexelPixels)
        self.texels, self.is_lossy = first, any(map(_is_lossy, rasters))
        self.notes = list(_describe(relocation, document))
        if opens_holes and not may_move_uv and len(document.unseen):
            self.unfillable = (
                f"{len(document.unseen):,} unseen triangles need new UVs, which an image cannot hold: "
                "write a mesh to fill them"
            )
        elif relocation.crowded_out:
            self.unfillable = (
                f"{relocation.crowded_out:,} unseen triangles find no room in their atlas, so their UVs "
                "change to a spot of the nearest seen face: for a smooth filling, pack the atlas with room "
                "to spare"
            )

    def blanks(self) -> Iterator[tuple[Numbers, float]]:
        return ((self._numbers(number, marked), np.nan) for number, marked in self._blanks.items())

    @property
    def is_shades(self) -> bool:
        return super().is_shades and self.document.map_name == COLOUR

    def stored_as(self, colour: NDArray[np.float32]) -> Numbers | None:
        if self.document.map_name != NORMAL:
            return None
        slack, layers = (_LOSSY_LEVELS if self.is_lossy else 0.5) / 255, self.texels.charts.layers
        images = (layer.original.colours / np.float32(layer.original.white) for layer in layers)
        return np.concatenate(
            [self._numbers(n, np.abs(image - colour).max(axis=2) <= slack) for n, image in enumerate(images)]
        )

    def marked(self, masks: list[str]) -> Numbers:
        model, layers = self.document.model, self.texels.charts.layers
        if Path(masks[0]).suffix.lower() not in IMAGE_SUFFIXES:
            return self._at_vertices(read_vertex_mask(model, only_one(masks)))
        if len(masks) != len(layers):
            names = one_line(", ".join(texture.name for texture in model.textures[:9]))
            raise InputError(
                f"--fill names {len(masks)} of the {len(layers)} masks that {model.path} needs",
                f"give one for each texture, in the order {names}",
            )
        shapes = [layer.atlas.labels.shape for layer in layers]
        images = (
            read_image_mask(mask, shape, "its texture") for mask, shape in zip(masks, shapes, strict=True)
        )
        return np.concatenate([self._numbers(number, image) for number, image in enumerate(images)])

    def _unfilled(self, numbers: Numbers, new: Values) -> Values:
        # An image of floats has had 0 put in place of its NaN.
        is_float = all(layer.raster.pixels.dtype.kind == "f" for layer in self.texels.charts.layers)
        return new if is_float else self.pixels.values(numbers)

    def _numbers(self, number: int, marked: NDArray[np.bool_]) -> Numbers:
        charts = self.texels.charts
        return np.flatnonzero(marked & charts.layers[number].is_pixel) + charts.first_texels[number]

    def _at_vertices(self, is_marked: NDArray[np.bool_]) -> Numbers:
        """Return the texels that are nearer to marked vertices than to the others."""
        found = []
        for numbers in self.texels.batches():
            faces, weights = self.texels.places(numbers)
            found.append(
                numbers[(weights * is_marked[self.document.surface.faces[faces]]).sum(axis=1) >= 0.5]
            )
        return np.concatenate(found)


class MendablePanorama(Mendable):
    """Pixels that are transparent or have no data are holes, and turn opaque."""

    def __init__(self, document: Panorama, options: ReadOptions, opens_holes: bool) -> None:
        raster = document.raster
        self.is_lossy, self._shape = _is_lossy(raster), raster.upright(raster.pixels).shape
        holes = raster.holes() if opens_holes else None
        if holes is not None and options.mask:
            raster.upright(holes)[~read_mask(Path(options.mask))] = False
        self._blanks = np.flatnonzero(raster.upright(holes)) if holes is not None else np.empty(0, np.int64)
        if holes is not None and len(self._blanks):
            document = Panorama(document.files[0], options, _opaque(_with_values(raster, holes), holes))
        super().__init__(document)

    def blanks(self) -> Iterator[tuple[Numbers, float]]:
        yield self._blanks, np.nan

    def marked(self, masks: list[str]) -> Numbers:
        is_marked = read_image_mask(only_one(masks), self._shape, "the panorama", is_upright=True).ravel()
        return np.concatenate([numbers[is_marked[numbers]] for numbers in self.pixels.batches()])


def _is_lossy(raster: Raster) -> bool:
    return raster.suffix == ".jpg" or bool(raster.metadata.get("is_lossy"))


def _with_values(raster: Raster, holes: NDArray[np.bool_]) -> Raster:
    """Return a copy in which these pixels are not told apart as having no data."""
    pixels = raster.pixels.copy()
    if pixels.dtype.kind == "f":
        pixels[holes, : raster.colour_bands] = 0
    return replace(raster, pixels=pixels, nodata=())


def _opaque(raster: Raster, holes: NDArray[np.bool_]) -> Raster:
    """Make the holes opaque in place, and their soft edges, which would be left as a ring."""
    from scipy.ndimage import binary_dilation

    if raster.alpha is not None and raster.alpha.any():
        opaque = raster.alpha.max()
        chosen = binary_dilation(
            holes, iterations=_FEATHER, mask=(raster.alpha < opaque) & (raster.alpha > 0)
        )
        raster.colours[chosen] = raster.shades()[chosen, : raster.colour_bands].clip(
            max=np.inf if raster.white == 1 else raster.white
        )
        raster.alpha[chosen] = opaque
    return replace(raster, mask=None if raster.mask is None else raster.mask | holes)


def _describe(relocation: Relocation, document: PaintedMesh) -> Iterator[str]:
    if relocation.moved:
        yield f"{relocation.moved:,} unseen triangles get texels in free space of the atlas: their UVs change"
    if relocation.moved and document.model.other_maps:
        yield (
            "the other maps of those triangles show whatever lies at their new UVs: if that is a plain "
            "background, repair each map next, with --map NAME and --fill with that colour"
        )
    if relocation.apart:
        yield (
            f"{relocation.apart:,} unseen triangles have a small texture to themselves, and stay as they "
            "are: to fill them, give their material the texture of their neighbours"
        )
    if bare := document.bare_triangles:
        yield f"{bare:,} triangles have no texture or no UVs, and stay so: to fill them, give them both"
    if relocation.isolated:
        yield f"{relocation.isolated:,} unseen triangles touch none that was seen, and stay as they are"
