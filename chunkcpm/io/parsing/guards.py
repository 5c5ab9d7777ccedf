"""Limits on what a file may claim, and one-line errors for whatever a damaged file does to a parser."""

import importlib
import logging
import os
import shlex
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from chunkcpm.errors import ChunkcpmError, InputError

LIMITS = {
    "vertices": 500_000_000,
    "faces": 500_000_000,
    "values": 2_000_000_000,
    "pixels": 32_768**2,
    "voxels in one chunk": 1024**3,
}
# Deflate shrinks by 1,032 at best, and a byte holds eight pixels at most.
_BEST_COMPRESSION = 10_000
_ALWAYS_PLAUSIBLE = 1 << 24
_PACKAGES = {
    "draco": "DracoPy",
    "hdr": "OpenEXR imagecodecs",
    "http": "aiohttp requests",
    "netcdf": "netCDF4",
    "neuro": "nibabel",
    "s3": "s3fs",
    "tiff": "imagecodecs",
}
"""What each of the extras installs."""
_output_lock = threading.Lock()


class FormatError(Exception):
    """What is wrong with the file being parsed, as the end of a sentence that starts with its name."""


class Fault(NamedTuple):
    """What is wrong with a part of a file. It becomes an error only if that part is needed."""

    cause: str
    """The end of a sentence that starts with the file's name."""
    cure: str

    def __str__(self) -> str:
        return f"{self.cause}: {self.cure}"


def cut_off() -> FormatError:
    return FormatError("is cut off: copy or export it again")


def require_within_limit(count: int, what: str) -> None:
    if not 0 <= count <= LIMITS[what]:
        raise FormatError(
            f"claims {count:,} {what}, and the limit is {LIMITS[what]:,}: split it, or export it again"
        )


def require_plausible(count: int, what: str, file_bytes: int) -> None:
    """Refuse a count that a compressed file of this size cannot hold."""
    require_within_limit(count, what)
    if count > max(_ALWAYS_PLAUSIBLE, _BEST_COMPRESSION * file_bytes):
        raise FormatError(f"claims {count:,} {what} in {file_bytes:,} bytes: copy or export it again")


def require_file(path: Path) -> None:
    if not path.exists():
        raise InputError(f"{path} does not exist: check the name")
    if not path.is_file():
        raise InputError(f"{path} is not a file: name the file itself")
    if path.stat().st_size == 0:
        raise InputError(f"{path} is empty: copy or export it again")


@contextmanager
def parsing(name: Path | str) -> Iterator[None]:
    """Turn any failure inside into one line that names the file."""
    try:
        with np.errstate(all="ignore"):  # Values that overflow are refused later, as not finite.
            yield
    except (ChunkcpmError, MemoryError):
        raise
    except FormatError as error:
        raise InputError(one_line(f"{name} {error}")) from None
    except PermissionError as error:
        raise InputError(f"{error.filename or name} may not be read: change its permissions") from None
    except Exception as error:  # Libraries raise every kind of error on damaged bytes.
        cause = f"{type(error).__name__}: {error}"[:160]
        raise InputError(one_line(f"{name} is damaged ({cause}): copy or export it again")) from error


@contextmanager
def quietly(logger_name: str) -> Iterator[None]:
    """Keep a library's remarks on a damaged file off the terminal: what matters comes as an error."""
    logger = logging.getLogger(logger_name)
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def silenced_output() -> Iterator[None]:
    """Keep a compiled library, which prints past Python, off the terminal."""
    with _output_lock, Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere):
        original = os.dup(2)
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(original, 2)
            os.close(original)


def one_line(message: str) -> str:
    """Blank the line breaks and terminal escapes that a name quoted from a file may hold."""
    return "".join(letter if letter.isprintable() else " " for letter in message)


def how_to_install(extra: str) -> str:
    """Return a command that adds an extra to the Python that is running, from any folder."""
    return f"{shlex.quote(sys.executable)} -m pip install {_PACKAGES[extra]}"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module that comes with an extra, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise FormatError(f"needs {module.partition('.')[0]}: {how_to_install(extra)}") from None
