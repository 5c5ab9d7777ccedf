"""What a working command shows: messages, a progress bar, and what to do after Ctrl-C."""

import logging
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

import rich.console
import rich.progress
import typer

from chunkcpm.cli.cluster import cluster
from chunkcpm.cli.interrupts import INTERRUPTED, Interrupts
from chunkcpm.cli.options import ClusterOptions
from chunkcpm.errors import UnwrittenOutputError

_SECONDS_BETWEEN_LINES = 30
_STARTING, _COMPILING = "Starting", "Compiling kernels, which this machine does only once"


class Console(logging.Handler):
    """Shows messages and progress: a bar on a terminal, and a line now and then in a batch job's log."""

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

    @property
    def has_begun(self) -> bool:
        """Whether any stage of the work has reported progress."""
        return self._stage != _STARTING

    def showing_progress(self) -> ExitStack:
        """Show the bar until the stack is closed. An older rich would end even a hidden one with a line."""
        shown = ExitStack()
        if not self.bar.disable:
            shown.enter_context(self.bar)
        return shown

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

    def compiling(self, is_compiling: bool) -> None:
        """Show that kernels are being compiled, and leave that time out of the estimate."""
        now = time.monotonic()
        if not is_compiling and self._compiling_since is not None:
            self._began += now - max(self._compiling_since, self._began)
        self._compiling_since = now if is_compiling else None
        self.bar.update(self._task, description=_COMPILING if is_compiling else self._stage)
        # Until the work has begun, an error may yet want to be the only line.
        if is_compiling and self.bar.disable and self.has_begun and not self._has_said_compiling:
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
def working(resumable: str | None = None, memory: str | None = None, **workers: Any) -> Iterator[Console]:
    """Provide a command's console and workers. `resumable` is the store, if any, from which it can go on.

    `workers` holds the fields of `ClusterOptions`.
    """
    options = ClusterOptions(**workers)
    console, log = Console(options.quiet), logging.getLogger("chunkcpm")
    limits = [*(["--memory", memory] if memory else []), *options.flags()]

    def farewell() -> str:
        if resumable is None:
            return "chunkcpm: interrupted."
        # Until the store has begun, only the whole command can say what the run is.
        has_store = console.has_begun and ("://" in resumable or Path(resumable, "zarr.json").exists())
        command = ["resume", resumable, *limits] if has_store else sys.argv[1:]
        return f"chunkcpm: interrupted. Go on with: chunkcpm {shlex.join(command)}"

    level = log.level
    log.addHandler(console)
    log.setLevel(logging.INFO)
    with Interrupts(farewell) as interrupts:
        try:
            from chunkcpm.cli.warm_up import WarmUp
            from chunkcpm.compiled import watching_the_compiler

            def compiling(is_compiling: bool) -> None:
                console.compiling(is_compiling)
                if memory is None:  # A second process would not keep to the limit.
                    warm_up.consider()

            with (
                cluster(options, resumable) as release,
                console.showing_progress() as shown,
                WarmUp() as warm_up,
                watching_the_compiler(compiling),
            ):
                interrupts.before_a_forced_exit += [warm_up.close, release, shown.close]
                yield console
        except (KeyboardInterrupt, Exception) as error:
            if isinstance(error, UnwrittenOutputError) and not interrupts.has_come:
                raise UnwrittenOutputError(error.cause, error.store, error.output, *limits) from error
            # An interrupt may come out as the error of a clean-up, or of a library that it cut short.
            if not (interrupts.has_come or isinstance(error, KeyboardInterrupt)):
                raise
            interrupts.say_farewell()
            raise typer.Exit(INTERRUPTED) from None
        finally:
            log.removeHandler(console)
            log.setLevel(level)
