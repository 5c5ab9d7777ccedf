"""Refuse work whose files would not fit."""

import shutil
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import psutil

from chunkcpm.errors import DiskSpaceError
from chunkcpm.runtime.memory import format_bytes
from chunkcpm.storage.folder import Folder, LocalFolder
from chunkcpm.storage.outline import Outline


def require_disk(*needs: tuple[Folder, float]) -> None:
    """Refuse needs that do not fit. Each is a folder and its bytes; an object store is taken to have room."""
    by_device: dict[int, list[tuple[Path, float]]] = defaultdict(list)
    for folder, size in needs:
        if isinstance(folder, LocalFolder):
            existing = nearest_existing(Path(folder.location))
            by_device[existing.stat().st_dev].append((existing, size))
    for places in by_device.values():
        needed, free = sum(size for _, size in places), shutil.disk_usage(places[0][0]).free
        if needed > free:
            raise DiskSpaceError(
                f"this needs about {format_bytes(needed)} of disk in {places[0][0]}, which has "
                f"{format_bytes(free)} free",
                "use a larger h, or a store on a larger disk",
            )


def nearest_existing(path: Path) -> Path:
    """Return the path if it exists, or else the closest folder above it that does."""
    return next(place for place in (path, *path.parents) if place.exists())


def used_bytes(folder: Folder) -> int:
    def size(part: Outline) -> int:
        total = 0
        for name in folder.files_of(part):
            with suppress(OSError):  # Its writer may still be at work.
                total += Path(folder.location, name).stat().st_size
        return total

    return sum(folder.outline().in_threads(size)) if isinstance(folder, LocalFolder) else 0


def is_in_memory(folder: Folder) -> bool:
    """Tell whether the folder is on a tmpfs, as /tmp often is."""
    mounts = [
        mount
        for mount in psutil.disk_partitions(all=True)
        if Path(folder.location).is_relative_to(mount.mountpoint)
    ]
    return bool(mounts) and max(mounts, key=lambda mount: len(mount.mountpoint)).fstype == "tmpfs"
