"""Check the fields and the reaction that a user adds to an equation, before a run begins."""

import logging
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array
import numpy as np

from chunkcpm.band import StoredBand
from chunkcpm.diffusion import stiffness
from chunkcpm.diffusion.problem import MOST_STEPS, Problem
from chunkcpm.diffusion.reaction import Reaction, constant_name
from chunkcpm.diffusion.splitting import FIXED, Splitting
from chunkcpm.diffusion.users import name_of
from chunkcpm.engine.engine import widest
from chunkcpm.errors import DivergenceError, InputError
from chunkcpm.kernels.rows import as_rows, extremes, require_finite
from chunkcpm.kernels.stencils import Rows
from chunkcpm.runs.inputs import FromArray
from chunkcpm.runtime.context import Context

log = logging.getLogger(__name__)

_ROWS_TRIED = 128
_STIFF_FACTOR, _FEW_STEPS = 100, 10_000
"""A reaction is stiff if it needs so many times the steps of the diffusion, unless those are still few."""


class BandConstants:
    """Gathers the constant fields of a run on a band, and refuses those that do not fit it."""

    def __init__(self, context: Context, band: StoredBand) -> None:
        self.context, self.band = context, band
        self.supplies: dict[str, FromArray] = {}

    def is_field(self, value: Any) -> bool:
        shape = np.shape(value)
        return "node" in getattr(value, "dims", ()) or len(shape) > 1 or shape == (self.band.layout.nodes,)

    def add(self, name: str, value: Any, called: str | None = None) -> tuple[list[float], list[float]]:
        array = self.band.blocks(value, called or name)
        self.supplies[name] = FromArray(array)
        found = self.context.map_blocks(_extremes, array, dict.fromkeys(self.band.layout.chunks))
        lowest, highest = require_finite(widest(found), called or name)
        return lowest.tolist(), highest.tolist()


def with_fixed(problem: Problem, constants: BandConstants, fixed: Any, channels: int) -> Problem:
    """Add nodes that keep their values to a problem."""
    if (count := len(constants.add(FIXED, fixed)[0])) not in (1, channels):
        raise InputError(f"fixed has {count} channels and the picture {channels}: give one, or one for each")
    return replace(problem, splitting=replace(_splitting_of(problem), has_fixed=True))


def with_reaction(
    problem: Problem,
    constants: BandConstants,
    picture: Any,
    function: Callable[..., Any],
    given: Mapping[str, Any],
) -> Problem:
    """Try a reaction on some rows, and add it to a problem with steps that are short enough for it."""
    if not callable(function):
        raise InputError(f"the reaction is {type(function).__name__}: give a function f(u, t)")
    if problem.is_wide:
        raise InputError('a reaction can outrun the ghosts "wide": use the ghosts "exact"')
    constants.context.share(function)  # Refuses one that cannot be sent to the workers.
    reaction = Reaction(name_of(function), *_sorted_out(constants, given), function=function)
    fields = [picture, *(constants.supplies[constant_name(name)].array for name in reaction.shapes)]
    u, *rows = _rows_to_try(constants, fields)
    with np.errstate(all="ignore"):
        if not np.isfinite(first := reaction.rate(rows, u.copy(), 0.0)).all():
            raise reaction.gave_nan(u, first, 0.0)
        rate, u = (
            partial(reaction.rate, [np.tile(each, (2, 1)) for each in rows]),
            np.vstack([u, stiffness.blends(u)]),
        )
        splitting = _splitting_of(problem)
        splitting = replace(
            splitting, reaction=replace(reaction, answers=stiffness.answers(rate, u, problem.time))
        )
        problem = replace(problem, splitting=splitting)
        if not problem.steps:
            return problem
        if not splitting.time_step:
            problem = _with_enough_steps(problem, reaction, stiffness.fastest_rate(rate, u, problem.time))
        turn = problem.time_at(min(_splitting_of(problem).turn, problem.steps))
        if lost := stiffness.lost_change(rate, u, problem.time, turn):
            log.warning(
                "At first the reaction %s changes channel %d by only %.2g in a step, much of which single "
                "precision rounds away: take the offset out of u, or give a longer time_step.",
                *(reaction.name, *lost),
            )
    return problem


def _with_enough_steps(problem: Problem, reaction: Reaction, fastest_rate: float) -> Problem:
    needed, splitting = problem.time * fastest_rate / stiffness.CHANGE_IN_A_STEP, _splitting_of(problem)
    if needed > min(max(_STIFF_FACTOR * problem.steps, _FEW_STEPS), MOST_STEPS):
        raise DivergenceError(
            f"the reaction {reaction.name} is stiff or blows up, and seems to need {needed:.2g} steps "
            f"where the diffusion needs {problem.steps}",
            f"give time_step={problem.time / needed:.1g} to take them",
        )
    turn = max(1, min(splitting.turn, int(problem.steps / max(needed, 1))))
    return replace(
        problem, steps=max(problem.steps, math.ceil(needed)), splitting=replace(splitting, turn=turn)
    )


def _splitting_of(problem: Problem) -> Splitting:
    return problem.splitting or Splitting.of(problem.method)


def _sorted_out(
    constants: BandConstants, given: Mapping[str, Any]
) -> tuple[dict[str, float], dict[str, tuple[int, ...]]]:
    """Hand the given fields to the run. Return the given numbers, and the shape of each field's rows."""
    plain, shapes = {}, {}
    for name, value in given.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"given has the key {name!r}: name each after a parameter of the reaction")
        if isinstance(value, numbers.Real) and math.isfinite(value):
            plain[name] = int(value) if isinstance(value, numbers.Integral) else float(value)
        else:
            channels = len(constants.add(constant_name(name), value, f"given[{name!r}]")[0])
            shapes[name] = np.shape(value)[1:] if np.ndim(value) > 2 else (channels,)
    return plain, shapes


def _rows_to_try(constants: BandConstants, fields: list[Any]) -> list[Rows]:
    """Pick evenly spread nodes, and those where a channel is lowest or highest, whatever the chunks are."""
    layout, together = constants.band.layout, dask.array.hstack(fields).rechunk({1: -1})
    wanted = np.linspace(0, layout.nodes - 1, _ROWS_TRIED).astype(int)
    in_chunks = {n: wanted[wanted // layout.chunk_nodes == n] % layout.chunk_nodes for n in layout.chunks}
    spread, extreme = map(
        np.concatenate, zip(*constants.context.map_blocks(_picked, together, in_chunks), strict=True)
    )
    rows = require_finite(np.vstack([spread, _extreme_rows(extreme)]))
    return np.split(rows, np.cumsum([field.shape[1] for field in fields])[:-1], axis=1)


def _picked(wanted: Any, block: Rows) -> tuple[Rows, Rows]:
    return block[wanted], block[np.unique([block.argmin(axis=0), block.argmax(axis=0)])]


def _extreme_rows(rows: Rows) -> Rows:
    return rows[np.concatenate([rows.argmin(axis=0), rows.argmax(axis=0)])]


def _extremes(_: None, block: Rows) -> Any:
    return extremes(as_rows(block))
