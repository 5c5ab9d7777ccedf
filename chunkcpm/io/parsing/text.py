"""Numbers in text: reading them fast, and replacing some while every other byte stays."""

import codecs
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chunkcpm.compiled import compiled, inlined
from chunkcpm.io.parsing.guards import FormatError, cut_off

Bytes = NDArray[np.uint8]
Offsets = NDArray[np.int64]

SPACE, PLUS, MINUS, POINT, ZERO, NINE = b" +-.09"
_E, _N, _A, _I, _F, _Q, _S = b"enaifqs"
_BRACKET, _HASH = b"(#"
_LOWER_CASE = 0x20
_POWERS_OF_TEN = np.array([float(f"1e{exponent}") for exponent in range(309)])
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: None,
}


@dataclass(frozen=True)
class Text:
    """A file's bytes with ASCII as ASCII, and what it takes to store them as the file did."""

    data: bytes
    mark: bytes = b""
    wide_encoding: str | None = None

    @classmethod
    def read(cls, path: Path) -> "Text":
        data = path.read_bytes()
        mark = next((mark for mark in _MARKS if data.startswith(mark)), b"")
        encoding = _MARKS[mark] if mark else _unmarked_encoding(data)
        data = data[len(mark) :]
        return cls(data.decode(encoding).encode() if encoding else data, mark, encoding)

    @property
    def newline(self) -> bytes:
        return b"\r\n" if b"\r\n" in self.data[:4096] else b"\n"

    def stored(self, data: bytes) -> bytes:
        return self.mark + (data.decode().encode(self.wide_encoding) if self.wide_encoding else data)


class Numbers(NamedTuple):
    values: NDArray[np.float64]
    starts: Offsets
    end: int


def as_array(data: bytes) -> Bytes:
    return np.frombuffer(data, np.uint8)


def read_numbers(data: bytes, start: int = 0, count: int | None = None) -> Numbers:
    """The next `count` words from `start`, or all that are left."""
    found = _count_words(as_array(data), start, len(data) if count is None else min(count, len(data)))
    if count is not None and found != count:
        raise cut_off()
    numbers = Numbers(np.empty(found), np.empty(found, np.int64), start)
    end, is_complete = _scan_words(as_array(data), start, numbers.values, numbers.starts)
    if not is_complete:
        raise bad_line(data, end, "has a word where a number belongs")
    return numbers._replace(end=end)


def bad_line(data: bytes, offset: int, fault: str) -> FormatError:
    start = max(data.rfind(b"\n", 0, offset), data.rfind(b"\r", 0, offset)) + 1
    number = (data.count(b"\n", 0, start) or data.count(b"\r", 0, start)) + 1
    line = (data[start : start + 60].splitlines() or [b""])[0].decode(errors="replace")
    return FormatError(f'{fault} in line {number} ("{line}"): mend that line, or export the file again')


def replace_words(data: bytes, starts: Offsets, values: NDArray[Any]) -> bytes:
    """Put each value, in the shortest form that keeps its precision, in place of the word at its start."""
    order = np.argsort(starts, kind="stable")
    words = values[order].astype("S")
    letters = words.view(np.uint8).reshape(len(words), words.itemsize)
    return _splice(as_array(data), starts[order], letters).tobytes()


def edited(data: bytes, edits: list[tuple[int, int, bytes]]) -> list[bytes | memoryview]:
    """The pieces of `data` with each (start, end) replaced."""
    pieces: list[bytes | memoryview] = []
    at = 0
    for start, end, replacement in sorted(edits):
        pieces += [memoryview(data)[at:start], replacement]
        at = end
    return [*pieces, memoryview(data)[at:]]


def format_rows(template: str, rows: NDArray[Any]) -> bytes:
    """One `template % row` for each row, in blocks, so that the loop over rows runs in C."""
    blocks = (rows[start : start + 65_536] for start in range(0, len(rows), 65_536))
    return b"".join((template * len(block) % tuple(block.ravel().tolist())).encode() for block in blocks)


def _unmarked_encoding(data: bytes) -> str | None:
    zeros = tuple(byte == 0 for byte in data[:4])
    return {(False, True, False, True): "utf-16-le", (True, False, True, False): "utf-16-be"}.get(zeros)  # type: ignore[arg-type]


@compiled
def scan_number(text: Bytes, start: int) -> tuple[float, int]:
    """The number at `start` and its end, which is `start` if there is none."""
    sign, at = _scan_sign(text, start)
    if _spells(text, at, _N, _A, _N):
        return np.nan, _end_of_word(text, at) if at + 3 < len(text) and text[at + 3] == _BRACKET else at + 3
    if _spells(text, at, _I, _N, _F):
        return sign * np.inf, _end_of_word(text, at) if _spells(text, at + 3, _I, _N, _I) else at + 3
    if spells_windows_nan(text, at):
        return sign * np.inf if _spells(text, at + 3, _I, _N, _F) else np.nan, _end_of_word(text, at)
    mantissa = exponent = digits = 0
    in_fraction = False
    while at < len(text):
        if ZERO <= text[at] <= NINE:
            digits += 1
            if mantissa < 10**17:
                mantissa = 10 * mantissa + (text[at] - ZERO)
                exponent -= in_fraction
            else:
                exponent += not in_fraction
        elif text[at] == POINT and not in_fraction:
            in_fraction = True
        else:
            break
        at += 1
    if digits == 0:
        return np.nan, start
    if at < len(text) and text[at] | _LOWER_CASE == _E:
        power, end = scan_integer(text, at + 1)
        if end > at + 1:
            exponent, at = exponent + power, end
    scale = _POWERS_OF_TEN[min(abs(exponent), 308)]
    return sign * (mantissa * scale if exponent > 0 else mantissa / scale), at


@inlined
def scan_integer(text: Bytes, start: int) -> tuple[int, int]:
    sign, first = _scan_sign(text, start)
    value, at = 0, first
    while at < len(text) and ZERO <= text[at] <= NINE:
        value = min(10 * value + (text[at] - ZERO), 2**31 - 1)
        at += 1
    return sign * value, at if at > first else start


@inlined
def spells_windows_nan(text: Bytes, at: int) -> bool:
    """1.#IND, 1.#QNAN, 1.#SNAN or 1.#INF, as older programs for Windows print them."""
    if at + 3 >= len(text) or text[at] != ZERO + 1 or text[at + 1] != POINT or text[at + 2] != _HASH:
        return False
    return (text[at + 3] | _LOWER_CASE) in (_I, _Q, _S)


@inlined
def _end_of_word(text: Bytes, at: int) -> int:
    while at < len(text) and text[at] > SPACE:
        at += 1
    return at


@inlined
def _scan_sign(text: Bytes, at: int) -> tuple[int, int]:
    if at < len(text) and (text[at] == MINUS or text[at] == PLUS):
        return -1 if text[at] == MINUS else 1, at + 1
    return 1, at


@inlined
def _spells(text: Bytes, at: int, first: int, second: int, third: int) -> bool:
    return (
        at + 2 < len(text)
        and text[at] | _LOWER_CASE == first
        and text[at + 1] | _LOWER_CASE == second
        and text[at + 2] | _LOWER_CASE == third
    )


@compiled
def _count_words(text: Bytes, start: int, most: int) -> int:
    count, in_word = 0, False
    for at in range(start, len(text)):
        if count >= most:
            break
        count += text[at] > SPACE and not in_word
        in_word = text[at] > SPACE
    return count


@compiled
def _scan_words(text: Bytes, at: int, values: NDArray[np.float64], starts: Offsets) -> tuple[int, bool]:
    for word in range(len(values)):
        while text[at] <= SPACE:
            at += 1
        starts[word] = at
        values[word], at = scan_number(text, at)
        if at < len(text) and text[at] > SPACE:
            return at, False
    return at, True


@compiled
def _splice(text: Bytes, starts: Offsets, words: Bytes) -> Bytes:
    result = np.empty(len(text) + np.count_nonzero(words), np.uint8)
    read = written = 0
    for word in range(len(starts) + 1):
        for at in range(read, starts[word] if word < len(starts) else len(text)):
            result[written] = text[at]
            written += 1
        if word < len(starts):
            read = scan_number(text, starts[word])[1]
            for letter in words[word]:
                if letter:
                    result[written] = letter
                    written += 1
    return result[:written]
