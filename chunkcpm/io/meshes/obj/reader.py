"""Reading an OBJ file."""

import re
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import RGB
from chunkcpm.io.meshes.maps import COLOUR, NORMAL, SLOTS
from chunkcpm.io.meshes.model import NO_TEXTURE
from chunkcpm.io.meshes.obj import scanner
from chunkcpm.io.meshes.obj.model import LibraryLine, ObjModel
from chunkcpm.io.meshes.obj.mtl import Library, Map, without_comment
from chunkcpm.io.meshes.polygons import Polygons
from chunkcpm.io.meshes.texture import Texture
from chunkcpm.io.meshes.units import declared_space
from chunkcpm.io.paint.texels import CLAMP, REPEAT
from chunkcpm.io.parsing.guards import Fault, FormatError, parsing, require_within_limit
from chunkcpm.io.parsing.references import describe_missing, find_file
from chunkcpm.io.parsing.text import Offsets, Text, as_array, bad_line
from chunkcpm.io.tables.columns import Fields

_STATEMENT = re.compile(rb"(mtllib|usemtl)[ \t]+([^\r\n]*[^\s])")
_POLYPAINT = (
    "has ZBrush polypaint in #MRGB comments, which is not read: "
    "open it in MeshLab and export it as .ply, which keeps that as vertex colours"
)


def read_model(path: Path, map_name: str = COLOUR) -> ObjModel:
    data = Text.read(path).data
    starts, kinds = scanner.classify_lines(as_array(data))
    vertex_lines, face_lines = starts[kinds == scanner.VERTEX], starts[kinds == scanner.FACE]
    require_within_limit(len(vertex_lines), "vertices")
    require_within_limit(len(face_lines), "faces")
    vertices, colour_starts = _read_rows(data, vertex_lines, 3, least=3)
    polygons, uv, normals = _read_faces(data, starts, kinds, with_normals=map_name == NORMAL)
    statements = [found for at in starts[kinds == scanner.MATERIAL] if (found := _STATEMENT.match(data, at))]
    uses = [found for found in statements if found[1] == b"usemtl"]
    model = ObjModel(
        path=path,
        vertices=vertices,
        polygons=polygons,
        uv=uv,
        normals=normals,
        map_name=map_name,
        fields=_read_colours(data, colour_starts),
        space=declared_space(data),
        unread_picture=_POLYPAINT if b"#MRGB" in data else "",
        checksum=zlib.crc32(data),
        library_lines=[_read_libraries(found, path.parent) for found in statements if found[1] == b"mtllib"],
    )
    # Material 0 is that of the faces before any `usemtl`.
    names = [b"", *(without_comment(use[2]) for use in uses)]
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    latest_use = np.searchsorted([use.start() for use in uses], face_lines)
    _apply_materials(model, list(numbers), np.array([numbers[name] for name in names])[latest_use])
    return model


def _read_rows(data: bytes, starts: Offsets, width: int, least: int) -> tuple[NDArray[np.float64], Offsets]:
    values, ends = np.zeros((len(starts), width)), np.empty_like(starts)
    if (line := scanner.read_rows(as_array(data), starts, values, ends)) >= 0:
        raise bad_line(data, starts[line], "has a word where a number belongs")
    _require_words(data, starts, least, "numbers")
    return values, ends


def _require_words(data: bytes, starts: Offsets, least: int, what: str) -> NDArray[np.int32]:
    counts = scanner.count_words(as_array(data), starts)
    if (counts < least).any():
        raise bad_line(data, starts[np.argmax(counts < least)], f"is cut off, or has too few {what},")
    return counts


def _read_faces(
    data: bytes, starts: Offsets, kinds: NDArray[np.uint8], with_normals: bool
) -> tuple[Polygons, NDArray[np.float32] | None, NDArray[np.float32] | None]:
    sizes = _require_words(data, starts[kinds == scanner.FACE], 3, "corners")
    corners, uv_indices = np.empty(sizes.sum(), np.int32), np.empty(sizes.sum(), np.int32)
    normal_indices = np.full(len(corners) if with_normals else 0, -1, np.int32)
    if (
        offset := scanner.read_faces(as_array(data), starts, kinds, corners, uv_indices, normal_indices)
    ) >= 0:
        raise bad_line(data, offset, "is cut off, or has a bad index,")
    pairs, _ = _read_rows(data, starts[kinds == scanner.UV], 2, least=1)
    has_none = uv_indices == scanner.NO_UV
    if len(pairs) == 0 or has_none.all():
        return Polygons(corners, sizes), None, None
    uv_indices[has_none] = 0
    if uv_indices.min() < 0 or uv_indices.max() >= len(pairs):
        raise FormatError(
            f"has a face with a UV index out of range (there are {len(pairs):,}): export it again"
        )
    uv = pairs.astype(np.float32)[uv_indices]
    uv[has_none] = np.nan
    if not with_normals:
        return Polygons(corners, sizes), uv, None
    listed = np.vstack([_read_rows(data, starts[kinds == scanner.NORMAL], 3, least=3)[0], np.full(3, np.nan)])
    return Polygons(corners, sizes), uv, listed.astype(np.float32)[normal_indices.clip(-1, len(listed) - 1)]


def _read_colours(data: bytes, starts: Offsets) -> Fields:
    """`v x y z r g b`, perhaps with an alpha after it."""
    counts = scanner.count_words(as_array(data), starts)
    if not (counts >= 3).any():
        return {}
    colours, _ = _read_rows(data, starts, 4, least=0)
    colours[counts < 3] = np.nan
    # Whole numbers up to 255 stay whole.
    is_bytes = colours.max() > 1 and (colours == colours.astype(np.uint8)).all()
    names = (*RGB, "alpha") if (counts >= 4).all() else RGB
    return dict(zip(names, colours.T.astype(np.uint8 if is_bytes else np.float32), strict=False))


def _read_libraries(statement: re.Match[bytes], folder: Path) -> LibraryLine:
    """The argument is one name with spaces in it, or several names."""
    argument = statement[2]
    if not find_file(argument, folder):
        argument = without_comment(argument)
    names = [argument] if find_file(argument, folder) else re.split(rb"(?i)(?<=\.mtl)[ \t]+", argument)
    line = LibraryLine(statement.start(2), statement.start(2) + len(argument), [], [])
    for name in names:
        if path := find_file(name, folder):
            with parsing(path):
                line.libraries.append(Library(path))
        else:
            line.missing.append(name)
    return line


def _apply_materials(model: ObjModel, names: list[bytes], materials: NDArray[np.int64]) -> None:
    by_map = {
        name: {k: v for library in model.libraries for k, v in library.chosen(name).items()} for name in SLOTS
    }
    for name, own in by_map.items():
        if images := [map_.texture.image for map_ in own.values() if map_]:
            model.map_images[name] = {image.resolve() for image in images if isinstance(image, Path)}
    defined = by_map[model.map_name]
    for library in model.libraries:
        images = [map_.texture.image for map_ in library.maps]
        model.companions += [library.path, *(image for image in images if isinstance(image, Path))]
    used = np.flatnonzero(np.bincount(materials[model.polygons_with_uv()]))
    model.uv_materials = [names[number] for number in used]
    missing = [name for line in model.library_lines for name in line.missing]
    if missing and not (model.uv_materials and all(name in defined for name in model.uv_materials)):
        model.fault = describe_missing(missing[0])
    maps = [defined.get(name) for name in names]
    if not any(name in defined for name in model.uv_materials):
        offered = [map_ for map_ in defined.values() if map_]
        if len({map_.texture for map_ in offered}) == 1:
            maps = [offered[0]] * len(names)
        elif offered and len(used):
            model.fault = Fault(
                "does not say with usemtl which of its materials it uses", "give the image as --texture"
            )
    textures: list[Texture] = list(dict.fromkeys(map_.texture for map_ in maps if map_))
    numbers = {texture: number for number, texture in enumerate(textures)}
    model.assign_textures(
        textures, np.array([numbers[m.texture] if m else NO_TEXTURE for m in maps])[materials]
    )
    model.own_textures = list(model.textures)
    others = (map_ for library in model.libraries for map_ in library.maps if not model.shows(map_))
    model.other_maps = sorted({map_.texture.name for map_ in others})
    model.textures = [_as_shown(model, texture) for texture in model.textures]
    if model.uv is not None and any(map_ and map_.options for map_ in maps):
        _apply_options(model, model.uv, maps, materials)


def _as_shown(model: ObjModel, texture: Texture) -> Texture:
    """Add what the materials say of a texture. Without `-imfchan`, bands are taken to be as in glTF."""
    if model.map_name == COLOUR:
        return replace(texture, opacity=_opacity(model, texture))
    maps = (map_ for library in model.libraries for map_ in library.maps if map_.texture == texture)
    stated = next((map_.band for map_ in maps if model.shows(map_)), None)
    usual = SLOTS[model.map_name].band
    return replace(texture, band=usual if usual is None or stated is None else stated)


def _opacity(model: ObjModel, texture: Texture) -> Path | None:
    """The `map_d` that every material which shows a texture lays over it in the same way."""
    maps = [map_ for library in model.libraries for map_ in library.maps]
    opacities = {map_.material: map_ for map_ in maps if map_.keyword == b"map_d"}
    images = {
        own.texture.image if (own := opacities.get(map_.material)) and own.options == map_.options else None
        for map_ in maps
        if map_.keyword == b"map_kd" and map_.texture == texture and model.shows(map_)
    }
    image = images.pop() if len(images) == 1 else None
    return image if isinstance(image, Path) and image != texture.image else None


def _apply_options(
    model: ObjModel, uv: NDArray[np.float32], maps: list[Map | None], materials: NDArray[np.int64]
) -> None:
    options = [(m.pair(b"s", 1), m.pair(b"o", 0)) if m else ([1.0, 1.0], [0.0, 0.0]) for m in maps]
    model.uv_options = np.array(options, np.float32)[materials]
    uv *= np.repeat(model.uv_options[:, 0], model.polygons.sizes, axis=0)
    uv += np.repeat(model.uv_options[:, 1], model.polygons.sizes, axis=0)
    model.wraps = np.array([[CLAMP if m and m.is_clamped else REPEAT] * 2 for m in maps], np.uint8)[materials]
