"""The DataArray elements of a VTK XML file: as text, in base64 or appended, and perhaps compressed."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from itertools import pairwise
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numcodecs import LZ4
from numpy.typing import NDArray

from chunkcpm.io.meshes.records import typed
from chunkcpm.io.meshes.vtk.writing import XML_TYPES
from chunkcpm.io.parsing.guards import FormatError, cut_off, require_plausible
from chunkcpm.io.parsing.text import read_numbers

_APPENDED = re.compile(rb"<AppendedData([^>]*)>\s*_")
_BLOCK_BYTES = 1 << 16
# Each expands to a given size and no further. numcodecs puts that size before an LZ4 block; VTK does not.
_CODECS: dict[str, tuple[Callable[[bytes], bytes], Callable[[bytes, int], bytes]]] = {
    "vtkZLibDataCompressor": (
        zlib.compress,
        lambda block, size: zlib.decompressobj().decompress(block, size),
    ),
    "vtkLZMADataCompressor": (
        lzma.compress,
        lambda block, size: lzma.LZMADecompressor().decompress(block, size),
    ),
    "vtkLZ4DataCompressor": (
        lambda block: LZ4().encode(block)[4:],
        lambda block, size: LZ4().decode(size.to_bytes(4, "little") + block),
    ),
}


class XmlFile:
    def __init__(self, data: bytes) -> None:
        # Raw appended bytes are not XML, so the parser gets only what comes before them.
        appended = _APPENDED.search(data)
        head = data[: appended.start()] + b"</VTKFile>" if appended else data
        if b"<!ENTITY" in head:
            raise FormatError("defines XML entities, which VTK never writes: export it again")
        head = re.sub(rb"^\s*<\?xml[^>]*utf-(16|32)[^>]*>", b"", head, flags=re.IGNORECASE).lstrip()
        builder = ElementTree.TreeBuilder(insert_comments=True)
        self.root = ElementTree.fromstring(head, ElementTree.XMLParser(target=builder))
        self._size = len(data)
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._length_type = np.dtype(self._order + XML_TYPES[self.root.get("header_type", "UInt32")])
        self._codec = _CODECS[name] if (name := self.root.get("compressor")) else None
        self._is_raw = bool(appended and b"raw" in appended[1])
        self._blocks: dict[Element, bytes] = {}
        if appended:
            if (end := data.rfind(b"</AppendedData>")) < 0:
                raise cut_off()
            members = [element for element in self.root.iter() if element.get("format") == "appended"]
            ends = dict(pairwise([*sorted({int(member.attrib["offset"]) for member in members}), end]))
            for member in members:
                start = int(member.attrib["offset"])
                self._blocks[member] = data[appended.end() + start : min(appended.end() + ends[start], end)]

    def read(self, array: Element, keep_digits: bool = False) -> NDArray[Any]:
        dtype = self._dtype(array)
        if array.get("format") == "ascii":
            numbers = read_numbers(_own_text(array)).values
            return numbers if keep_digits else typed(numbers, dtype)
        stored = self._blocks[array] if array in self._blocks else _own_text(array)
        if not (array in self._blocks and self._is_raw):
            # The lengths and the values may be encoded apart, each with its own padding.
            stored = b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(stored.split()))))
        return np.frombuffer(self._unpack(stored), dtype).astype(dtype.newbyteorder("="))

    def replace(self, array: Element, values: NDArray[Any]) -> None:
        for stale_range in ("RangeMin", "RangeMax"):
            array.attrib.pop(stale_range, None)
        array[:] = [child for child in array if "RANGE" not in child.get("name", "")]
        for child in array:
            child.tail = None
        if array.get("format") == "ascii":
            array.text = " ".join(values.ravel().astype(str))
            return
        parts = self._pack(values.astype(self._dtype(array)).tobytes())
        stored = b"".join(parts if array in self._blocks and self._is_raw else map(base64.b64encode, parts))
        if array in self._blocks:
            self._blocks[array] = stored
        else:
            array.text = stored.decode()

    def to_bytes(self) -> bytes:
        offset = 0
        for array, block in self._blocks.items():
            array.set("offset", str(offset))
            offset += len(block)
        text = b'<?xml version="1.0"?>\n' + ElementTree.tostring(self.root, encoding="unicode").encode()
        if not self._blocks:
            return text + b"\n"
        opening = b'<AppendedData encoding="%s">\n_' % (b"raw" if self._is_raw else b"base64")
        closing = b"\n</AppendedData>\n</VTKFile>\n"
        return b"".join([text.removesuffix(b"</VTKFile>"), opening, *self._blocks.values(), closing])

    def _dtype(self, array: Element) -> np.dtype[Any]:
        kind = array.attrib["type"]
        return np.dtype(self._order + XML_TYPES["UInt8" if kind == "String" else kind])

    def _unpack(self, stored: bytes) -> bytes:
        width = self._length_type.itemsize
        first = int(np.frombuffer(stored, self._length_type, 1)[0])
        if first > len(stored) - width:
            raise cut_off()
        if self._codec is None:
            return stored[width : width + first]
        _, size, last_size, *lengths = np.frombuffer(stored, self._length_type, 3 + first).tolist()
        sizes = [size] * (first - 1) + [last_size or size] if first else []
        require_plausible(sum(sizes) // 8, "values", self._size)
        blocks, at = [], width * (3 + first)
        for length, size in zip(lengths, sizes, strict=True):
            blocks.append(self._codec[1](stored[at : at + length], max(size, 1)))
            at += length
        return b"".join(blocks)

    def _pack(self, raw: bytes) -> list[bytes]:
        if self._codec is None:
            return [np.array(len(raw), self._length_type).tobytes() + raw]
        blocks = [self._codec[0](raw[at : at + _BLOCK_BYTES]) for at in range(0, len(raw), _BLOCK_BYTES)]
        lengths = [len(blocks), _BLOCK_BYTES, len(raw) % _BLOCK_BYTES, *map(len, blocks)]
        return [np.array(lengths, self._length_type).tobytes(), b"".join(blocks)]


def _own_text(array: Element) -> bytes:
    return "".join([array.text or "", *(child.tail or "" for child in array)]).encode()
