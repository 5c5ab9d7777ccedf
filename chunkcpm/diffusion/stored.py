"""Take a run in a store from wherever it stands to its end."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.metadata import version
from typing import Any

from chunkcpm.band import Band, build
from chunkcpm.diffusion.evolution import Evolution
from chunkcpm.diffusion.methods import Gaussian
from chunkcpm.diffusion.problem import Problem
from chunkcpm.engine.journal import Journal, first_fault
from chunkcpm.errors import InputError, StoreError, require_whole
from chunkcpm.runtime.context import Context
from chunkcpm.storage.store import Store
from chunkcpm.version import __version__

SECONDS_BETWEEN_CHECKPOINTS = 600
_FIRST_STRIDE = 8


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
        return (
            run["problem"]["method"] | run["problem"] | source | {"method": None, "channels": run["channels"]}
        )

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


def band_fault(context: Context, store: Store) -> str | None:
    """Read the store's band, and name the first chunk that is damaged."""
    arrays = build.stored_arrays(store).values()
    return first_fault(context, [(array, position) for array in arrays for position in array.positions()])


def finish(
    context: Context, band: Band, journal: Journal, on_unresolved: Callable[[float], None] | None = None
) -> None:
    """From the journal's last snapshot, which must be whole."""
    record = journal.record
    problem, step, every = (
        Problem.from_record(record["problem"]),
        journal.steps[-1],
        record["checkpoint_every"],
    )
    if step == problem.steps:
        return
    with Evolution.prepared(context, band._layout, problem, len(record["channels"])) as evolution:
        if on_unresolved is not None:
            journal.note(unresolved=evolution.frame.unresolved_share())
            on_unresolved(journal.record["unresolved"])
        if step == 0:
            evolution.start(journal.snapshot(0))
        else:
            evolution.restore(step, journal.snapshot(step), journal.anchor, record["contrasts"])
        evolution.report_to(partial(context.progress, "Diffusing"), every)
        if every or band._store.is_temporary:
            every = every or problem.steps
            checkpoints = _at_steps(
                evolution, [*range((step // every + 1) * every, problem.steps, every), problem.steps]
            )
        else:
            checkpoints = _by_the_clock(evolution, problem)
        for _ in checkpoints:
            _save(evolution, problem, journal)
    context.progress("Diffusing", 1.0)


def _at_steps(evolution: Evolution, steps: list[int]) -> Iterator[None]:
    for step in steps:
        evolution.advance_to(step)
        yield


def _by_the_clock(evolution: Evolution, problem: Problem) -> Iterator[None]:
    """Go in strides of about a quarter of the interval, and pause whenever it is over, and at the end."""
    stride, saved_at = _FIRST_STRIDE, time.monotonic()
    while evolution.step < problem.steps:
        step, started = evolution.step, time.monotonic()
        # A Gaussian span is one polynomial, so to stop within it would gain nothing.
        evolution.advance(
            problem.steps if isinstance(problem.method, Gaussian) else min(step + stride, problem.steps)
        )
        now = time.monotonic()
        stride = max(
            1, int((evolution.step - step) * SECONDS_BETWEEN_CHECKPOINTS / 4 / (now - started + 1e-3))
        )
        if evolution.step == problem.steps or now - saved_at > SECONDS_BETWEEN_CHECKPOINTS:
            yield
            saved_at = time.monotonic()


def _save(evolution: Evolution, problem: Problem, journal: Journal) -> None:
    step, anchor = evolution.step, problem.anchor_of(evolution.step)
    if anchor != step:
        journal.add_anchor(anchor, evolution.write_anchor)
    journal.add_snapshot(step, problem.time_at(step), evolution.write, contrasts=evolution.contrasts)
