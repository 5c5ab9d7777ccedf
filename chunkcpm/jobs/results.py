"""Check where a job's results go, and draw its before-and-after picture."""

from pathlib import Path

from chunkcpm import io
from chunkcpm.errors import InputError
from chunkcpm.io.document import Values
from chunkcpm.io.measured.measurements import Measurements
from chunkcpm.io.writing.outputs import Destination
from chunkcpm.jobs.delivery import require_room
from chunkcpm.storage.folder import Folder

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf", ".svg", ".html")


def check_outputs(
    document: io.Document, output: Path, preview: Path | None, store: Folder | None
) -> list[Path]:
    """Refuse outputs that cannot be written or would not fit, and list their files."""
    written = [path.resolve() for path in document.check_output(output)]
    if preview is not None:
        check_picture(preview, document.files)
        if preview.resolve() in written:
            raise InputError(f"{preview} is also part of the output: give the preview another name")
        written.append(preview.resolve())
    if store is not None and any(path.is_relative_to(store.location) for path in written):
        raise InputError(f"an output lies inside the store {store}: write it elsewhere")
    require_room(document, written)
    return written


def check_picture(path: Path, inputs: tuple[Path, ...]) -> None:
    destination = Destination(path, inputs)
    if destination.suffix not in PICTURE_SUFFIXES:
        raise destination.refuse("a picture", PICTURE_SUFFIXES)
    destination.check({path: lambda stream: None})


def write_preview(path: Path, document: io.Document, last: io.Evaluate) -> None:
    """Draw the picture `last` beside the input's own."""
    from chunkcpm.jobs.drawing import Depiction, write_pair

    write_pair(path, Depiction.of(document), Depiction.of(document, last))


def write_comparison(path: Path, document: Measurements, filtered: Values) -> None:
    """Draw the preview of measurements from their filtered values."""
    from chunkcpm.jobs.drawing import Depiction, write_pair

    write_pair(path, Depiction.of(document), Depiction.of_values(document, filtered))


def write_unchanged(path: Path, document: io.Document) -> None:
    """Draw the preview of a picture that stays as it is."""
    from chunkcpm.jobs.drawing import Depiction, write_pair

    write_pair(path, shown := Depiction.of(document), shown)
