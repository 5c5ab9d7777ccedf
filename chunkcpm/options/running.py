"""How any job on a file is run, and what it keeps."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from chunkcpm.options.declaring import option

MEMORY_HELP = "Bound all processes on this machine. Default: 60% of what is free."


@dataclass(frozen=True)
class JobOptions:
    """The options that change no result."""

    title: ClassVar[str] = "Running"

    preview: str | os.PathLike[str] | None = option(
        "Also draw before and after: .png for a still, or .html to turn and wipe.", "FILE", typed=Path | None
    )
    dry_run: bool = option("Print the plan, or the diagnosis, and stop.", default=False)
    store: str | os.PathLike[str] | None = option(
        "Keep the run here, a folder or a URL, so it can resume.", "RUN.zarr", typed=str | None
    )
    band: str | os.PathLike[str] | None = option(
        "Reuse the band in another store.", "OTHER.zarr", typed=str | None
    )
    checkpoint_every: int | None = option("Steps between snapshots. Default: ten minutes.", "STEPS")
    memory: str | float | None = option(MEMORY_HELP, "2GiB", typed=str | None)
    progress: Callable[[str, float], None] | None = option(
        "Is called with the name of a stage and the share of it that is done.", is_flag=False
    )
