"""A stored run, as users meet it."""

from functools import cached_property

import xarray as xr

from chunkcpm.band import Band, StoredBand, stored_band
from chunkcpm.diffusion import Method
from chunkcpm.runs.journal import Journal
from chunkcpm.runs.record import RunRecord
from chunkcpm.runtime.memory import Memory
from chunkcpm.storage.folder import Folder, Location
from chunkcpm.storage.store import Store


class Run:
    """The snapshots that were finished when the store was opened. Make one with `open_run`."""

    def __init__(self, store: Store, memory: Memory = None) -> None:
        self._store, self._memory = store, memory
        self._record = RunRecord.of(store)
        self._problem = self._record.problem

    def __repr__(self) -> str:
        done = f"step {self.steps[-1]} of {self._problem.steps}" if self.steps else "not yet sampled"
        size = f"{self.band.nodes:,} nodes" if self._store.record("band") else "no band yet"
        state = f"{done}, {len(self.steps)} snapshots, {size}"
        return f"<Run of {self._problem.method}: {state}, in {self._store.folder}>"

    @property
    def method(self) -> Method:
        """The run's method. A user's own is only named by what is given here."""
        return self._problem.method.attached(self._constant)

    @property
    def steps(self) -> tuple[int, ...]:
        """The step of each snapshot."""
        return tuple(self._record.snapshots)

    @property
    def is_finished(self) -> bool:
        return self._problem.steps in self.steps

    @property
    def is_colour(self) -> bool:
        """As the input file said; for a run made from an array, whether it looks like RGB from 0 to 1."""
        if self._record.is_colour is not None:
            return self._record.is_colour
        mean = self.dataset["mean"].values[0]
        return len(mean) == 3 and bool(((mean >= 0) & (mean <= 1)).all())

    @cached_property
    def band(self) -> Band:
        return Band(StoredBand(self._store, memory=self._memory))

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
        """Give the picture after `step` steps; by default, the last one."""
        journal = self._journal
        return stored_band(self.band).labelled(journal.snapshot(journal.chosen(step)))

    def _constant(self, name: str) -> xr.DataArray:
        return stored_band(self.band).labelled(self._journal.constants[name], name)

    @property
    def _journal(self) -> Journal:
        return Journal.read(self._store)


def open_run(store: Location, *, memory: Memory = None) -> Run:
    """Open a run's store, a folder or an fsspec URL, for reading. The run may still be going."""
    return Run(Store.open(Folder.at(store)), memory)
