"""Finding the file that another file names, as its author meant it. Only local files are ever found."""

import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from chunkcpm.io.parsing.guards import Fault

_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)
# A name's bytes do not say their code page, but only the right one spells a file that exists.
_CODE_PAGES = ("utf-8", "cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp949", "cp850", "mac_roman")


def decode_name(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")


def spellings(name: str | bytes) -> list[str]:
    """Allows for quotes, backslashes and code pages. A URL has none."""
    decoded = [name] if isinstance(name, str) else [name.decode(page, "replace") for page in _CODE_PAGES]
    written = dict.fromkeys(spelling.strip().strip('"').replace("\\", "/") for spelling in decoded)
    return [
        spelling for spelling in written if not _URL.match(spelling) or spelling.lower().startswith("file:")
    ]


def find_file(name: str | bytes, folder: Path) -> Path | None:
    places = (place for spelling in spellings(name) for place in _places(spelling, folder))
    return next((place for place in places if place.is_file()), None)


def find_folders(spelling: str, folder: Path) -> list[Path]:
    return [place for place in (*_places(spelling, folder), folder) if place.is_dir()]


def describe_missing(
    name: str | bytes, cure: str = "put the file beside it, or give --texture or --data"
) -> Fault:
    """Say what is wrong with naming a file that `find_file` did not find."""
    text = name if isinstance(name, str) else decode_name(name)
    cause = "is a URL, and those are never fetched" if _URL.match(text) else "is missing"
    return Fault(f"names {text[:200]}, which {cause}", cure)


def _places(spelling: str, folder: Path) -> Iterator[Path]:
    """Allows for letter case, and for a path on the author's machine."""
    parts = [part for part in spelling.split("/") if part]
    # "//host/share" would open a connection on Windows.
    starts = [(Path("/"), parts)] if re.match("/[^/]", spelling) else []
    starts += [(folder, parts[skipped:]) for skipped in range(len(parts))]
    return (found for start, rest in starts if (found := _follow(start, rest)))


def _follow(place: Path, parts: list[str]) -> Path | None:
    try:
        for part in parts:
            if ":" in part or not (place / part).exists():
                matches = [entry for entry in place.iterdir() if _folded(entry.name) == _folded(part)]
                if len(matches) != 1:
                    return None
                part = matches[0].name
            place = place / part
        return place if place.exists() else None
    except (OSError, ValueError):
        return None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
