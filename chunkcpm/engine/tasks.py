"""What one task does with one chunk. It reads and writes the shelf only, so it can run anywhere, and twice.

A field waits on the shelf as each chunk's own rows, and a small packet of ghosts for each neighbour.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from chunkcpm.band.plans import ChunkPlan
from chunkcpm.engine.program import Program
from chunkcpm.kernels.rows import as_rows, extremes, gather, scatter
from chunkcpm.kernels.stencils import Indices, Rows
from chunkcpm.kernels.sweeps import Sweeper
from chunkcpm.storage.shelf import Shelf


def group_of(serial: int) -> str:
    return f"field-{serial}"


def run_round(shelf: Shelf, program: Program, plan: ChunkPlan) -> float:
    """Gather the chunk and its ghosts, run the kernels, and hand on the results. Returns kernel time."""
    patch, places = plan.patch(shelf)
    wanted = plan.wanted_rows(shelf)
    own, room = patch.rows(0), Sweeper.make_room(patch.stencils)
    live: dict[int, Rows] = {}
    spare: defaultdict[int, list[Rows]] = defaultdict(list)
    outputs = {step.result for step in program.instructions if step.is_output}
    read_later = {serial for step in program.instructions for serial in step.inputs}

    def buffer(channels: int) -> Rows:
        return spare[channels].pop() if spare[channels] else np.empty((patch.rows(-1), channels), np.float32)

    def fetch(serial: int) -> Rows:
        if serial not in live:
            channels, layer = program.shelved[serial]
            live[serial] = rows = buffer(channels)
            shelf.get_into(group_of(serial), plan.chunk, rows[:own])
            for source in places if layer else ():
                scatter(rows, places[source], shelf.get(group_of(serial), f"{source}-{plan.chunk}")[0])
        return live[serial]

    seconds = 0.0
    for step in program.instructions:
        inputs = [fetch(serial) for serial in step.inputs]
        # Every kernel can write over an input, which keeps the fields in the cache.
        for serial in step.last_uses:
            rows = live.pop(serial)
            if serial not in outputs:
                spare[rows.shape[1]].append(rows)
        out = buffer(step.channels)
        started = time.perf_counter()
        if step.reach:
            step.kernel(Sweeper(patch.writing(step.layer), room), out, *inputs)
        else:
            step.kernel(*(rows[: patch.rows(step.layer)] for rows in (out, *inputs)))
        seconds += time.perf_counter() - started
        if step.is_output:
            _hand_on(shelf, step.result, plan.chunk, wanted, out[:own])
        if step.result in read_later:
            live[step.result] = out
    return seconds


def load_block(shelf: Shelf, parts: dict[int, slice], plan: ChunkPlan, block: Rows) -> Any:
    """Shelve some channels of a block as each field. Returns the block's extremes."""
    wanted = plan.wanted_rows(shelf)
    for serial, part in parts.items():
        _hand_on(shelf, serial, plan.chunk, wanted, as_rows(block[:, part]))
    return extremes(as_rows(block))


def load_made(
    shelf: Shelf, serials: Sequence[int], make: Callable[[int], Sequence[Rows]], plan: ChunkPlan
) -> None:
    wanted = plan.wanted_rows(shelf)
    for serial, rows in zip(serials, make(plan.chunk), strict=True):
        _hand_on(shelf, serial, plan.chunk, wanted, as_rows(rows))


def visit(shelf: Shelf, serials: Sequence[int], function: Callable[[int, Rows], Any], chunk: int) -> Any:
    parts = [shelf.get(group_of(serial), chunk)[0] for serial in serials]
    return function(chunk, parts[0] if len(parts) == 1 else np.hstack(parts))


def _hand_on(shelf: Shelf, serial: int, chunk: int, wanted: dict[int, Indices], rows: Rows) -> None:
    shelf.put(group_of(serial), chunk, rows)
    for reader, places in wanted.items():
        shelf.put(group_of(serial), f"{chunk}-{reader}", gather(rows, places))
