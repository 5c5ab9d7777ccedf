"""A shaded picture of a store or of a user's file."""

from pathlib import Path

from chunkcpm import io, render
from chunkcpm.band import Band
from chunkcpm.errors import InputError
from chunkcpm.jobs.results import check_picture
from chunkcpm.render.panels import save_panels
from chunkcpm.runs import open_run


def draw(
    source: str,
    path: Path,
    options: io.ReadOptions,
    step: int | None,
    azimuth: float | None,
    elevation: float | None,
    sheets: bool = False,
) -> None:
    if "://" in source or Path(source).is_dir():
        check_picture(path, ())
        view = render.View(azimuth, elevation)
        if sheets:
            render.sheets(Band.open(source), view=view).save(path)
        else:
            render.picture(open_run(source), step, view=view).save(path)
        return
    if sheets:
        raise InputError(f"{source} is a file and has no sheets: filter it with --store, and name that store")
    if step is not None:
        raise InputError(f"{source} is a file and has no steps: leave out --step, or name a run's store")
    document = io.read(source, options)
    check_picture(path, document.files)
    panels = {Path(source).name: document.picture(document.pixel_size)}
    save_panels(
        path, document.surface, panels, colour=document.is_colour, azimuth=azimuth, elevation=elevation
    )
