"""Working out how a CSV file is written, from its first lines."""

import csv
import re
from dataclasses import dataclass
from statistics import mode

from chunkcpm.io.parsing.guards import FormatError

MISSING: tuple[str, ...] = ("", "na", "nan", "-nan", "n/a", "#n/a", "null", "none", "-", "--", ".", "?")
MISSING += ("nan(ind)", "-nan(ind)", "nan(snan)", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind")
WHITESPACE = " "
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
_FAILED_FORMULA = re.compile(r"#([A-Z/0]+[!?]|N/A)")
# Atomic groups stand for possessive repeats here, which match wrongly before Python 3.11.5.
_RECORD = re.compile(r'(?>(?:(?<![^,;\t| \r\n])"(?>(?:[^"]|"")*)"(?![^,;\t| \r\n])|[^\r\n])+)')
"""A line, and the next ones too while a quoted cell goes on."""
_SYMBOL = (
    r"([kcmunMGh]|[\x80-\xff]{1,2})?(m|s|g|K|Pa|V|A|T|Hz|N|J|W|l|L|mol|rad|bar)|[\x80-\xff]{1,2}[CF]?|%|1"
)
_WORD = (
    r"(?i:deg\w*|(milli|micro|centi|kilo)?(met(er|re)|second|volt)s?|ratio|count|unit\w*|a\.?u\.?|px|pixels?)"
)
_UNIT = re.compile(rf"[\[(].*[\])]|(?>(({_SYMBOL}|{_WORD})(\^?-?\d|[\x80-\xff]{{1,2}})?([/*. ]|$))+)")
_SAMPLED_BYTES = 1 << 22


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    width: int
    header: list[str] | None
    start: int
    """Where the first row of values starts; titles, comments and the header come before it."""


def sniff(text: str, rows: int) -> Dialect:
    """Work out how a table is written. `rows` is how many it should have."""
    lines = [line for line in _RECORD.finditer(text[:_SAMPLED_BYTES]) if line[0].strip()][:1000]
    sample = [line[0] for line in lines if not _is_comment(line[0])]
    if not sample:
        raise FormatError("has no rows: give one row per vertex")
    probes = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in sample[len(sample) // 2 :]]
    marks = ("\t", ";", "|", ",", WHITESPACE)
    delimiter = next((mark for mark in marks if 2 * sum(mark in line for line in probes) > len(probes)), ",")
    cells = [_split(line[0][_is_comment(line[0]) :], delimiter) for line in lines]
    width = mode(map(len, cells[len(cells) // 2 :]))
    is_values = [len(row) == width and _has_values(row) for row in cells]
    first = next((n for n, line in enumerate(lines) if is_values[n] and not _is_comment(line[0])), None)
    if first is None:
        raise FormatError("has no rows of numbers: give one row per vertex")
    # pandas names columns by number unless it is told otherwise.
    numbered = [cell for cell in cells[first] if cell]
    if (
        numbered == [str(n) for n in range(len(numbered))]
        and _count_lines(text[lines[first].start() :]) == rows + 1
    ):
        return Dialect(delimiter, width, cells[first], lines[first + 1].start())
    # Rows with every value missing may come between the header and the first number.
    named = next(
        (n for n in reversed(range(first)) if any(cell.lower() not in MISSING for cell in cells[n])), -1
    )
    start = lines[named + 1].start()
    if named > 0 and _is_units_under(cells[named], cells[named - 1]):
        named -= 1
    elif named >= 0 and _is_units_under(cells[named + 1], cells[named], may_be_numbers=True):
        # A unit such as "1" or "-" could be a value, so the count of rows decides.
        start = lines[named + 2].start() if _count_lines(text[start:]) == rows + 1 else start
    is_comment = named >= 0 and width == 1 and _is_comment(lines[named][0])
    header = cells[named] if named >= 0 and len(cells[named]) == width and not is_comment else None
    if delimiter == "," and not header and width == 2 and all(re.fullmatch(r"-?\d+,\d+", p) for p in probes):
        raise FormatError(
            f'has rows like "{probes[0][:40]}", which may be one number or two: '
            "use decimal points, or name both columns in a first line"
        )
    return Dialect(delimiter, width, header, start)


def _is_units_under(cells: list[str], names: list[str], may_be_numbers: bool = False) -> bool:
    """Say whether a row gives the units of the names above it. Most of what it says must be a known unit."""
    given = [cell for cell in cells if cell.lower() not in MISSING]
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in given)
    is_known = units == len(given) if may_be_numbers else 2 * units >= len(given)
    return is_known and len(cells) == len(names) and sum(map(bool, names)) >= len(given)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        line = line.strip()
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _is_comment(line: str) -> bool:
    return line.startswith("#") and not _FAILED_FORMULA.match(line)


def _has_values(cells: list[str]) -> bool:
    return any(_NUMBER.fullmatch(cell) or _FAILED_FORMULA.fullmatch(cell) for cell in cells)


def _count_lines(text: str) -> int:
    return sum(not line.isspace() for line in _RECORD.findall(text))
