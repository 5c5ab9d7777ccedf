"""Writing a picture so that a failure leaves nothing half-written."""

import os
from pathlib import Path

from chunkcpm.errors import InputError
from chunkcpm.io.writing.outputs import Destination


def require_suffix(path: str | os.PathLike[str], *suffixes: str) -> Path:
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(f"{path} has the wrong suffix: end the name in {' or '.join(suffixes)}")
    return Path(path)


def write_whole(path: str | os.PathLike[str], content: bytes) -> Path:
    path = Path(path)
    Destination(path).write({path: lambda stream: stream.write(content)})
    return path
