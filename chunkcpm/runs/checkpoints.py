"""Take a run from its last snapshot to its end, with checkpoints on the way."""

import logging
import time
from collections.abc import Callable, Iterator

from chunkcpm.band.receipts import Visit
from chunkcpm.diffusion.contrast import Contrast, Survey
from chunkcpm.diffusion.frame import Frame
from chunkcpm.diffusion.problem import Problem, Restart
from chunkcpm.diffusion.stepping import Equation
from chunkcpm.engine.engine import Engine
from chunkcpm.runs.costs import memory_plan, run_cost
from chunkcpm.runs.evolution import Evolution
from chunkcpm.runs.journal import Journal, chunked
from chunkcpm.runtime.context import Context

log = logging.getLogger(__name__)

SECONDS_BETWEEN_CHECKPOINTS = 600

_FIRST_STRETCH = 8


def step_to_end(context: Context, journal: Journal, on_survey: Callable[[Journal], None] | None) -> None:
    """Go on from the journal's last snapshot, which must be whole."""
    record, layout, problem = journal.record, journal.layout, journal.problem
    interval = record.checkpoint_every or problem.steps
    pending = [*range((journal.steps[-1] // interval + 1) * interval, problem.steps, interval), problem.steps]
    restart = journal.latest_restart(context, pending[0], log.warning)
    cost = run_cost(record, layout, record.constants, restart.anchor)
    plan = memory_plan(context, record, layout, cost)
    with Engine(context, layout, plan, problem.is_mirrored_on(layout)) as engine:
        if problem.is_wide:
            journal.commit(patches=engine.tasks)
        constants = {name: engine.stored(chunked(array))[0] for name, array in journal.constants.items()}
        equation = Equation(problem, Frame(engine), record.survey or _begun_survey(journal), constants)
        evolution = Evolution(engine, equation, restart, journal.picture)
        engine.report(problem.method.activity, cost.work)
        if record.survey is None and problem.method.needs_survey:
            with journal.receipts(context, "survey") as receipts:
                journal.commit(survey=evolution.survey(Visit(receipts)))
        if on_survey is not None:
            on_survey(journal)
        if problem.is_wide:
            _by_legs(context, journal, engine, equation, restart.anchor, pending)
        else:
            by_the_clock = not record.checkpoint_every and not journal.store.is_temporary
            for step in _by_the_clock(evolution, problem, journal.steps[-1]) if by_the_clock else pending:
                journal.add(context, evolution.write, [step], problem.restart(step))
    context.progress(problem.method.activity, 1.0)


def _begun_survey(journal: Journal) -> Survey:
    low, high = journal.initial_extremes()
    groups = journal.problem.groups(len(low))
    return Survey([Contrast(low[group].tolist(), high[group].tolist()) for group in groups])


def _by_legs(
    context: Context, journal: Journal, engine: Engine, equation: Equation, start: int, pending: list[int]
) -> None:
    """Make each leg one round, from a stored picture to stored pictures."""
    for leg in journal.problem.legs():
        shown = [step for step in pending if journal.steps[-1] < step <= leg.stop]
        if leg.start >= start and (shown or leg.stop not in journal.steps):
            evolution = Evolution(engine, equation, Restart(leg.start, leg.start), journal.picture)
            journal.add(context, evolution.write, shown, [leg.stop])


def _by_the_clock(evolution: Evolution, problem: Problem, step: int) -> Iterator[int]:
    """Go in stretches of about a quarter of the interval, and pause whenever it is over, and at the end."""
    stretch, saved_at = _FIRST_STRETCH, time.monotonic()
    while True:
        before, started = step, time.monotonic()
        step = problem.next_base(step + stretch)
        if step == problem.steps:
            yield step
            return
        evolution.advance_to(step)
        now = time.monotonic()
        stretch = max(1, int((step - before) * SECONDS_BETWEEN_CHECKPOINTS / 4 / (now - started + 1e-3)))
        if now - saved_at > SECONDS_BETWEEN_CHECKPOINTS:
            yield step
            saved_at = time.monotonic()
