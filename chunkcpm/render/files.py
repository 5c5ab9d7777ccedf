"""Writing a picture so that a failure leaves nothing half-written."""

import os
import uuid
from pathlib import Path

from chunkcpm.errors import InputError


def write_whole(path: str | os.PathLike[str], content: bytes) -> Path:
    path = Path(path)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}): choose another place") from error
    return path
