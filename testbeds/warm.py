"""Importing this filters two small files, so that every fork of the process has the usual kernels loaded."""

import gc
import tempfile
from pathlib import Path

from testbeds.chaos.jobs import jobs_in, run_calmly

with tempfile.TemporaryDirectory() as folder:
    for job in jobs_in(Path(folder)):
        if job.name.startswith("exact filter"):
            run_calmly(job, Path(folder))
gc.freeze()
