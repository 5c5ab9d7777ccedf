"""Material libraries: the maps that they name, and the same text with other names."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from chunkcpm.io.meshes.texture import Texture
from chunkcpm.io.parsing.guards import FormatError
from chunkcpm.io.parsing.text import Text, edited

_STATEMENT = re.compile(
    rb"(?:^|(?<=\r))[ \t]*(newmtl|map_\w+|bump|disp|decal|refl|norm)[ \t]+([^\r\n]*[^\s])",
    re.IGNORECASE | re.MULTILINE,
)
_NUMBER = rb"[ \t]+[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?(?=[ \t])"
_OPTION = re.compile(
    rb"-(?:([ost]|mm|bm|boost|texres)((?:" + _NUMBER + rb"){1,3})"
    rb"|(clamp|blend[uv]|cc|imfchan|type|colorspace)[ \t]+(\S+))[ \t]+",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Map:
    material: bytes
    keyword: bytes
    texture: Texture
    span: tuple[int, int]
    """Where the library spells the file's name."""
    options: dict[bytes, list[bytes]]

    @property
    def is_clamped(self) -> bool:
        return self.options.get(b"clamp") == [b"on"]

    def pair(self, option: bytes, default: float) -> list[float]:
        """The u and v of `-s` or `-o`."""
        return [*map(float, self.options.get(option, [])), default, default][:2]


class Library:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = Text.read(path)
        self.maps: list[Map] = []
        self.colour_maps: dict[bytes, Map | None] = {}
        """By the name of every material."""
        self._name_ends: dict[bytes, int] = {}
        if b"\0" in self.text.data.rstrip(b"\0"):
            raise FormatError("is not text: export the model again")
        material = b""
        for statement in _STATEMENT.finditer(self.text.data):
            keyword = statement[1].lower()
            if keyword == b"newmtl":
                material = without_comment(statement[2])
                self.colour_maps[material], self._name_ends[material] = None, statement.end()
            else:
                self.maps.append(self._read_map(material, keyword, *statement.span(2)))
                if keyword == b"map_kd":
                    self.colour_maps[material] = self.maps[-1]

    def rewritten(self, rename: Callable[[Map], str | None], textured: list[bytes], texture: str) -> bytes:
        """With each map under its new name, and with `texture` added to the materials in `textured`."""
        edits = [(*map_.span, name.encode()) for map_ in self.maps if (name := rename(map_))]
        line = self.text.newline + b"map_Kd " + texture.encode()
        edits += [(end, end, line) for name, end in self._name_ends.items() if name in textured]
        return b"".join(edited(self.text.data, edits))

    def _read_map(self, material: bytes, keyword: bytes, start: int, end: int) -> Map:
        options = {}
        while option := _OPTION.match(self.text.data, start, end):
            options[(option[1] or option[3]).lower()] = (option[2] or option[4]).lower().split()
            start = option.end()
        name = self.text.data[start:end]
        texture = Texture.named(name, self.path.parent)
        if texture.image is None:
            name = without_comment(name)
            texture = Texture.named(name, self.path.parent)
        return Map(material, keyword, texture, (start, start + len(name)), options)


def new_material(name: bytes, texture: str) -> bytes:
    return b"newmtl %s\nKd 1 1 1\nmap_Kd %s\n" % (name, texture.encode())


def without_comment(argument: bytes) -> bytes:
    """A # within a word is part of a name, as in "Material #25"."""
    return re.split(rb"[ \t]#(?:[ \t]|$)", argument, maxsplit=1)[0].strip()
