"""Where a job's picture comes from. A store records it, so that the run can be resumed and exported."""

import hashlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from chunkcpm import io
from chunkcpm.band.layout import INDEX, Layout
from chunkcpm.diffusion.noise import checked_palette, with_gaussian_noise, with_replaced_nodes
from chunkcpm.errors import InputError, require_non_negative, require_whole
from chunkcpm.kernels.stencils import Rows
from chunkcpm.storage.folder import Location

# A larger file is a volume, of which a run reads little; it is known by its size and its beginning.
_LARGEST_DIGESTED = 1 << 30


@dataclass(frozen=True)
class Noise:
    """What is done to the picture once it is on the band."""

    noise: float = 0.0
    replace: float = 0.0
    palette: Any = None
    seed: int = 0

    def __post_init__(self) -> None:
        require_non_negative("noise", self.noise)
        require_non_negative("replace", self.replace)
        require_whole("seed", self.seed, 0)
        if (self.palette is None) != (self.replace == 0):
            raise InputError(
                "replace and palette go together: give the share of the nodes, and their new colours"
            )

    def __bool__(self) -> bool:
        return bool(self.noise or self.replace)

    def record(self, channels: int) -> dict[str, Any]:
        palette = checked_palette(self.replace, self.palette, channels).tolist() if self.replace else None
        return {
            "noise": float(self.noise),
            "replace": float(self.replace),
            "palette": palette,
            "seed": int(self.seed),
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Noise":
        return cls(record["noise"], record["replace"], record["palette"], record["seed"])

    def applied(self, layout: Layout, chunk: int, rows: Rows) -> Rows:
        if self.replace:
            palette = np.array(self.palette, np.float32)
            rows = with_replaced_nodes(rows, layout.read(INDEX, chunk), self.seed, self.replace, palette)
        return (
            with_gaussian_noise(rows, layout.read(INDEX, chunk), self.seed, self.noise)
            if self.noise
            else rows
        )


def options_record(options: io.ReadOptions) -> dict[str, Any]:
    """With absolute paths, so that the run can be resumed from any folder. A mask may also name a property."""
    files = {name: getattr(options, name) for name in ("texture", "data", "mask")}
    absolute = {
        name: str(Path(file).resolve()) for name, file in files.items() if file and Path(file).exists()
    }
    return asdict(replace(options, **absolute)) | {"properties": list(options.properties)}


def digest(files: Iterable[Path]) -> str:
    whole = hashlib.sha256()
    for path in filter(Path.is_file, files):
        with path.open("rb") as file:
            size = path.stat().st_size
            is_small = size <= _LARGEST_DIGESTED
            whole.update(
                hashlib.file_digest(file, "sha256").digest()
                if is_small
                else b"%d" % size + file.read(1 << 20)
            )
    return whole.hexdigest()[:16]


def read_again(job: dict[str, Any], moved_to: Location | None) -> io.Document:
    """The job's input, which must be what it was."""
    path = Path(moved_to or job["input"])
    if not path.exists():
        raise InputError(
            f"the run's input {path} is not there: put it back, or name its new place with --input"
        )
    document = io.read(path, io.ReadOptions(**job["options"]))
    if digest(document.files) != job["source"]["input"]:
        raise InputError(
            f"{path} or one of its files is not what the run began with: name the original with --input"
        )
    return document
