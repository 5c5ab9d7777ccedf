"""UDIM: a texture in several images, one for each unit square of UV."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from chunkcpm.io.parsing.references import find_folders, spellings

Tile = tuple[int, int]
"""The u and v of its corner."""

_TOKEN = re.compile(
    r"(?P<udim>[<{\[]udim[>}\]]|%\(udim\)d|\$\{?udim\}?|_mapid_|%04d|#{4}|\budim\b)"
    r"|(?P<uv><uvtile>|u<u>_v<v>|<u>_<v>)",
    re.IGNORECASE,
)
_FIRST_TILE = re.compile(
    r"(?P<udim>(?<!\d)1\d{3}(?!\d))|(?P<uv>(?<![a-z])u\d{1,2}_v\d{1,2}(?!\d))", re.IGNORECASE
)


@dataclass(frozen=True)
class TileSet:
    stem: str
    marker: str
    """What stands for the tile in the name that was given: a token, or one tile's own number."""
    files: dict[Tile, Path]
    markers: dict[Tile, str]
    named: Tile | None = None
    """The tile whose own name was given."""

    @classmethod
    def for_token(cls, name: str | bytes, folder: Path) -> "TileSet | None":
        for spelling in spellings(name):
            parent, _, leaf = spelling.rpartition("/")
            if token := _TOKEN.search(leaf):
                for place in find_folders(parent, folder):
                    if tiles := cls._find(place, token):
                        return tiles
        return None

    @classmethod
    def around(cls, file: Path) -> "TileSet | None":
        """The tiles beside a file whose name may be that of one."""
        numbers = list(_FIRST_TILE.finditer(file.name))
        tiles = cls._find(file.parent, numbers[-1]) if numbers else None
        if tiles is None or len(tiles.files) < 2:
            return None
        return replace(tiles, named=next((tile for tile, path in tiles.files.items() if path == file), None))

    @classmethod
    def _find(cls, folder: Path, marker: re.Match[str]) -> "TileSet | None":
        before, after = marker.string[: marker.start()], marker.string[marker.end() :]
        number = r"(1\d{3})" if marker["udim"] else r"(u?(\d{1,2})_v?(\d{1,2}))"
        pattern = re.compile(re.escape(before) + number + re.escape(after), re.IGNORECASE)
        found = {path: match for path in sorted(folder.iterdir()) if (match := pattern.fullmatch(path.name))}
        if marker["udim"]:
            tiles = [divmod(int(match[1]) - 1001, 10)[::-1] for match in found.values()]
        else:
            # Mudbox counts from 1 and ZBrush from 0, which a lower-case <u> asks for.
            pairs = [(int(match[2]), int(match[3])) for match in found.values()]
            first = 0 if "<u>" in marker[0] or any(0 in pair for pair in pairs) else 1
            tiles = [(u - first, v - first) for u, v in pairs]
        if not found:
            return None
        markers = {tile: match[1] for tile, match in zip(tiles, found.values(), strict=True)}
        return cls(before.rstrip("._- ") or "tile", marker[0], dict(zip(tiles, found, strict=True)), markers)
