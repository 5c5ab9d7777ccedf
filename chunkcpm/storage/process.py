"""A name for this process, by which another can tell whether it still runs."""

import hashlib
import os
import re
import socket
from contextlib import suppress
from pathlib import Path

import psutil

_NAME = re.compile(r"([0-9a-f]{8})-(\d+)-(\d+)")


def process_name() -> str:
    return f"{_machine()}-{os.getpid()}-{_birth(psutil.Process())}"


def is_running(name: str) -> bool | None:
    """Tell whether the process that a text names still runs, or return None if this machine cannot know."""
    match = _NAME.search(name)
    if match is None or match[1] != _machine():
        return None
    try:
        process = psutil.Process(int(match[2]))
        # Ids are reused. A birth time moves by a second or so when the clock is set.
        return abs(_birth(process) - int(match[3])) <= 2 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None


def _birth(process: psutil.Process) -> int:
    return round(process.create_time() - psutil.boot_time())


def _machine() -> str:
    """Name the space of process ids, since containers may share a host name without sharing that."""
    identity = socket.gethostname()
    with suppress(OSError):
        identity += Path("/proc/sys/kernel/random/boot_id").read_text()
        identity += str(Path("/proc/self/ns/pid").readlink())
    return hashlib.sha256(identity.encode()).hexdigest()[:8]
