"""Time whole commands beside an earlier release, and beside `lagrange.texproc` if it is installed.

    python -m benchmarks.speed DATA --release CHECKOUT [SECTION ...]

Run it on an idle machine. Each command may use every core. Its code is compiled first, but for `first_run`.
"""

import argparse
import re
import subprocess
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.commands import CHECKOUT, chunkcpm, cost_of
from benchmarks.repair.scans import FILES, Scan, psnr
from chunkcpm import io

SCANS = FILES | {"banana": "banana/textured_simple_reoriented.obj", "spot": "spot/spot_triangulated.obj"}
TIME_ON_THE_HEAD = 4.09e-6
"""A deviation of 4.4 texels."""
_TIMES_REPEATED_BELOW = 20
"""In seconds. A shorter command is run three times, and the least counts."""


def side_by_side(given: argparse.Namespace, name: str, *options: object) -> None:
    """Filter a scan's texture with both checkouts, and compare the costs and the pictures."""
    path, costs = given.data / SCANS[name], {}
    for label, checkout in (("release", given.release), ("here", CHECKOUT)):
        command = chunkcpm("filter", path, f"{label}/out.png", *options)
        coarse = np.sqrt(io.read(path).surface.area) / 100
        cost_of([*command, "--h", str(coarse)], checkout=checkout)
        cost = cost_of(command, checkout=checkout)
        if cost.seconds < _TIMES_REPEATED_BELOW:
            cost = min(cost, cost_of(command, 2, checkout))
        costs[label] = cost
        print(f"{name}, {label}: {cost}", flush=True)
    print(f"{name}: {costs['release'].seconds / costs['here'].seconds:.2f} times less CPU time")
    print(f"{name}: {agreement(Scan.read(path), 'here/out.png', 'release/out.png'):.1f} dB apart")


def agreement(scan: Scan, *pictures: str) -> float:
    first, second = (np.asarray(Image.open(picture).convert("RGB"))[scan.is_used] for picture in pictures)
    return psnr(first, second)


def gaussian(given: argparse.Namespace) -> None:
    """Smooth each scan to the same width in texels."""
    head = io.read(given.data / SCANS["head"]).pixel_size
    for name in given.scans:
        time = TIME_ON_THE_HEAD * (io.read(given.data / SCANS[name]).pixel_size / head) ** 2
        side_by_side(given, name, "--method", "gaussian", "--time", time)
        scan = Scan.read(given.data / SCANS[name])
        try:
            cost = cost_of(["timeout", "90", *scan.for_texproc(scan.image, Path(), time)])
        except RuntimeError as error:
            reason = (str(error).strip() or "it crashes, or takes over 90 s").splitlines()[-1]
            print(f"{name}, lagrange.texproc fails: {reason}")
        else:
            print(
                f"{name}, lagrange.texproc: {cost}; {agreement(scan, 'out.png', 'here/out.png'):.1f} dB apart"
            )


def default(given: argparse.Namespace) -> None:
    """Filter with no option."""
    side_by_side(given, "head")
    side_by_side(given, "meshroom")
    meshroom = given.data / SCANS["meshroom"]
    plan = subprocess.check_output(chunkcpm("filter", meshroom, "out.png", "--dry-run"), text=True)
    nodes = int(re.findall(r"^nodes +about (.*)", plan, re.MULTILINE)[0].replace(",", ""))
    print(f"meshroom: about {nodes / Scan.read(meshroom).is_used.sum():.1f} nodes for each texel in use")


def first_run(given: argparse.Namespace) -> None:
    """Filter the head on a coarse grid, with no compiled code at hand. The least of three runs counts."""
    command = chunkcpm("filter", given.data / SCANS["head"], "out/head.obj", "--h", 0.004)
    for label, checkout in 3 * (("release", given.release), ("here", CHECKOUT)):
        with tempfile.TemporaryDirectory() as cache:
            print(f"{label}: {cost_of(command, checkout=checkout, NUMBA_CACHE_DIR=cache)}", flush=True)


def panorama(given: argparse.Namespace, h: float) -> tuple[object, ...]:
    return given.data / "images" / "jupiter.jpg", "out.png", "--surface", "sphere", "--h", h


def ghosts(given: argparse.Namespace) -> None:
    """Filter a panorama out of core, at 10 and at 30 million nodes."""
    for h in (0.03, 0.0034, 0.00198):
        for kind in ("exact", "wide"):
            timed_beside_forecast(*panorama(given, h), "--memory", "2GiB", "--ghosts", kind)


def forecast(given: argparse.Namespace) -> None:
    """Check `--dry-run` on runs that its constants were not fitted to."""
    spot, drill = given.data / SCANS["spot"], given.data / "drill" / "obj_000008.ply"
    timed_beside_forecast(spot, "spot.png", "--texture", spot.with_name("spot_texture.png"), "--h", 0.004)
    timed_beside_forecast(drill, "drill.ply", "--method", "coherence", "--h", 0.5)
    timed_beside_forecast(given.data / SCANS["banana"], "banana.png", "--method", "perona-malik", "--h", 3e-4)
    timed_beside_forecast(given.data / SCANS["room"], "room.glb", "--h", 0.015, "--ghosts", "wide")


def timed_beside_forecast(*arguments: object) -> None:
    plan = subprocess.check_output(chunkcpm("filter", *arguments, "--dry-run"), text=True)
    foreseen = ", ".join(re.findall(r"^(?:nodes|time) +(.*)", plan, re.MULTILINE))
    print(*(getattr(argument, "name", argument) for argument in arguments))
    print(f"  {cost_of(chunkcpm('filter', *arguments))}; forecast: {foreseen}", flush=True)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (gaussian, default, first_run, ghosts, forecast)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=lambda name: Path(name).resolve())
    parser.add_argument("sections", nargs="+", choices=sections)
    parser.add_argument("--release", type=lambda name: Path(name).resolve(), help="a checkout of 0.2")
    parser.add_argument("--scans", nargs="+", choices=SCANS, default=["head", "room", "banana"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in arguments.sections:
            print(f"== {name}", flush=True)
            sections[name](arguments)
