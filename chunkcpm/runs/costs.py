"""What a problem will cost, counted from a rehearsal of its spans."""

from collections import Counter
from collections.abc import Mapping

from chunkcpm.band.budget import Chunking
from chunkcpm.band.layout import Layout
from chunkcpm.diffusion.contrast import Contrast, Survey
from chunkcpm.diffusion.frame import Frame
from chunkcpm.diffusion.stepping import Equation, Span
from chunkcpm.engine.cost import Cost, Rehearsal, cost_of
from chunkcpm.engine.plan import MemoryPlan, Size
from chunkcpm.runs.record import RunRecord
from chunkcpm.runtime.context import Context


def run_cost(record: RunRecord, layout: Layout, constants: Mapping[str, int], start: int = 0) -> Cost:
    """Count the cost of a run from the step `start`, where a span begins."""
    problem, channels, every = record.problem, len(record.channels), record.checkpoint_every
    rehearsal = Rehearsal(layout, problem.is_mirrored_on(layout))
    widths = [group.stop - group.start for group in problem.groups(channels)]
    survey = Survey([Contrast([0.0] * width, [1.0] * width, 1.0) for width in widths])
    fields = {name: rehearsal.blank(width)[0] for name, width in constants.items()}
    equation = Equation(problem, Frame(rehearsal), record.survey or survey, fields)
    u, total = rehearsal.blank(channels, equation.parts), Cost()

    spans, branches = Counter[int](), Counter[int]()
    for span in problem.spans(start):
        spans[len(span)] += 1
        if every:  # A snapshot within a stride is a side branch.
            first = span.start + every - span.start % every
            branches.update((step - span.start) % problem.stride for step in range(first, span.stop, every))
    if spans and problem.is_wide and problem.method.needs_survey and not record.survey:
        spans[0] += 1  # The survey's round builds the first tensor too.
    for steps, count in spans.items():
        rehearsed = Span(equation, range(steps), u, u, 0)
        total = total.then(cost_of([*rehearsed.picture(steps), *rehearsed.flow.held, *u]), count)
    for steps, count in branches.items():
        flow = equation.flow(u)
        rehearsal.forget(*flow.held)
        total = total.then(cost_of(flow.advance(u, range(steps), problem.tau) if steps else ()), count)
    return rehearsal.kept.then(total)


def memory_plan(context: Context, record: RunRecord, layout: Layout, cost: Cost) -> MemoryPlan:
    """Plan the tasks of a run of this cost."""
    size = Size(Chunking.of(layout), len(record.channels), cost.live_channels)
    if record.problem.is_wide:
        # A method that poses its own problem leaves the user no choice of ghosts.
        advice = "" if record.problem.method.own_call else ', or use the ghosts "exact"'
        return MemoryPlan.wide(context, size, record.problem.ghost_layers(), record.patches, advice)
    return MemoryPlan.exact(context, size)
