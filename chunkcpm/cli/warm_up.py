"""Shorten a machine's first run: while it compiles what reads its file, a second process compiles the rest.

Numba compiles one function at a time in a process. The second one runs small jobs, whose code the first then
finds in the cache.
"""

import gc
import os
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from chunkcpm.cli import OBJECTS_BETWEEN_COLLECTIONS
from chunkcpm.compiled import awaits_compiling
from chunkcpm.errors import ChunkcpmError
from chunkcpm.runtime.choice import local_threads
from chunkcpm.storage.temporary import folder_or_temporary

_TETRAHEDRON = """mtllib model.mtl
usemtl paint
v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1
vt .1 .1\nvt .4 .1\nvt .1 .4\nvt .6 .6\nvt .9 .6\nvt .6 .9\nvt .4 .4
f 1/1 3/3 2/2\nf 1/4 2/5 4/6\nf 2/2 3/3 4/7
"""


class WarmUp(ExitStack):
    """Starts that process when this one first compiles, unless the sweeps are cached. Leaving ends it."""

    _has_decided = False

    def consider(self) -> None:
        if self._has_decided:
            return
        self._has_decided = True
        from chunkcpm.kernels.symmetric import step

        if awaits_compiling(step) and local_threads().threads > 1:
            with suppress(OSError, ChunkcpmError):  # This process then compiles everything itself.
                self._start()

    def _start(self) -> None:
        folder = self.enter_context(folder_or_temporary()).location
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, folder],
            env=os.environ | {"DASK_TEMPORARY_DIRECTORY": folder, "PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self.callback(process.wait)
        self.callback(process.kill)


def exercise(folder: Path) -> None:
    """Compile the sweeps on a dome, and then what writes a scan. The first process does the rest by then."""
    import dask
    from PIL import Image

    import chunkcpm as cpm
    from chunkcpm import io
    from chunkcpm.io.meshes.document import PaintedMesh
    from chunkcpm.io.paint.gutters import mend_gutters

    with dask.config.set(scheduler="synchronous"):
        band = cpm.Band.build(cpm.Hemisphere(), h=0.25, chunk_nodes=2000)
        cpm.diffuse(band, band.sample(np.sin), cpm.EdgeEnhancing(sigma=0.04, rho=0.16), steps=2)
        Image.fromarray(np.random.default_rng(0).integers(255, size=(32, 32, 3), dtype=np.uint8)).save(
            folder / "paint.png"
        )
        (folder / "model.mtl").write_text("newmtl paint\nmap_Kd paint.png\n")
        (folder / "model.obj").write_text(_TETRAHEDRON)
        scan = io.read(folder / "model.obj")
        assert isinstance(scan, PaintedMesh)
        scan.charts.renews_gutters = True
        mend_gutters(scan.charts, [layer.raster for layer in scan.charts.layers])


if __name__ == "__main__":
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    exercise(Path(sys.argv[1]))
