"""CSV and its relatives. Cells that are not filtered come back as they were written."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from chunkcpm.io.meshes.model import Model
from chunkcpm.io.parsing.guards import FormatError, one_line
from chunkcpm.io.parsing.references import decode_name
from chunkcpm.io.parsing.text import Text
from chunkcpm.io.tables.columns import Fields, single_columns, unique_name
from chunkcpm.io.tables.dialect import MISSING, WHITESPACE, Dialect, sniff
from chunkcpm.io.tables.order import NO_ROW, find_order, is_counter, is_position, only_counts
from chunkcpm.io.tables.source import Source, Wanted
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan

_WHOLE_WITH_THOUSANDS = r"-?[1-9]\d{0,2}(,\d{3})?"
_DRESSED_NUMBER = r"[-+($]*\d[\d.,' \x80-\xff]*[-)%]?"
"""Numbers as a spreadsheet shows them: (1.5), 1.5-, 1 200,5 or 15%."""
_BYTES_AS_TEXT = "latin-1"
"""Takes any byte there and back, so the file's code page need not be known."""


@dataclass(kw_only=True)
class DelimitedTable(Source):
    text: Text
    dialect: Dialect
    cells: pd.DataFrame
    vertex_rows: NDArray[np.int64]
    positions: dict[str, int]
    has_decimal_commas: bool

    def rewrites(self, suffix: str) -> bool:
        return suffix == self.path.suffix.lower()

    def rewrite(self, destination: Destination, filtered: Filtered) -> Plan:
        def write(stream: BinaryIO) -> None:
            cells = self.cells.copy()
            for name, values in filtered.changes.items():
                changed = ~np.isnan(values)
                words = values[changed].astype(str)
                words = np.strings.replace(words, ".", ",") if self.has_decimal_commas else words
                cells.iloc[self.vertex_rows[changed], self.positions[name]] = words
            newline = self.text.newline.decode()
            body = cells.to_csv(sep=self.dialect.delimiter, header=False, index=False, lineterminator=newline)
            stream.write(self.text.stored(self.text.data[: self.dialect.start] + body.encode(_BYTES_AS_TEXT)))

        return {destination.path: write}


def read_table(path: Path, wanted: Wanted) -> DelimitedTable:
    text = Text.read(path)
    content = text.data.decode(_BYTES_AS_TEXT).rstrip("\x1a\0")
    dialect = sniff(content, wanted.rows)
    cells = pd.read_csv(
        io.StringIO(content[dialect.start :]),
        sep=r"\s+" if dialect.delimiter == WHITESPACE else dialect.delimiter,
        header=None,
        dtype=object,
        na_filter=False,
    ).fillna("")
    words = cells.apply(lambda column: column.str.strip(" \t\xc2\xa0"))
    vertex_rows = _choose_rows(words, wanted.rows)
    words = words.iloc[vertex_rows]
    names = [decode_name(name.encode(_BYTES_AS_TEXT)).strip() for name in dialect.header or []]
    fields: Fields = {}
    positions, faults, has_decimal_commas = {}, {}, False
    for position in range(words.shape[1]):
        is_named = position < len(names) and (
            names[position] or position == 0
        )  # pandas leaves its index bare.
        name = unique_name(names[position] if is_named else f"column_{position}", fields)
        try:
            numbers = _numbers(words[position], name)
        except FormatError as fault:
            numbers, faults[name] = None, str(fault)
        if numbers is not None:
            fields[name], positions[name] = numbers, position
            has_decimal_commas |= words[position].str.contains(",").any()
    if not faults and fields and all(only_counts(*column) for column in fields.items()):
        for name in fields:
            faults[name] = (
                f'has no numbers but those in column "{name}", which count its rows: add the values'
            )
    preferred = tuple(name for name in fields if not (is_counter(name) or is_position(name)))
    notes: list[str] = []
    warnings: list[str] = []
    if len(fields) > 1 and (order := find_order(fields, wanted.rows, wanted.places)):
        fields = {
            name: np.where(order.rows == NO_ROW, np.nan, own[order.rows]) for name, own in fields.items()
        }
        vertex_rows = vertex_rows[order.rows]
        (warnings if order.is_doubtful else notes).append(one_line(f"{path}: {order.remark}"))
    return DelimitedTable(
        path=path,
        fields=fields,
        preferred=preferred or tuple(name for name in fields if not is_counter(name)) or tuple(fields),
        notes=notes,
        warnings=warnings,
        faults=faults,
        text=text,
        dialect=dialect,
        cells=cells,
        vertex_rows=vertex_rows,
        positions=positions,
        has_decimal_commas=has_decimal_commas,
    )


def export(model: Model, destination: Destination, filtered: Filtered) -> Plan:
    def write(stream: BinaryIO) -> None:
        table = pd.DataFrame(dict(single_columns(filtered.fields)))
        separator = "," if destination.suffix == ".csv" else "\t"
        stream.write(table.to_csv(sep=separator, index=False, na_rep="nan", lineterminator="\n").encode())

    return {destination.path: write}


def _choose_rows(words: pd.DataFrame, wanted: int) -> NDArray[np.int64]:
    """Return the rows that are vertices. Empty ones count if they are needed, and are otherwise leftovers."""
    is_filled = (words != "").any(axis=1).to_numpy()
    if len(words) >= wanted and not is_filled[wanted:].any():
        return np.arange(wanted)
    return np.flatnonzero(is_filled)


def _numbers(words: pd.Series, name: str) -> NDArray[Any] | None:
    """Return a column's numbers, or None if it is text."""
    is_missing = words.str.lower().isin(MISSING).to_numpy()
    given = words[~is_missing]
    if given.str.contains(",").any() and given.str.fullmatch(_WHOLE_WITH_THOUSANDS).all():
        raise FormatError(
            f'has commas in column "{name}" that may mark thousands or decimals: use plain numbers'
        )
    plain = words.str.replace(",", ".").str.replace("\xe2\x88\x92", "-")  # The minus sign, in UTF-8.
    numbers = pd.to_numeric(plain.mask(is_missing), errors="coerce").to_numpy(np.float64)
    is_bad = np.isnan(numbers) & ~is_missing
    if len(given) and not is_bad.any():
        return numbers
    if 2 * is_bad.sum() >= len(given) and 2 * given.str.fullmatch(_DRESSED_NUMBER).sum() <= len(given):
        return None
    row = int(np.argmax(is_bad))
    word = decode_name(words.iloc[row][:40].encode(_BYTES_AS_TEXT))
    raise FormatError(f'has "{word}" in row {row + 1} of column "{name}": write a plain number, or nothing')
