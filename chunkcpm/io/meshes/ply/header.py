"""The header of a PLY file."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from chunkcpm.io.parsing.guards import FormatError, cut_off, require_within_limit
from chunkcpm.io.parsing.references import decode_name

TYPE_NAMES = {
    "i1": "char",
    "u1": "uchar",
    "i2": "short",
    "u2": "ushort",
    "i4": "int",
    "u4": "uint",
    "f4": "float",
    "f8": "double",
}
_TYPES = {name: code for code, name in TYPE_NAMES.items()} | {
    np.dtype(code).name: code for code in (*TYPE_NAMES, "i8", "u8")
}
_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_TEXTURE_FILE = re.compile(rb"\bcomment[ \t]+TextureFile[ \t]+([^\r\n]*[^\s])", re.IGNORECASE)


class Property(NamedTuple):
    name: str
    dtype: np.dtype[Any]
    length_dtype: np.dtype[Any] | None
    """None unless it is a list."""


class Element(NamedTuple):
    name: str
    rows: int
    properties: list[Property]


@dataclass(frozen=True)
class Header:
    byte_order: str
    """"=" for text."""
    elements: list[Element]
    texture_files: list[re.Match[bytes]]
    last_line: int
    """Where `end_header` starts."""
    end: int


def read_header(data: bytes) -> Header:
    if data.lstrip()[:3].lower() != b"ply":
        raise FormatError('does not start with "ply": check that it is a PLY file')
    last = re.search(rb"(?<=[\r\n])[ \t]*end_header[ \t]*(\r\n|\n|\r)", data)
    if last is None:
        raise cut_off()
    order, elements = "", []
    for line in data[: last.start()].splitlines():
        match decode_name(line).split():
            case ["format", encoding, *_] if encoding in _BYTE_ORDERS:
                order = _BYTE_ORDERS[encoding]
            case ["element", name, count] if count.isdecimal() and order:
                require_within_limit(int(count), "vertices" if name == "vertex" else "faces")
                elements.append(Element(name, int(count), []))
            case ["property", "list", length, kind, name] if elements and length in _TYPES and kind in _TYPES:
                dtypes = np.dtype(order + _TYPES[kind]), np.dtype(order + _TYPES[length])
                elements[-1].properties.append(Property(name, *dtypes))
            case ["property", kind, first, *rest] if elements and kind in _TYPES:
                elements[-1].properties.append(
                    Property(" ".join([first, *rest]), np.dtype(order + _TYPES[kind]), None)
                )
            case ["format" | "element" | "property", *_]:
                raise FormatError(
                    f'has a header line that makes no sense ("{decode_name(line[:60])}"): mend it'
                )
    # In binary, a line feed after a lone carriage return is already data.
    is_split = last[1] == b"\r\n" and order != "=" and b"\r\n" not in data[: last.start()]
    files = list(_TEXTURE_FILE.finditer(data, 0, last.start()))
    return Header(order, elements, files, last.start(), last.end() - is_split)
