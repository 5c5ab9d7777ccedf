"""`chunkcpm demo scan`: make a damaged model, repair it, denoise it, and draw before and after."""

import logging
import math
from pathlib import Path

import numpy as np

from chunkcpm import io
from chunkcpm.experiments.damaged_scan import write_jar
from chunkcpm.jobs import drawing
from chunkcpm.jobs.files import denoise_file
from chunkcpm.jobs.repairing import repair_file
from chunkcpm.render.depiction import Depiction
from chunkcpm.runtime.context import Progress

log = logging.getLogger(__name__)


def run_scan_demo(folder: Path, h: float | None = None, progress: Progress | None = None) -> list[Path]:
    """Write the demo's models and pictures into a folder, and return the ones that a user would open."""
    truth, scan, repaired, clean = (folder / f"{name}.obj" for name in ("truth", "scan", "repaired", "clean"))
    write_jar(truth, is_damaged=False)
    write_jar(scan, is_damaged=True)
    log.info("Made %s, and the same jar without its damage as %s.", scan, truth)
    log.info("\n$ chunkcpm repair %s %s", scan, repaired)
    repair_file(scan, repaired, progress=progress)
    log.info("\n$ chunkcpm denoise %s %s%s", repaired, clean, "" if h is None else f" --h {h:g}")
    denoise_file(repaired, clean, h=h, progress=progress)

    original = io.read(truth)
    shown = {path: Depiction.of(io.read(path)) for path in (scan, repaired, clean)}
    scores = (f"{path.name} {_psnr(each, original):.1f} dB" for path, each in shown.items())
    log.info("\nPSNR against %s: %s", truth.name, ", ".join(scores))
    pictures = [folder / "before-after.png", folder / "before-after.html"]
    for path in pictures:
        drawing.write_pair(path, shown[scan], shown[clean])
    return [scan, repaired, clean, *pictures]


def _psnr(shown: Depiction, original: io.Document) -> float:
    """Compare what a renderer shows at each texel of the original. Their faces may be in another order."""
    truth = original.picture(0.0)
    errors = [shown.values(sites._replace(faces=None)) - truth(sites) for sites in original.sites()]
    return -10 * math.log10(np.mean(np.concatenate(errors) ** 2))
