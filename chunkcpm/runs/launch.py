"""The one way to start a run, or to go on with one. Whatever its store holds whole is kept."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

from chunkcpm.band import StoredBand, build
from chunkcpm.band.layout import Layout
from chunkcpm.diffusion.users import plain_values
from chunkcpm.errors import StoreError
from chunkcpm.runs.checkpoints import step_to_end
from chunkcpm.runs.forecast import Forecast, chunk_split
from chunkcpm.runs.inputs import Inputs
from chunkcpm.runs.journal import Journal, fault_in
from chunkcpm.runs.record import RunRecord
from chunkcpm.runtime.context import Context
from chunkcpm.storage.arrays import CURE, ZarrArray
from chunkcpm.storage.store import Store

log = logging.getLogger(__name__)

REPEAT = "repeat the call that began the run"


class Launch:
    """A run that has been checked against its store, the memory and the disk. Nothing is written yet.

    `found` is the store as it is now; without one, the run uses its inputs' band where that lies.
    If `may_widen`, the ghosts follow the store, or are wide if exact ones lack the disk.
    """

    def __init__(
        self,
        context: Context,
        found: Store | None,
        record: RunRecord,
        inputs: Inputs,
        may_widen: bool = False,
    ) -> None:
        self.context, self._found = context, found
        begun = found and RunRecord.in_store(found)
        if found is not None:
            if begun:
                record = replace(record, problem=begun.as_begun(record.problem, may_widen))
            record, inputs = _resumed(found, record, inputs), _with_band(found, inputs)
        self.inputs = inputs
        self.forecast = Forecast.checked(context, found, record, inputs, may_widen and not begun)
        self.record = replace(record, problem=self.forecast.problem)

    @contextmanager
    def finished(self, on_survey: Callable[[Journal], None] | None = None) -> Iterator[Journal]:
        """Bring the run to its end. Its store stays locked, and the context open, while the block lasts."""
        context, inputs = self.context, self.inputs
        with Store.writing(self._found.folder) if self._found else nullcontext() as locked, context:
            if locked is None:
                assert isinstance(inputs.band, StoredBand)
                journal = Journal(
                    _UnkeptStore(inputs.band.new_folder(context)), inputs.band.layout, self.record
                )
            else:
                record = _resumed(locked, self.record, inputs)
                if plain_values(record.to_json()) != locked.record("run"):
                    locked.commit(run=record.to_json())
                journal = Journal(locked, _provide_band(context, locked, record, inputs.band), record)
            _provide_fields(context, journal, inputs)
            if not journal.record.is_finished:
                step_to_end(context, journal, on_survey)
            yield journal


class _UnkeptStore(Store):
    """A folder for the pictures of a run that nothing will resume, so that no record need be written."""

    def commit(self, arrays: Mapping[str, ZarrArray | None] = {}, **records: dict[str, Any] | None) -> None:
        pass


def _resumed(store: Store, call: RunRecord, inputs: Inputs) -> RunRecord:
    """Give the store's own run if it has one, which must be the one that is called for."""
    begun, band = RunRecord.in_store(store), inputs.band
    record = begun.repeated_by(call, store) if begun else call
    if isinstance(band, StoredBand) and store.record("band") and not StoredBand(store).has_nodes_of(band):
        raise StoreError(f"{store.folder} holds another band: resume its run, or use a new store")
    return record


def _with_band(store: Store, inputs: Inputs) -> Inputs:
    if inputs.band is None and store.record("band") is None:
        raise StoreError(f"{store.folder} lacks its band: {REPEAT}")
    return inputs if inputs.band else replace(inputs, band=StoredBand(store))


def _provide_band(
    context: Context, store: Store, record: RunRecord, source: StoredBand | build.Blueprint | None
) -> Layout:
    """Keep the store's own band if it is whole. Otherwise copy another, or build one."""
    donor = source if isinstance(source, StoredBand) else None
    is_foreign = donor is not None and donor.store.folder != store.folder
    if donor and is_foreign:
        context.require_access(donor.store.folder)
    if store.record("band") is None:
        if isinstance(source, build.Blueprint):
            build.build(context, store, source, None, len(record.channels), chunk_split(record.problem))
        elif donor:
            build.copy(context, donor.store, store)
    elif fault := fault_in(context, *build.stored_arrays(store).values()):
        band = StoredBand(store, donor.given_surface if donor else None)
        log.warning("Building the band again, because %s.", fault)
        if donor and is_foreign and donor.layout.chunk_nodes == band.layout.chunk_nodes:
            build.copy(context, donor.store, store)
        elif band.surface is not None:
            build.build(context, store, band.blueprint(band.surface), band.layout.chunk_nodes)
        else:
            raise StoreError(fault, f"restore it, or {REPEAT}")
    return StoredBand(store).layout


def _provide_fields(context: Context, journal: Journal, inputs: Inputs) -> None:
    """Store the constants and the first picture, or check that those in the store are the same."""
    folder, picture = journal.store.folder, inputs.picture
    journal.withdraw_damaged(context, log.warning)
    if picture is None and not journal.steps:
        raise StoreError(f"{folder} lacks its first picture: {REPEAT}")
    if picture and journal.steps and picture.differs(context, journal.snapshot(0)):
        raise StoreError(f"{folder} holds a run from another picture: resume that one, or use a new store")

    lacking = dict(inputs.constants)
    for name, array in journal.constants.items():
        if (fault := fault_in(context, array)) and name not in lacking:
            raise StoreError(fault, f"{CURE}, or {REPEAT}")
        if not fault and name in lacking and lacking.pop(name).differs(context, array.lazy()):
            raise StoreError(
                f"{folder} holds a run with another field {name}: resume that one, or use a new store"
            )
    if lacking:
        journal.add_constants(context, lacking)

    if journal.steps:
        log.info("Going on from step %d of %d.", journal.steps[-1], journal.problem.steps)
    elif picture:
        journal.add(
            context, lambda to: {0: picture.write(context, journal.layout, to.pictures[0], to.visit)}, [0]
        )
