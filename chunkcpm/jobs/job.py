"""Where a run's picture comes from and where it goes. Its store records this, for `resume` and `export`."""

import hashlib
import os
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from chunkcpm import io
from chunkcpm.errors import InputError
from chunkcpm.jobs.perturbation import Perturbation
from chunkcpm.options.reading import FILE_OPTIONS
from chunkcpm.storage.folder import Location

# A larger file is a volume, of which a run reads little; it is known by its size and its beginning.
_LARGEST_DIGESTED = 1 << 30
_KNOWN_OTHERWISE = ("surface", "texture", "mask", "properties", "quality")
"""The options that show in the digest, the band or the channels, or that change no run. Any other that is
added must be None by default, as it is in the records of earlier releases."""


@dataclass(frozen=True)
class Job:
    input: Path
    options: io.ReadOptions
    digest: str
    perturbation: Perturbation
    origin: tuple[float, ...]
    """Of the band's grid."""
    output: Path
    preview: Path | None

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Job":
        source = record["source"]
        return cls(
            Path(record["input"]),
            io.ReadOptions(**record["options"]),
            source["digest"],
            Perturbation(source["noise"], source["replace"], source["palette"], source["seed"]),
            tuple(record["origin"]),
            Path(record["output"]),
            record["preview"] and Path(record["preview"]),
        )

    def record(self) -> dict[str, Any]:
        """Give the job as JSON, with absolute paths, so that the run can be resumed from any folder."""
        return {
            "input": str(self.input.absolute()),
            "options": absolute_options(self.options),
            "source": self.source(),
            "origin": self.origin,
            "output": str(self.output.absolute()),
            "preview": self.preview and str(self.preview.absolute()),
        }

    def source(self) -> dict[str, Any]:
        """Give what makes two runs the same run, besides their problem and their band."""
        # The digest does not reach into a volume's chunks, so the name of the data counts too.
        options = {
            name: value
            for name, value in absolute_options(self.options).items()
            # Earlier releases stored no map, and worked on the colours.
            if name not in _KNOWN_OTHERWISE and (name, value) != ("map", "colour")
        }
        return {"digest": self.digest} | options | asdict(self.perturbation)

    def relocated(self, input: Location | None, output: Location | None = None) -> "Job":
        """Move the input, with those of its files that are gone; or the output, with the preview."""
        job = self
        if input is not None:
            moved: dict[str, Any] = {}
            for name in FILE_OPTIONS:
                file = getattr(self.options, name)
                if file and Path(file).is_absolute() and not Path(file).exists():
                    moved[name] = os.path.normpath(
                        Path(input).parent / os.path.relpath(file, self.input.parent)
                    )
            job = replace(job, input=Path(input), options=replace(self.options, **moved))
        if output is not None:
            job = replace(
                job, output=Path(output), preview=self.preview and Path(output).parent / self.preview.name
            )
        return job

    def read_again(self) -> io.Document:
        if not self.input.exists():
            raise InputError(
                f"the run's input {self.input} is not there: put it back, or name it with --input"
            )
        document = io.read(self.input, self.options)
        if digest(document) != self.digest:
            raise InputError(
                f"{self.input} or a file of it is not what the run began with: name the original with --input"
            )
        return document


def absolute_options(reading: io.ReadOptions) -> dict[str, Any]:
    """Give the options as JSON, with absolute paths for those that name files."""
    options = asdict(reading)
    for name in FILE_OPTIONS:
        # A mask may also name a property, and a texture a set of tiles.
        if options[name] and (name == "texture" or Path(options[name]).exists()):
            options[name] = str(Path(options[name]).absolute())
    return options


def digest(document: io.Document) -> str:
    whole = hashlib.sha256()
    for path in filter(Path.is_file, document.files):
        with path.open("rb") as file:
            if (size := path.stat().st_size) <= _LARGEST_DIGESTED:
                whole.update(hashlib.file_digest(file, "sha256").digest())
            else:
                whole.update(b"%d" % size + file.read(1 << 20))
    return whole.hexdigest()[:16]
