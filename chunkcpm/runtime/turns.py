"""Stop a batch job that queues itself again and again while its run gets no further."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from chunkcpm.errors import ChunkcpmError, ResourceError
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.store import LEVELS, PROGRESS, Store

MOST_IDLE_TURNS = 3

_FILE = "turns"


@contextmanager
def counting_turns(folder: Folder) -> Iterator[None]:
    """Count this as a turn of the enclosing SLURM job, and refuse it after too many without progress.

    Turns are judged when the next begins, since one that is killed cannot speak for itself.
    """
    if (job := os.environ.get("SLURM_JOB_ID")) is None:
        yield
        return
    store, last = Store.peek(folder), {}
    with suppress(FileNotFoundError, ValueError):
        last = json.loads(store.work.read(_FILE))
    # The commands of one turn, as in an interactive job, share its restart count.
    turn = {"job": job, "restarts": int(os.environ.get("SLURM_RESTART_COUNT", 0)), "state": _state_of(store)}
    if (last.get("job"), last.get("state")) != (job, turn["state"]):
        with suppress(ChunkcpmError):  # The run itself will say what is wrong with the store.
            store.work.write(_FILE, json.dumps(turn).encode())
    elif (idle := turn["restarts"] - last["restarts"]) >= MOST_IDLE_TURNS:
        raise ResourceError(
            f"job {job} has had {idle} turns in a row without getting further in {folder}",
            "submit it again with a longer --time, more frequent checkpoints, or workers that start sooner",
        )
    yield
    with suppress(ChunkcpmError):
        store.work.remove_files([_FILE])


def _state_of(store: Store) -> str:
    """Return a digest of all the work that a resumed run would keep."""
    kept = [store.record("band"), store.record("run"), sorted((store.work / PROGRESS).files())]
    levels = store.folder / LEVELS
    kept += [_state_of(Store.peek(levels / name)) for name in levels.names()]
    return hashlib.sha256(json.dumps(kept, sort_keys=True).encode()).hexdigest()
