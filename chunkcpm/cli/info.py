"""The text of `chunkcpm info`."""

import shlex
from collections.abc import Iterator

import numpy as np

from chunkcpm.errors import DamagedChunkError
from chunkcpm.runs.journal import first_fault
from chunkcpm.runs.launch import REPEAT
from chunkcpm.runs.record import REPAIR, RunRecord
from chunkcpm.runs.run import Run
from chunkcpm.runtime.context import Context
from chunkcpm.storage.arrays import CURE
from chunkcpm.storage.folder import Folder
from chunkcpm.storage.store import Store

_CHANNELS_NAMED = 6


def describe_store(location: str, check: bool) -> Iterator[str]:
    store = Store.open(Folder.at(location))
    yield f"store     {store.folder}, format version {store.record('format_version')}"
    if band := store.record("band"):
        kind = band["surface"]["kind"] if band["surface"] else "the user's own function"
        chunks = -(-band["nodes"] // band["chunk_nodes"])
        kind += f" in {band['sheets']:,} sheets" if (band.get("sheets") or 0) > 1 else ""
        yield f"band      {kind}, h {band['h']:.6g}, {band['nodes']:,} nodes in {chunks:,} chunks"
    elif repair := store.record(REPAIR):
        yield f"repair    of {repair['input']}, into {repair['output']}; `chunkcpm resume` writes that"
    else:
        yield "band      not built yet"
    if store.record("run"):
        yield from _describe_run(Run(store), RunRecord.of(store), location)
    if check:
        chunks_stored = [
            (array, position) for array in store.arrays().values() for position in array.positions()
        ]
        if fault := first_fault(Context(), chunks_stored):
            raise DamagedChunkError(f"{fault}: {CURE}")
        yield f"check     all {len(chunks_stored):,} chunks are whole"


def _describe_run(run: Run, record: RunRecord, location: str) -> Iterator[str]:
    names, more = record.channels[:_CHANNELS_NAMED], len(record.channels) - _CHANNELS_NAMED
    for topic, text in record.problem.facts().items():
        yield f"{topic:10}{text}"
    yield f"channels  {', '.join(names)}{f' and {more} more' if more > 0 else ''}"
    if record.constants:
        yield f"constants {', '.join(record.constants)}"
    if record.job:
        yield f"input     {record.job['input']}"
        yield f"output    {record.job['output']}"
    if record.survey:
        yield f"surface   {record.survey.unresolved:.2%} is not resolved by h"
    yield f"versions  {', '.join(f'{name} {version}' for name, version in record.versions.items())}"
    way_on = (
        REPEAT if record.problem.absent_function else f"go on with: chunkcpm resume {shlex.quote(location)}"
    )
    state = "finished" if run.is_finished else f"unfinished; {way_on}"
    yield f"state     {state}"
    if run.steps:
        yield from _snapshot_table(run)


def _snapshot_table(run: Run) -> Iterator[str]:
    time, mean, low, high = (run.dataset[name].values for name in ("time", "mean", "minimum", "maximum"))
    initial_range = np.where(high[0] > low[0], high[0] - low[0], 1)
    mean_drift = np.abs((mean - mean[0]) / initial_range).max(axis=1)
    range_drift = (np.maximum(np.maximum(high - high[0], low[0] - low), 0) / initial_range).max(axis=1)
    yield ""
    yield "".join(
        f"{title:>13}"
        for title in ("step", "time", "mean", "minimum", "maximum", "mean drift", "range drift")
    )
    for n, step in enumerate(run.steps):
        values = "".join(f"{value:13.6g}" for value in (time[n], mean[n].mean(), low[n].min(), high[n].max()))
        yield f"{step:13d}{values}{mean_drift[n]:13.2e}{range_drift[n]:13.2e}"
    yield "Drift is the worst channel's, as a share of its initial range. A range drifts only by growing."
