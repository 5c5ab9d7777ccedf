"""What a working command shows: messages, a progress bar, and what to do after Ctrl-C."""

import logging
import shlex
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import rich.console
import rich.progress
import typer

from chunkcpm.cli.cluster import cluster
from chunkcpm.compiled import watching_the_compiler

_SECONDS_BETWEEN_LINES = 30
_INTERRUPTED = 130
_STARTING, _COMPILING = "Starting", "Compiling kernels, which this machine does only once"


class Console(logging.Handler):
    """On a terminal, progress is a bar. In a batch job's log it is a line now and then."""

    def __init__(self, quiet: bool) -> None:
        super().__init__(logging.WARNING if quiet else logging.INFO)
        self._quiet = quiet
        terminal = rich.console.Console(stderr=True)
        self.bar = rich.progress.Progress(
            rich.progress.TextColumn("{task.description}"),
            rich.progress.BarColumn(),
            rich.progress.TaskProgressColumn(),
            rich.progress.TextColumn("{task.fields[left]}"),
            console=terminal,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
            disable=quiet or not terminal.is_terminal,
        )
        self._task = self.bar.add_task(_STARTING, total=None, left="")
        self._began = self._printed = time.monotonic()
        self._compiling_since: float | None = None
        self._stage, self._has_said_compiling = _STARTING, False

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            print(f"chunkcpm: warning: {record.getMessage()}", file=sys.stderr, flush=True)
        else:
            self.say(record.getMessage())

    def say(self, line: str) -> None:
        if not self._quiet:
            print(line, flush=True)

    def wrote(self, paths: list[Path]) -> None:
        for path in paths:
            self.say(f"Wrote {path}")

    def compiling(self, has_begun: bool) -> None:
        """That time says nothing of the time that is left."""
        now = time.monotonic()
        if not has_begun and self._compiling_since is not None:
            self._began += now - max(self._compiling_since, self._began)
        self._compiling_since = now if has_begun else None
        self.bar.update(self._task, description=_COMPILING if has_begun else self._stage)
        # Until the work has begun, an error may yet want to be the only line.
        if has_begun and self.bar.disable and self._stage != _STARTING and not self._has_said_compiling:
            self.say(f"{_COMPILING}.")
            self._has_said_compiling = True

    def progress(self, stage: str, share: float) -> None:
        now, self._stage = time.monotonic(), stage
        if share == 0:
            self._began = now
        left = f"{timedelta(seconds=round((now - self._began) * (1 - share) / share))} left" if share else ""
        self.bar.update(self._task, description=stage, total=1, completed=share, left=left)
        if self.bar.disable and not self._quiet and left and now - self._printed > _SECONDS_BETWEEN_LINES:
            print(f"{stage}: {share:.0%}, {left}", file=sys.stderr, flush=True)
            self._printed = now


@contextmanager
def working(
    quiet: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    cores: int | None = None,
    resumable: str | None = None,
    memory: str | None = None,
) -> Iterator[Console]:
    """`resumable` is the store, if any, from which an interrupted command can go on."""
    console, log = Console(quiet), logging.getLogger("chunkcpm")
    level = log.level
    log.addHandler(console)
    log.setLevel(logging.INFO)
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # A batch system's warning is a Ctrl-C.
    try:
        with cluster(workers, scheduler, cores), console.bar, watching_the_compiler(console.compiling):
            yield console
    except KeyboardInterrupt:
        way_on = _way_on(resumable, memory=memory, workers=workers, scheduler=scheduler, cores=cores)
        typer.echo(f"chunkcpm: interrupted. {way_on}".rstrip(), err=True)
        raise typer.Exit(_INTERRUPTED) from None
    finally:
        log.removeHandler(console)
        log.setLevel(level)


def _way_on(store: str | None, **limits: object) -> str:
    if store is not None and ("://" in store or Path(store, "zarr.json").exists()):
        flags = [part for name, value in limits.items() if value for part in (f"--{name}", str(value))]
        return f"Go on with: chunkcpm resume {shlex.join([store, *flags])}"
    return ""
