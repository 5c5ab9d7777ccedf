"""An OBJ file that can be written again with only its colours, and the names of its files, changed."""

import zlib
from dataclasses import dataclass, field
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.meshes.model import Model
from chunkcpm.io.meshes.obj import scanner
from chunkcpm.io.meshes.obj.mtl import Library, Map, map_statement, new_material
from chunkcpm.io.meshes.obj.uvs import uv_edits
from chunkcpm.io.meshes.texture import Texture
from chunkcpm.io.meshes.tiling import plan_named_textures
from chunkcpm.io.parsing.text import Text, as_array, edited, replace_words
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan, holding

_ADDED_MATERIAL = b"textured"


class LibraryLine(NamedTuple):
    start: int
    end: int
    libraries: list[Library]
    missing: list[bytes]


@dataclass(kw_only=True)
class ObjModel(Model):
    suffixes = (".obj",)
    may_lack_colours = True

    checksum: int
    """The text is too large to keep through a run, so it is read again for writing."""
    library_lines: list[LibraryLine]
    uv_materials: list[bytes] = field(default_factory=list)
    """The materials of the faces that have UVs; b"" for none."""
    own_textures: list[Texture] = field(default_factory=list)
    """`textures` before any was given in their place."""
    uv_options: NDArray[np.float32] | None = None
    """Shape (polygons, 2, 2): the scale and the offset that the materials have applied to `uv`."""

    @property
    def libraries(self) -> list[Library]:
        return [library for line in self.library_lines for library in line.libraries]

    def shows(self, map_: Map) -> bool:
        """Whether a map is the filtered picture: a material that no face has may serve another file."""
        defined = any(name in library.materials for library in self.libraries for name in self.uv_materials)
        is_used = map_.material in self.uv_materials or not defined
        return is_used and map_.is_of(self.map_name) and map_.texture in self.own_textures

    def rewrite(self, destination: Destination, filtered: Filtered) -> Plan:
        plan: Plan = {}
        images = plan_named_textures(self, destination, filtered, plan)
        renamed = dict(zip(self.own_textures, images, strict=False))
        # A texture that the file does not know goes to every material that could show it.
        added = images[0] if images and not self.own_textures else ""
        textured = self.uv_materials if added else []
        carried: dict[Texture, str | None] = {}

        def rename(map_: Map) -> str | None:
            if map_.texture in renamed and self.shows(map_):
                return renamed[map_.texture]
            if map_.texture not in carried:
                carried[map_.texture] = map_.texture.carry(destination, self.path.parent, plan, self.is_tiled)
            return carried[map_.texture]

        defined = {name for library in self.libraries for name in library.materials}
        undefined = [name or _ADDED_MATERIAL for name in textured if name not in defined]
        additions = b"".join(b"\n" + new_material(name, added, self.map_name) for name in undefined)
        edits = []
        for line in self.library_lines:
            paths = []
            for library in line.libraries:
                paths.append(destination.beside(".mtl"))
                content, additions = (
                    library.rewritten(rename, textured, map_statement(self.map_name, added)) + additions,
                    b"",
                )
                plan[paths[-1]] = holding(library.text.stored(content))
            edits.append((line.start, line.end, b" ".join(path.name.encode() for path in paths)))
        new_library = b""
        if additions:
            path = destination.beside(".mtl")
            plan[path], new_library = holding(additions.lstrip()), path.name.encode()
        edits = [(start, end, name or new_library) for start, end, name in edits if name or new_library]
        head = [b"mtllib " + new_library] if new_library and not edits else []
        head += [b"usemtl " + _ADDED_MATERIAL] if b"" in textured else []
        plan[destination.path] = partial(self._write, filtered, edits, head)
        return plan

    def _write(
        self, filtered: Filtered, edits: list[tuple[int, int, bytes]], head: list[bytes], stream: BinaryIO
    ) -> None:
        """`edits` rename the libraries, and `head` is statements to put before the first vertex."""
        text = Text.read(self.path)
        if zlib.crc32(text.data) != self.checksum:
            raise InputError(f"{self.path} has changed since it was read: filter it again")
        data = text.data
        if head:
            starts, kinds = scanner.classify_lines(as_array(data))
            at = int(starts[np.argmax(kinds == scanner.VERTEX)]) - 1
            edits = [*edits, (at, at, b"".join(line + text.newline for line in head))]
        pieces = edited(data, edits + self._uv_edits(text))
        if filtered.columns.fields:
            pieces = [_with_colours(b"".join(pieces), filtered)]
        stream.writelines([text.stored(b"".join(pieces))] if text.wide_encoding else [text.mark, *pieces])

    def _uv_edits(self, text: Text) -> list[tuple[int, int, bytes]]:
        if self.uv is None or not len(self.moved):
            return []
        is_moved = np.zeros(len(self.uv), bool)
        is_moved[self.corners_of(self.moved)] = True
        uv = self.uv[is_moved]
        if self.uv_options is not None:
            options = np.repeat(self.uv_options[self.moved], self.polygons.sizes[self.moved], axis=0)
            uv = (uv - options[:, 1]) / options[:, 0]
        return uv_edits(text, is_moved, uv)


def _with_colours(data: bytes, filtered: Filtered) -> bytes:
    starts, kinds = scanner.classify_lines(as_array(data))
    lines = starts[kinds == scanner.VERTEX]
    word_starts, values = [], []
    for name, colour in filtered.fields.items():
        skipped = np.empty((len(lines), 3 + ("red", "green", "blue", "alpha").index(name)))
        ends = np.empty_like(lines)
        scanner.read_rows(as_array(data), lines, skipped, ends)
        changed = ~np.isnan(filtered.changes[name])
        word_starts.append(ends[changed])
        values.append(np.round(np.maximum(colour[changed], 0), 6))
    return replace_words(data, np.concatenate(word_starts), np.concatenate(values))
