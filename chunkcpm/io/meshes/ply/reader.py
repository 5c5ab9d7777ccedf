"""Reading a PLY file, and writing it again with only its picture changed."""

from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes.model import NO_TEXTURE, Model
from chunkcpm.io.meshes.ply.body import Body
from chunkcpm.io.meshes.ply.header import Header, read_header
from chunkcpm.io.meshes.ply.uvs import with_face_uvs, with_vertex_uvs
from chunkcpm.io.meshes.polygons import Polygons
from chunkcpm.io.meshes.texture import Texture
from chunkcpm.io.meshes.tiling import plan_named_textures
from chunkcpm.io.meshes.units import declared_space
from chunkcpm.io.parsing.guards import FormatError, parsing
from chunkcpm.io.parsing.text import Text, edited
from chunkcpm.io.tables.columns import Fields
from chunkcpm.io.tables.source import name_per_face
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan

_INDEX_NAMES = ("vertex_indices", "vertex_index")
_UV_NAMES = (("s", "t"), ("u", "v"), ("texture_u", "texture_v"), ("texture_s", "texture_t"))
_NEVER_PICTURES = {"nx", "ny", "nz", "alpha", "flags", *(name for pair in _UV_NAMES for name in pair)}


@dataclass(kw_only=True)
class PlyModel(Model):
    suffixes = (".ply",)

    text: Text
    header: Header
    body: Body
    named_textures: list[Texture]
    """One for each `comment TextureFile`."""
    own_textures: list[Texture]

    def rewrite(self, destination: Destination, filtered: Filtered) -> Plan:
        plan: Plan = {}
        images = plan_named_textures(self, destination, filtered, plan)
        renamed = dict(zip(self.own_textures, images, strict=False))
        data = self._with_new_uvs()
        header = read_header(data) if data else self.header
        edits = []
        for comment, texture in zip(header.texture_files, self.named_textures, strict=True):
            if texture not in renamed and (
                name := texture.carry(destination, self.path.parent, plan, self.is_tiled)
            ):
                renamed[texture] = name
            if texture in renamed:
                edits.append((*comment.span(1), renamed[texture].encode()))
        if images and not self.own_textures:
            at = header.last_line
            edits.append(
                (at, at, b"comment TextureFile " + images[0].encode() + Text(self.text.data[:at]).newline)
            )

        def write(stream: BinaryIO) -> None:
            element = "face" if filtered.columns.per_face else "vertex"
            names = _face_names(self.body, self.fields) if filtered.columns.per_face else {}
            columns = {
                names.get(name, name): (field, ~np.isnan(filtered.changes[name]))
                for name, field in filtered.fields.items()
            }
            body = Body(data, header) if data else self.body
            stream.write(self.text.stored(b"".join(edited(body.replaced(element, columns), edits))))

        return plan | {destination.path: write}

    def _with_new_uvs(self) -> bytes | None:
        if self.uv is None or not len(self.moved):
            return None
        uv, lists = self.uv[self.corners_of(self.moved)], self.body.names("face", lists=True)
        with parsing(self.path):
            if "texcoord" in lists:
                return with_face_uvs(self.text.data, self.moved, uv)
            indices = next((name for name in lists if name in _INDEX_NAMES), None)
            if indices is None or self.body.names("tristrips", lists=True):
                raise FormatError("has strips of triangles, which cannot be given new UVs: write it as .obj")
            u, v = next(pair for pair in _UV_NAMES if self.fields.keys() >= set(pair))
            return with_vertex_uvs(self.text.data, self.polygons, self.moved, uv, (u, v, indices))


def read_model(path: Path) -> PlyModel:
    text = Text.read(path)
    header = read_header(text.data)
    body = Body(text.data, header)
    names = body.names("vertex")
    if not {"x", "y", "z"} <= set(names):
        raise FormatError("has no vertex properties x, y and z: export it again")
    fields = {name: body.scalars("vertex", name) for name in names if name not in ("x", "y", "z")}
    candidates = tuple(name for name in fields if name not in _NEVER_PICTURES)
    polygons = _read_polygons(body)
    textures = [Texture.named(comment[1], path.parent) for comment in header.texture_files]
    model = PlyModel(
        path=path,
        vertices=np.column_stack([body.precise_scalars("vertex", axis) for axis in "xyz"]).astype(np.float64),
        polygons=polygons,
        fields=fields,
        preferred=candidates if len(candidates) == 1 else (),
        companions=[texture.image for texture in textures if isinstance(texture.image, Path)],
        space=declared_space(text.data[: header.end]),
        per_face=_read_per_face(body, polygons, fields),
        text=text,
        header=header,
        body=body,
        named_textures=textures,
        own_textures=[],
    )
    model.uv = _read_uv(body, polygons, fields)
    if textures and model.uv is not None:
        distinct = list(dict.fromkeys(textures))
        numbers = np.array([*map(distinct.index, textures), NO_TEXTURE])
        model.assign_textures(distinct, numbers[_read_texture_numbers(body, polygons, len(textures))])
        model.own_textures = list(model.textures)
    return model


def _read_polygons(body: Body) -> Polygons:
    parts = []
    for element in ("face", "tristrips"):
        if name := next((name for name in body.names(element, lists=True) if name in _INDEX_NAMES), None):
            polygons = Polygons.of(*body.lists(element, name))
            parts.append(polygons.as_strips() if element == "tristrips" else polygons)
    return Polygons.joined(parts)


def _face_names(body: Body, taken: Fields) -> dict[str, str]:
    """Return the properties of faces, under the names that they have beside those of vertices."""
    names = (name for name in body.names("face") if name not in ("texnumber", *_NEVER_PICTURES))
    return {name_per_face(name, taken): name for name in names}


def _read_per_face(body: Body, polygons: Polygons, taken: Fields) -> Fields:
    fields = {key: body.scalars("face", name) for key, name in _face_names(body, taken).items()}
    return {name: field for name, field in fields.items() if len(field) == len(polygons.sizes)}


def _read_uv(body: Body, polygons: Polygons, fields: Fields) -> NDArray[np.float32] | None:
    if "texcoord" in body.names("face", lists=True):
        items, lengths = body.lists("face", "texcoord")
        lengths = np.pad(lengths, (0, len(polygons.sizes) - len(lengths)))
        is_whole = lengths == 2 * polygons.sizes
        uv = np.full((len(polygons.corners), 2), np.nan, np.float32)
        uv[np.repeat(is_whole, polygons.sizes)] = items[np.repeat(is_whole, lengths)].reshape(-1, 2)
        return uv
    for u, v in _UV_NAMES:
        if u in fields and v in fields:
            return np.column_stack([fields[u], fields[v]]).astype(np.float32)[polygons.corners]
    return None


def _read_texture_numbers(body: Body, polygons: Polygons, count: int) -> NDArray[np.int64]:
    numbers = np.zeros(len(polygons.sizes), np.int64)
    if "texnumber" in body.names("face"):
        given = body.scalars("face", "texnumber")
        numbers[: len(given)] = given
    if numbers.max() >= count:
        raise FormatError(f"uses texture {numbers.max()} but names only {count}: add its TextureFile comment")
    return np.maximum(numbers, NO_TEXTURE)
