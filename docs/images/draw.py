"""Draw the manual's pictures, or those named, from the demos' made-up data.

    python docs/images/draw.py [scan] [repair] [denoising] [viewer] ...

The picture of the viewer needs Chromium, and Playwright from the extra dev.
"""

import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from PIL import Image

import chunkcpm as cpm
from chunkcpm import io
from chunkcpm.experiments import run_demo
from chunkcpm.jobs.scan_demo import run_scan_demo
from chunkcpm.render.depiction import Depiction
from chunkcpm.render.panels import side_by_side

WIDEST = 1500


@cache
def jar(folder: Path) -> Path:
    run_scan_demo(folder)
    return folder


def row(files: dict[str, Path], zoom: float) -> Path:
    panels = {title: Depiction.of(io.read(path)) for title, path in files.items()}
    path = next(iter(files.values())).with_name("row.png")
    return side_by_side(panels, cpm.render.View(zoom=zoom)).save(path)


def scan(folder: Path) -> Path:
    return jar(folder) / "before-after.png"


def repair(folder: Path) -> Path:
    names = {"The scan": "scan", "Repaired": "repaired", "Then denoised": "clean", "The truth": "truth"}
    return row({title: jar(folder) / f"{name}.obj" for title, name in names.items()}, 1.7)


def denoising(folder: Path) -> Path:
    names = {"Noisy": "repaired", "Denoised": "clean", "The truth": "truth"}
    return row({title: jar(folder) / f"{name}.obj" for title, name in names.items()}, 4)


def methods(folder: Path) -> Path:
    files = {"The noisy input": jar(folder) / "repaired.obj"}
    for method in ("edge", "coherence", "perona-malik", "gaussian"):
        files[method] = cpm.filter_file(folder / "repaired.obj", folder / f"{method}.obj", method)[0]
    return row(files, 3)


def painted(folder: Path) -> Path:
    """The tutorial's own command."""
    output, preview = folder / "painted.obj", folder / "painted-preview.png"
    cpm.filter_file(jar(folder) / "clean.obj", output, "coherence", noise=0.15, h=0.009, preview=preview)
    return preview


def viewer(folder: Path) -> Path:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1000, "height": 520}, offline=True)
        tab.goto((jar(folder) / "before-after.html").as_uri())
        tab.wait_for_selector("canvas[aria-busy=false]", timeout=120_000)
        tab.mouse.move(470, 240)
        tab.mouse.wheel(0, -380)
        tab.wait_for_function("() => zoom > 2")
        tab.wait_for_selector("canvas[aria-busy=false]", timeout=120_000)
        tab.screenshot(path=folder / "viewer.png")
    return folder / "viewer.png"


def experiment(name: str, folder: Path) -> Path:
    run_demo(name, folder)
    return folder / f"{name}.png"


PICTURES: dict[str, Callable[[Path], Path]] = {
    **{each.__name__: each for each in (scan, repair, denoising, methods, painted, viewer)},
    **{name: partial(experiment, name) for name in ("scroll", "ear", "pattern")},
}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or PICTURES:
            image = Image.open(PICTURES[name](Path(folder))).convert("RGB")
            image.thumbnail((WIDEST, WIDEST), Image.Resampling.LANCZOS)
            image.save(Path(__file__).with_name(f"{name}.jpg"), quality=88, subsampling=0, optimize=True)
            print(f"Drew {name}.jpg", flush=True)


if __name__ == "__main__":
    main()
