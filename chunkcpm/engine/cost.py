"""Count what some fields will cost, from their description alone."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from chunkcpm.band.evaluation import Chunked
from chunkcpm.band.layout import Layout
from chunkcpm.engine.field import Field, sweep_work
from chunkcpm.engine.program import unfinished


class Cost(NamedTuple):
    sweeps: int = 0
    work: int = 0
    """The sum of each sweep's `sweep_work`."""
    live_channels: int = 0
    """The channels of all the fields that are needed at once, at their most."""

    def then(self, other: "Cost", times: int = 1) -> "Cost":
        """Give the cost of this work and, so many times after it, of another."""
        live = max(self.live_channels, other.live_channels)
        return Cost(self.sweeps + times * other.sweeps, self.work + times * other.work, live)


class Rehearsal:
    """Takes the engine's place while fields are described, and computes nothing. The band need not exist."""

    def __init__(self, layout: Layout, mirrored: bool) -> None:
        self.layout, self.is_mirrored = layout, mirrored
        self.kept = Cost()
        """The cost of the fields that were kept, which are computed only once."""

    def stored(self, source: Chunked, parts: Sequence[slice] = (slice(None),)) -> list[Field]:
        return self.blank(source.channels, parts)

    def blank(self, channels: int, parts: Sequence[slice] = (slice(None),)) -> list[Field]:
        """Give a field that is at hand for each range of so many channels."""
        return [Field(len(range(channels)[part])) for part in parts]

    def keep(self, *fields: Field) -> None:
        self.kept = self.kept.then(cost_of(fields))
        self.forget(*fields)

    def forget(self, *fields: Field) -> None:
        """Take fields to be at hand, at no cost."""
        for field in fields:
            field.kernel, field.inputs = None, ()


def cost_of(targets: Sequence[Field]) -> Cost:
    """Count the sweeps that the targets need, and the channels that are alive on the way."""
    fields = unfinished(targets)
    uses = Counter(source for field in fields for source in field.inputs) + Counter(targets)
    live = most = sum(field.channels for field in uses if field.kernel is None)
    for field in fields:
        uses.subtract(field.inputs)
        # A result may take the place of an input, but those that were at hand stay.
        live += field.channels - sum(
            each.channels for each in set(field.inputs) if each.kernel and not uses[each]
        )
        most = max(most, live)
    swept = [field.channels for field in fields if field.reach]
    return Cost(len(swept), sum(map(sweep_work, swept)), most)
