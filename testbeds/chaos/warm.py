"""Importing this runs each job once, so that every fork of the process has the kernels loaded."""

import gc
import tempfile
from pathlib import Path

from testbeds.chaos.jobs import jobs_in, run_calmly

with tempfile.TemporaryDirectory() as folder:
    for job in jobs_in(Path(folder)):
        run_calmly(job, Path(folder))
gc.freeze()
