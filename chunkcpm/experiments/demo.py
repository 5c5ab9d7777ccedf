"""What the experiments share: their scale, their stores and their figure."""

import math
import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from chunkcpm.band import Band
from chunkcpm.diffusion import Method
from chunkcpm.errors import StoreError
from chunkcpm.experiments.procedural import Array
from chunkcpm.experiments.scan import Scan
from chunkcpm.render.colours import ColourScale
from chunkcpm.render.figure import lay_out
from chunkcpm.render.scene import Scene
from chunkcpm.render.view import View
from chunkcpm.runs.entry import diffuse
from chunkcpm.runs.run import open_run
from chunkcpm.runtime.context import Progress
from chunkcpm.surfaces import Surface

_OWN_COLOURS = ColourScale((0.0, 1.0))
_PIXELS = 640


@dataclass
class Demo:
    """One run of an experiment. It collects the panels of the figure and the lines of the report."""

    name: str
    folder: Path
    h: float
    paper_h: float
    pixels: Array | None
    """The user's image, if any."""
    scan: Scan | None
    """The user's mesh, if any."""
    progress: Progress | None
    lines: list[str] = field(default_factory=list)
    _panels: dict[str, NDArray[np.uint8]] = field(default_factory=dict)

    @property
    def coarseness(self) -> float:
        """On a grid coarser than the paper's, patterns and filters grow by this factor to stay resolved."""
        return max(self.h / self.paper_h, 1.0)

    def time(self, in_paper: float) -> float:
        """A heat time of the paper, for this grid."""
        return in_paper * self.coarseness**2

    def band(self, surface: Surface, basis: str | None = None, sheets: bool = False) -> Band:
        """By default the paper's single band."""
        band = Band.build(surface, self.h, sheets=sheets, basis=basis, progress=self.progress)
        self.lines.append(f"{surface!r} at h = {self.h:g}: {band.nodes:,} nodes")
        return band

    def diffuse(
        self, band: Band, u0: xr.DataArray, method: Method, label: str = "", **options: Any
    ) -> xr.DataArray:
        store = self.store(label)
        # Replace an earlier run, but nothing else that happens to have the name.
        with suppress(StoreError):
            open_run(store)
            shutil.rmtree(store)
        u = diffuse(band, u0, method, store=store, progress=self.progress, **options)
        self.lines.append(f"Wrote {store}")
        return u

    @property
    def figure(self) -> Path:
        return self.folder / f"{self.name}.png"

    def store(self, label: str = "") -> Path:
        return self.folder / (f"{self.name}-{label}.zarr" if label else f"{self.name}.zarr")

    def show(self, band: Band, fields: dict[str, xr.DataArray], azimuth: float, elevation: float) -> None:
        """Add titled panels to the figure."""
        assert band.surface is not None
        scene = Scene(band.surface, View(azimuth, elevation, pixels=self._panel_pixels))
        for title, u in fields.items():
            self._panels[title] = scene.shade(_OWN_COLOURS.colours(band.evaluate(u, scene.points)))

    def show_flat(self, images: dict[str, Array], clean: Array) -> None:
        """Add flat pictures to the figure, each with its PSNR."""
        for title, image in images.items():
            colours = _OWN_COLOURS.colours(image.reshape(-1, image.shape[2])).reshape(*image.shape[:2], 3)
            decibels = _decibels(float(np.mean((image - clean) ** 2)))
            self._panels[self._reported(title, decibels)] = np.rint(255 * colours).astype(np.uint8)

    def rated(self, title: str, band: Band, u: xr.DataArray, clean: xr.DataArray) -> str:
        """Report the PSNR of `u`, and add it to the title."""
        return self._reported(title, psnr(band, u, clean))

    def _reported(self, title: str, decibels: float) -> str:
        self.lines.append(f"{title}: PSNR {decibels:.1f} dB")
        return f"{title}, {decibels:.1f} dB"

    def save_figure(self, columns: int) -> None:
        figure = lay_out(self._panels, self._panel_pixels, _OWN_COLOURS, columns)
        self.lines.append(f"Wrote {figure.save(self.figure)}")

    @property
    def _panel_pixels(self) -> int:
        return max(round(_PIXELS / self.coarseness), _PIXELS // 3)


def psnr(band: Band, u: xr.DataArray, clean: xr.DataArray) -> float:
    """In dB, over the surface's area and all channels, for a picture whose white is 1."""
    return _decibels(float(band.mean((u - clean) ** 2).mean()))


def _decibels(error: float) -> float:
    return -10 * math.log10(error) if error > 0 else math.inf
