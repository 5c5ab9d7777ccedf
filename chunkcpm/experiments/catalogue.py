"""The experiments by name."""

from pathlib import Path

from chunkcpm.errors import InputError, require_choice, require_positive
from chunkcpm.experiments import ear, fingerprint, pattern, scroll, torus, vase, wood
from chunkcpm.experiments.demo import Demo
from chunkcpm.experiments.scan import read_scan
from chunkcpm.experiments.texture import read_pixels
from chunkcpm.io.writing.outputs import Destination
from chunkcpm.runtime.context import Progress

_EXPERIMENTS = {
    "torus": torus,
    "wood": wood,
    "fingerprint": fingerprint,
    "vase": vase,
    "ear": ear,
    "scroll": scroll,
    "pattern": pattern,
}
DEMOS = tuple(_EXPERIMENTS)
_COARSEST_H = 0.1
_IMAGE_SPAN = 3.0
"""Roughly the length of surface that an image covers."""


def run_demo(
    name: str,
    out: Path,
    *,
    h: float | None = None,
    image: Path | None = None,
    mesh: Path | None = None,
    progress: Progress | None = None,
) -> list[str]:
    """Write an experiment's figure and run stores into the folder `out`, and return the lines of its report.

    `h` is by default the paper's. `image` replaces the built-in picture, and `mesh` the ear.
    """
    require_choice("the demo", name, DEMOS)
    experiment = _EXPERIMENTS[name]
    h = experiment.H if h is None else h
    require_positive("h", h)
    if h > _COARSEST_H:
        raise InputError(f"h is {h:g}, too coarse for a surface two units long: give {_COARSEST_H} or less")
    if mesh is not None and experiment not in (ear, pattern):
        raise InputError(f"the {name} demo has its own surface: leave out --mesh, or run the ear demo")
    if image is not None and experiment is pattern:
        raise InputError("the pattern demo grows its own picture: leave out --image")
    pixels = None if image is None else read_pixels(Path(image))
    scan = None if mesh is None else read_scan(Path(mesh), h)
    demo = Demo(name, Path(out), h, experiment.H, pixels, scan, progress)
    inputs = [*([Path(image)] if image else []), *(scan.files if scan else [])]
    Destination(demo.figure, inputs).check({demo.figure: lambda stream: None})
    experiment.run(demo)
    kept, given = _IMAGE_SPAN / max(h, experiment.H), 0 if pixels is None else min(pixels.shape[:2])
    if given > 2 * kept:
        demo.lines.append(
            f"The filters resolve about {kept:.0f} of the {given} pixels across the image: crop it"
        )
    return demo.lines
