"""Make sure that a run's output has room, and keep the run if it cannot be written after all."""

import errno
import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from chunkcpm import io
from chunkcpm.errors import ChunkcpmError, DiskSpaceError, ResourceError, UnwrittenOutputError
from chunkcpm.io.writing.outputs import suffix_of
from chunkcpm.runtime.disk import nearest_existing
from chunkcpm.runtime.memory import format_bytes
from chunkcpm.storage.folder import Folder, LocalFolder
from chunkcpm.storage.temporary import folder_or_temporary, keep


def require_room(
    document: io.Document, outputs: Sequence[Path], store: Folder | None = None, store_bytes: float = 0
) -> None:
    """Refuse outputs that would not fit their disk, beside the store's new bytes if it shares that."""
    by_device: dict[int, list[Path]] = defaultdict(list)
    for output in outputs:
        by_device[nearest_existing(output.resolve().parent).stat().st_dev].append(output)
    is_local = isinstance(store, LocalFolder)
    device_of_store = nearest_existing(Path(str(store))).stat().st_dev if is_local else None
    for device, files in by_device.items():
        folder, size = nearest_existing(files[0].resolve().parent), _estimated_bytes(document, files)
        needed, free = (
            size + (store_bytes if device == device_of_store else 0),
            shutil.disk_usage(folder).free,
        )
        if needed > free or not _can_reserve(folder, size):
            lack = f"has {format_bytes(free)} free" if needed > free else "has no quota or inodes left for it"
            what = "the output needs" if needed == size else "the output and the store need"
            raise DiskSpaceError(
                f"{what} about {format_bytes(needed)} of disk in {folder}, which {lack}",
                "free some space, or write elsewhere",
            )


@contextmanager
def keeping_the_run(store: Folder) -> Iterator[None]:
    """Let a temporary store outlast this block if its run's output was not written, and name it there."""
    try:
        yield
    except UnwrittenOutputError as error:
        if store.keeper is None:
            raise
        if (kept := keep(store, ".zarr")) is None:
            raise ResourceError(error.cause) from error.__cause__
        raise UnwrittenOutputError(error.cause, str(kept), error.output) from error.__cause__


@contextmanager
def writing_output(store: Folder, output: Path) -> Iterator[None]:
    """Turn a failure to write a finished run's output into an error that says how to export it."""
    try:
        yield
    except ResourceError as error:
        raise UnwrittenOutputError(str(error), str(store), str(output)) from error


def write_or_keep(write: Callable[[Path], list[Path]], output: Path) -> list[Path]:
    """Write a result that no store holds. If that fails, leave it in the temporary folder and say so."""
    try:
        return write(output)
    except ResourceError as error:
        with suppress(ChunkcpmError), folder_or_temporary() as folder:
            if isinstance(folder, LocalFolder):
                write(Path(folder.location, "output", output.name))
                if (kept := keep(folder, "")) is not None:
                    error = ResourceError(f"{error}. It is kept in {kept}/output, so move it from there")
        raise error from None


def _estimated_bytes(document: io.Document, outputs: Sequence[Path]) -> int:
    """Take each output to be as large as an input of its kind, or else to need a byte for each value."""
    sizes: dict[str, list[int]] = defaultdict(list)
    for file in document.files:
        with suppress(OSError):
            sizes[suffix_of(file)].append(file.stat().st_size)
    suffixes = [suffix_of(output) for output in outputs]
    alike = sum(
        sum(sorted(sizes[suffix], reverse=True)[: suffixes.count(suffix)]) for suffix in set(suffixes)
    )
    values = len(document.channels) * document.surface.area / document.pixel_size**2
    return max(1, round(alike + values * any(not sizes[suffix] for suffix in suffixes)))


def _can_reserve(folder: Path, size: int) -> bool:
    """Try to claim the room for a moment, since the free space says nothing of quotas."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
    except OSError as error:
        return error.errno not in (errno.ENOSPC, errno.EDQUOT)
    return True
