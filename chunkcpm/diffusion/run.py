"""A stored run, as users meet it."""

from functools import cached_property
from typing import Any

import xarray as xr

from chunkcpm.band import Band
from chunkcpm.diffusion.methods import Method
from chunkcpm.diffusion.problem import Problem
from chunkcpm.engine.journal import Journal
from chunkcpm.errors import InputError, StoreError
from chunkcpm.runtime.memory import Memory
from chunkcpm.storage.folder import Folder, Location
from chunkcpm.storage.store import Store


class Run:
    """The snapshots that were finished when the store was opened. Make one with `open_run`."""

    def __init__(self, store: Store, memory: Memory = None) -> None:
        self._store, self._memory = store, memory
        self._record = run_record(store)
        self._problem = Problem.from_record(self._record["problem"])

    def __repr__(self) -> str:
        done = f"step {self.steps[-1]} of {self._problem.steps}" if self.steps else "not yet sampled"
        size = f"{self.band.nodes:,} nodes" if self._store.record("band") else "no band yet"
        return f"<Run of {self.method}: {done}, {len(self.steps)} snapshots, {size}, in {self._store.folder}>"

    @property
    def method(self) -> Method:
        return self._problem.method

    @property
    def steps(self) -> tuple[int, ...]:
        """The step of each snapshot."""
        return tuple(self._record["snapshots"])

    @property
    def is_finished(self) -> bool:
        return self._problem.steps in self.steps

    @property
    def is_colour(self) -> bool:
        """As the input file said; for a run made from an array, whether it looks like RGB from 0 to 1."""
        if self._record["is_colour"] is not None:
            return self._record["is_colour"]
        mean = self.dataset["mean"].values[0]
        return len(mean) == 3 and bool(((mean >= 0) & (mean <= 1)).all())

    @cached_property
    def band(self) -> Band:
        return Band(self._store, memory=self._memory)

    @cached_property
    def dataset(self) -> xr.Dataset:
        """`u` (time, node, channel), lazy, with its area-weighted `mean`, `minimum` and `maximum`."""
        arrays = self._journal.arrays(len(self.steps))
        variables = {
            name: (array.dimensions, array.lazy() if name == "u" else array.read_all())
            for name, array in arrays.items()
        }
        return self.band.dataset.assign(variables).set_coords("step")

    def snapshot(self, step: int | None = None) -> xr.DataArray:
        """The picture after `step` steps; by default, the last one."""
        journal = self._journal
        if step is not None and step not in self.steps:
            raise InputError(
                f"there is no snapshot at step {step}: choose one of {', '.join(map(str, self.steps))}"
            )
        return self.band._labelled(journal.snapshot(self.steps[-1] if step is None else step))

    @property
    def _journal(self) -> Journal:
        if not self.steps:
            raise StoreError(f"{self._store.folder} holds no finished snapshot: resume the run")
        return Journal(self._store, self.band._layout)


def open_run(store: Location, *, memory: Memory = None) -> Run:
    """Open a run's store, a folder or an fsspec URL, for reading. The run may still be going."""
    return Run(Store.open(Folder.at(store)), memory)


def run_record(store: Store) -> dict[str, Any]:
    record = store.record("run")
    if record is None:
        raise StoreError(
            f"{store.folder} holds a band but no run: open it with Band.open, or name a run's store"
        )
    return record
