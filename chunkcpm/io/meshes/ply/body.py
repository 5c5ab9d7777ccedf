"""The elements of a PLY file, in text or in either byte order."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.meshes import records
from chunkcpm.io.meshes.ply.header import Element, Header, Property
from chunkcpm.io.meshes.polygons import ranges
from chunkcpm.io.parsing.guards import FormatError, cut_off
from chunkcpm.io.parsing.text import Offsets, as_array, read_numbers


class Body:
    """A place in it is a byte of a binary file, or a word of a text."""

    def __init__(self, data: bytes, header: Header) -> None:
        self._data, self._order = data, header.byte_order
        self._words = read_numbers(data, header.end) if header.byte_order == "=" else None
        self._places: dict[tuple[str, str], tuple[Property, Offsets | range]] = {}
        self._ends: dict[str, int] = {}
        at = 0 if self._words else header.end
        for element in header.elements:
            at = self._ends[element.name] = self._locate(element, at)
        if self._words and at < len(self._words.values):
            raise FormatError(
                "has more numbers than its header declares: mend the header, or export it again"
            )

    def names(self, element: str, lists: bool = False) -> list[str]:
        found = [property_ for (owner, _), (property_, _) in self._places.items() if owner == element]
        return [property_.name for property_ in found if (property_.length_dtype is not None) == lists]

    def scalars(self, element: str, name: str) -> NDArray[Any]:
        """In the declared type."""
        values = self.precise_scalars(element, name)
        return records.typed(values, self._places[element, name][0].dtype) if self._words else values

    def precise_scalars(self, element: str, name: str) -> NDArray[Any]:
        """With every digit of a text, which may be more than its declared type holds."""
        property_, places = self._find(element, name)
        return self._take(places, property_.dtype)

    def lists(self, element: str, name: str) -> tuple[NDArray[Any], NDArray[np.int64]]:
        """All items in one array, and the length of each list."""
        property_, items, lengths = self._items(element, name)
        return self._take(items, property_.dtype), lengths

    def replaced(self, element: str, columns: dict[str, tuple[NDArray[Any], NDArray[np.bool_]]]) -> bytes:
        """Return the whole file, with these properties of an element replaced where they are marked."""
        changes = [(self._find(element, name)[1][at], values[at]) for name, (values, at) in columns.items()]
        return self._with(changes)

    def replaced_items(self, element: str, name: str, at: NDArray[np.bool_], values: NDArray[Any]) -> bytes:
        """Return the whole file, with values in place of the marked items of a property's lists."""
        property_, items, _ = self._items(element, name)
        if property_.dtype.kind in "iu" and values.max(initial=0) > np.iinfo(property_.dtype).max:
            raise FormatError(f"has too narrow a type for new {name}: write it as .obj")
        return self._with([(items[at], values.astype(property_.dtype.newbyteorder("=")))])

    def with_copies(self, element: str, rows: NDArray[np.int64]) -> bytes:
        """Return the whole file, with copies of rows after an element's last, and the old header."""
        first = next(name for owner, name in self._places if owner == element)
        bounds = np.append(self._find(element, first)[1], self._ends[element])
        if self._words:
            bounds = np.append(self._words.starts, len(self._data))[bounds]
        copies = as_array(self._data)[ranges(bounds[rows], np.diff(bounds)[rows])]
        return self._data[: bounds[-1]] + copies.tobytes() + self._data[bounds[-1] :]

    def _items(self, element: str, name: str) -> tuple[Property, Offsets, NDArray[np.int64]]:
        property_, places = self._find(element, name)
        assert property_.length_dtype is not None
        lengths = self._take(places, property_.length_dtype).astype(np.int64)
        first = places + self._width(property_.length_dtype)
        return property_, ranges(first, lengths, self._width(property_.dtype)), lengths

    def _with(self, changes: list[tuple[Offsets, NDArray[Any]]]) -> bytes:
        if not any(len(places) for places, _ in changes):
            return self._data
        if self._words:
            starts = self._words.starts
            return records.replace_text(self._data, [(starts[places], values) for places, values in changes])
        return records.replace_binary(self._data, changes, self._order)

    def _locate(self, element: Element, start: int) -> int:
        units = self._words.values if self._words else as_array(self._data)
        widths = [(self._width(part.length_dtype), self._width(part.dtype)) for part in element.properties]
        columns: list[Offsets | range]
        if any(length for length, _ in widths):
            offsets, end = records.walk_records(units, start, element.rows, widths, self._order == ">")
            columns = list(offsets.T)
        else:
            *firsts, stride = np.cumsum([0] + [item for _, item in widths]).tolist()
            end = start + element.rows * stride
            columns = [range(start + first, end, stride) for first in firsts]
        if end > len(units):
            raise cut_off()
        for property_, places in zip(element.properties, columns, strict=True):
            self._places.setdefault((element.name, property_.name), (property_, places))
        return end

    def _find(self, element: str, name: str) -> tuple[Property, Offsets]:
        property_, places = self._places[element, name]
        return property_, np.arange(places.start, places.stop, places.step) if isinstance(
            places, range
        ) else places

    def _width(self, dtype: np.dtype[Any] | None) -> int:
        return 0 if dtype is None else 1 if self._words else dtype.itemsize

    def _take(self, places: Offsets, dtype: np.dtype[Any]) -> NDArray[Any]:
        return self._words.values[places] if self._words else records.take_binary(self._data, places, dtype)
