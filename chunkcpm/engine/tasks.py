"""What one task does in a round.

It reads and writes only stores and the shelf, so it can run anywhere, and twice.
"""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from chunkcpm.band.receipts import Visit
from chunkcpm.engine.ghosts import Task, Workspace
from chunkcpm.engine.program import Instruction, Program
from chunkcpm.kernels.stencils import Rows
from chunkcpm.kernels.sweeps import Sweeper
from chunkcpm.storage.shelf import Shelf


@dataclass(frozen=True)
class Round:
    shelf: Shelf
    program: Program
    packets: str
    """The group in which it leaves ghosts."""
    spent: Sequence[str]
    """The groups of which each task removes its own chunks' items."""
    visit: Visit


def group_of(serial: int) -> str:
    return f"field-{serial}"


def run_round(work: Round, task: Task) -> tuple[float, list[list[Any]]]:
    """Run one task, and return its time in kernels and each sink's answer for each chunk."""
    written = [stored for chunk in task.chunks for stored in work.visit.written(chunk)]
    result = work.visit.receipts.once(task.chunks.start, partial(_run, work, task), written)
    for group in work.spent:
        for chunk in task.chunks:
            work.shelf.drop(group, chunk)
    return result


def _run(work: Round, task: Task) -> tuple[float, list[list[Any]]]:
    program, space = work.program, task.open(work.shelf, work.program.depth)
    patch, room = space.patch, Sweeper.make_room(space.patch.stencils)
    live: dict[int, Rows] = {}
    spare: defaultdict[int, list[Rows]] = defaultdict(list)
    shelved = {step.result for step in program.instructions if step.is_output}
    read_later = {serial for step in program.instructions for serial in step.inputs}

    def buffer(channels: int) -> Rows:
        if spare[channels]:
            return spare[channels].pop()
        spare.clear()  # The peak is then that of the fields in use.
        return np.empty((patch.rows(-1), channels), np.float32)

    def fetch(serial: int) -> Rows:
        if serial not in live:
            live[serial], is_lent = space.fetch(serial, program.given[serial], buffer)
            if is_lent and group_of(serial) not in work.spent:
                shelved.add(serial)
        return live[serial]

    seconds, answers = 0.0, []
    for step in program.instructions:
        inputs = [fetch(serial) for serial in step.inputs]
        # Every kernel can write over an input, which keeps the fields in the cache.
        for serial in step.last_uses:
            rows = live.pop(serial)
            if serial not in shelved:
                spare[rows.shape[1]].append(rows)
        if not step.channels:
            answers.append(_answers(step, space, inputs))
            continue
        out = buffer(step.channels)
        started = time.perf_counter()
        if step.reach:
            step.kernel(Sweeper(patch.writing(step.layer), room), out, *inputs)
        else:
            step.kernel(*(rows[: patch.rows(step.layer)] for rows in (out, *inputs)))
        seconds += time.perf_counter() - started
        if step.is_output:
            for chunk, own in space.own_rows.items():
                work.shelf.put(group_of(step.result), chunk, out[own])
            space.pack(step.result, out)
        if step.result in read_later:
            live[step.result] = out
    space.send(work.packets)
    return seconds, answers


def _answers(sink: Instruction, space: Workspace, inputs: list[Rows]) -> list[Any]:
    return [
        sink.kernel(chunk, inputs[0][own] if len(inputs) == 1 else np.hstack([rows[own] for rows in inputs]))
        for chunk, own in space.own_rows.items()
    ]
