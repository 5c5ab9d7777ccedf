"""How much memory there is, and how sizes are written."""

import ctypes
import numbers
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil
from dask.utils import parse_bytes

from chunkcpm.errors import InputError

Memory = int | float | str | None

MIB = 1 << 20
PROCESS_BYTES = 400 * MIB
"""An interpreter with the libraries loaded and the kernels freshly compiled."""

_DEFAULT_SHARE = 0.6


def memory_limit(memory: Memory) -> int:
    """Return the bytes of a number or a text such as "2GiB", or for None a share of what is available."""
    if memory is None:
        available = min([psutil.virtual_memory().available, *cgroup_headroom()])
        return int(_DEFAULT_SHARE * available) + PROCESS_BYTES
    with suppress(ValueError, OverflowError):
        limit = int(memory) if isinstance(memory, numbers.Real) else parse_bytes(str(memory))
        if limit > 0 and any(character.isdigit() for character in str(memory)):
            return limit
    raise InputError(f"memory is {memory!r}: give a size such as 2GiB or 800MB")


def cgroup_headroom(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> Iterator[int]:
    """Yield what each control group above this process still allows. Batch systems set their limits there."""
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            base, limit, used = (
                (root / "memory", "memory.limit_in_bytes", "total_rss")
                if controllers
                else (root, "memory.max", "anon")
            )
            for folder in (Path(group.lstrip("/")), *Path(group.lstrip("/")).parents):
                with suppress(OSError, ValueError):  # No such file, or the word "max".
                    allowed = int((base / folder / limit).read_text())
                    counters = dict(map(str.split, (base / folder / "memory.stat").read_text().splitlines()))
                    yield max(allowed - int(counters.get(used, 0)), 0)


def release_freed_memory() -> None:
    """Give back what glibc keeps of each thread's freed memory, or the next stage would add to it."""
    if sys.platform == "linux":
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


def format_bytes(count: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1024
    return f"{count:.3g} PiB"
