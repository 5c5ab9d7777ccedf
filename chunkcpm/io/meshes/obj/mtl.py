"""Material libraries: the maps that they name, and the same text with other names."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from chunkcpm.io.meshes.maps import COLOUR, SLOTS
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

    @property
    def band(self) -> int | None:
        """The band that `-imfchan` chooses."""
        return {b"r": 0, b"g": 1, b"b": 2}.get(self.options.get(b"imfchan", [b""])[0])

    def is_of(self, name: str) -> bool:
        return self.keyword in _keywords(name)

    def pair(self, option: bytes, default: float) -> list[float]:
        """The u and v of `-s` or `-o`."""
        return [*map(float, self.options.get(option, [])), default, default][:2]


class Library:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = Text.read(path)
        self.maps: list[Map] = []
        self.materials: dict[bytes, int] = {}
        """Where the name of each ends."""
        if b"\0" in self.text.data.rstrip(b"\0"):
            raise FormatError("is not text: export the model again")
        material = b""
        for statement in _STATEMENT.finditer(self.text.data):
            keyword = statement[1].lower()
            if keyword == b"newmtl":
                material = without_comment(statement[2])
                self.materials[material] = statement.end()
            else:
                self.maps.append(self._read_map(material, keyword, *statement.span(2)))

    def chosen(self, name: str) -> dict[bytes, Map | None]:
        """Return that map of each material. `map_Ka` is the occlusion, unless it repeats the colour."""
        stated = {(map_.material, map_.keyword): map_ for map_ in self.maps}
        colours = {
            material: stated.get((material, b"map_kd"))
            for material in (*self.materials, *(m for m, _ in stated))
        }
        if name == COLOUR:
            return colours
        found: dict[bytes, Map | None] = dict.fromkeys(colours)
        for material, colour in colours.items():
            for keyword in reversed(_keywords(name)):
                map_ = stated.get((material, keyword))
                if map_ and not (keyword == b"map_ka" and colour and colour.texture == map_.texture):
                    found[material] = map_
        return found

    def rewritten(
        self, rename: Callable[[Map], str | None], textured: list[bytes], statement: bytes
    ) -> bytes:
        """With each map under its new name, and with `statement` added to the materials in `textured`."""
        edits = [(*map_.span, name.encode()) for map_ in self.maps if (name := rename(map_))]
        line = self.text.newline + statement
        edits += [(end, end, line) for name, end in self.materials.items() if name in textured]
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


def map_statement(name: str, texture: str) -> bytes:
    return b"%s %s" % (SLOTS[name].mtl[0], texture.encode())


def new_material(name: bytes, texture: str, map_name: str = COLOUR) -> bytes:
    return b"newmtl %s\nKd 1 1 1\n%s\n" % (name, map_statement(map_name, texture))


def _keywords(name: str) -> list[bytes]:
    return [keyword.lower() for keyword in SLOTS[name].mtl]


def without_comment(argument: bytes) -> bytes:
    """A # within a word is part of a name, as in "Material #25"."""
    return re.split(rb"[ \t]#(?:[ \t]|$)", argument, maxsplit=1)[0].strip()
