"""The command line. Nothing heavy is imported until a command runs, so that --help is instant."""

import atexit
import gc
import os
import sys

import typer

from chunkcpm.cli.commands import app
from chunkcpm.errors import ChunkcpmError

OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main() -> None:
    # Importing and compiling make objects by the million, which Python would sift again and again.
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # No job uses its threads, which spin as they start.
    try:
        sys.exit(app(prog_name="chunkcpm", args=sys.argv[1:] or ["--help"], standalone_mode=False))
    except (ChunkcpmError, OSError) as error:
        _fail(str(error), 1)
    except MemoryError:
        _fail("the memory ran out: give a smaller --memory, so that more waits on disk", 1)
    except Exception as error:
        # Typer's usage errors come from click or from its own copy of click, according to its version.
        if not hasattr(error, "format_message"):
            raise
        _fail(f"{error.format_message().rstrip('.?')}; see --help", 2)


def _fail(message: str, status: int) -> None:
    typer.echo(f"chunkcpm: error: {' '.join(message.split())}", err=True)
    sys.exit(status)
