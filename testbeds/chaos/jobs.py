"""The runs that faults are inflicted on. Each is so small that a fault is likely to hit a commit."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import dask
import numpy as np
from PIL import Image

import chunkcpm as cpm
from chunkcpm import io
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.store import Store
from testbeds.servers import write_folded_sheet

THREADS = 2
"""Every run plans for so many, since their number decides the patches of wide ghosts."""

# Wide ghosts need over 64 steps for a second round.
_STEPS = {"exact": 2, "wide": 72}


class Job(NamedTuple):
    name: str
    run: Callable[[str, Path, Any], None]
    """Takes the store, the output and a progress function. The same call resumes the run."""
    suffix: str


class Calm(NamedTuple):
    """What a job does when nothing disturbs it."""

    reports: int
    snapshots: dict[int, bytes]
    output: bytes


def jobs_in(folder: Path) -> list[Job]:
    """Write the inputs, and list the jobs."""
    panorama, sheets = folder / "panorama.png", write_folded_sheet(folder / "sheets.obj")
    Image.fromarray(np.random.default_rng(0).integers(0, 65535, (16, 32), np.uint16)).save(panorama)
    return [
        *(
            Job(f"{ghosts} filter on {name}", partial(_filter, input, ghosts), input.suffix)
            for name, input in (("one band", panorama), ("sheets", sheets))
            for ghosts in _STEPS
        ),
        Job("denoise", partial(_denoise, panorama), ".png"),
        Job("reaction–diffusion", _react, ".npy"),
    ]


def run_calmly(job: Job, folder: Path) -> Calm:
    store, output, reports = str(folder / f"{job.name}.zarr"), folder / f"calm{job.suffix}", []
    with dask.config.set(num_workers=THREADS):
        job.run(store, output, lambda *report: reports.append(report))
    return Calm(len(reports), snapshots(store), output.read_bytes())


def snapshots(store: str) -> dict[int, bytes]:
    if Store.peek(Folder.at(store)).record("run") is None:
        return {}
    run = cpm.open_run(store)
    return {step: run.snapshot(step).values.tobytes() for step in run.steps}


def _band_of(input: Path, store: str, progress: Any) -> dict[str, Any]:
    """Build a band of several chunks in the store, and return the options that describe it."""
    name, h = ("sphere", 0.25) if input.suffix == ".png" else (None, 1.0)
    surface = io.read(input, io.ReadOptions(name)).surface
    cpm.Band.build(surface, h, store=store, chunk_nodes=1000 if name else 2000, progress=progress)
    return {"surface": name, "h": h, "store": store, "progress": progress}


def _filter(input: Path, ghosts: str, store: str, output: Path, progress: Any) -> None:
    options, steps = _band_of(input, store, progress), _STEPS[ghosts]
    widths = dict.fromkeys(("sigma", "rho"), options["h"] ** 2 / 2)
    cpm.filter_file(
        input, output, ghosts=ghosts, steps=steps, checkpoint_every=steps // 2, **widths, **options
    )


def _denoise(input: Path, store: str, output: Path, progress: Any) -> None:
    cpm.denoise_file(input, output, **_band_of(input, store, progress))


def _react(store: str, output: Path, progress: Any) -> None:
    band = cpm.Band.build(cpm.Sphere(), 0.25, store=store, chunk_nodes=1000, progress=progress)
    u0 = band.sample(_seed, progress=progress)
    options = {"steps": 4, "checkpoint_every": 2, "store": store, "progress": progress}
    u = cpm.diffuse(band, u0, cpm.Linear((1, 0.5)), reaction=gray_scott, **options)
    values = u.compute(scheduler="synchronous").values
    try:
        np.save(output, values)
    except OSError as error:  # As chunkcpm reports its own outputs.
        raise cpm.ResourceError(f"{output} was not written ({error})") from error


def _seed(points: Any) -> Any:
    spot = np.exp(-8 * (points[:, :1] - 1) ** 2)
    return np.hstack([1 - spot / 2, spot / 4])


def gray_scott(u: Any, t: float) -> Any:
    eaten = u[:, 0] * u[:, 1] ** 2
    return 20 * np.stack([0.04 * (1 - u[:, 0]) - eaten, eaten - 0.1 * u[:, 1]], axis=1)
