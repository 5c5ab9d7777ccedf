"""A run's record in its store: what it is, and whether another is the same."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

from chunkcpm.diffusion.problem import Problem
from chunkcpm.errors import InputError, StoreError, require_whole
from chunkcpm.storage.store import Store
from chunkcpm.version import __version__


def run_record(store: Store) -> dict[str, Any]:
    record = store.record("run")
    if record is None:
        raise StoreError(
            f"{store.folder} holds a band but no run: open it with Band.open, or name a run's store"
        )
    return record


def as_begun(store: Store, problem: Problem, ghosts: str | None) -> Problem:
    """The call that began a run resumes it, so what that call left open follows the store."""
    if (record := store.record("run")) is None:
        return problem
    begun = Problem.from_record(record["problem"])
    is_renamed = problem.scheme == record["problem"]["scheme"]
    return replace(
        problem, ghosts=ghosts or begun.ghosts, scheme=begun.scheme if is_renamed else problem.scheme
    )


def check_interval(checkpoint_every: int | None, store: object) -> None:
    if checkpoint_every is not None:
        require_whole("checkpoint_every", checkpoint_every, 1)
        if store is None:
            raise InputError("checkpoints need a place: name a store as well")


def new_record(
    problem: Problem,
    channels: Sequence[str],
    checkpoint_every: int | None,
    is_colour: bool | None = None,
    job: Any = None,
) -> dict[str, Any]:
    return {
        "problem": problem.record(),
        "channels": list(channels),
        "is_colour": is_colour,
        "checkpoint_every": checkpoint_every and int(checkpoint_every),
        "job": job,
        "versions": {"chunkcpm": __version__} | {name: version(name) for name in ("numpy", "numba", "dask")},
        "snapshots": [],
        "anchors": [],
    }


def require_same_run(store: Store, record: dict[str, Any]) -> None:
    """A store that holds a run goes on with that run only."""
    stored = store.record("run")
    if stored is None:
        return

    def settings(run: dict[str, Any]) -> dict[str, Any]:
        source = run["job"]["source"] if run["job"] else {"digest": None}
        problem = Problem.from_record(run["problem"]).record()
        return problem["method"] | problem | source | {"method": None, "channels": run["channels"]}

    ours, theirs = settings(record), settings(stored)
    for name, value in ours.items():
        if theirs.get(name) != value:
            label = {"name": "method", "digest": "the input's digest"}.get(name, name)
            raise StoreError(
                f"{store.folder} holds another run ({label} is {theirs.get(name)} there and {value} here): "
                "resume that one, or use a new store"
            )


def begin(store: Store, record: dict[str, Any]) -> None:
    """Record the run in a locked store. One that is there already only takes a new job and interval."""
    require_same_run(store, record)
    changes = {name: record[name] for name in ("job", "checkpoint_every") if record[name] is not None}
    store.commit(run=(store.record("run") or record) | changes)
