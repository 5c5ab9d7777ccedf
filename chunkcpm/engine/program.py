"""Cut the description of some fields into rounds: as many kernels at a time as the ghosts allow."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from chunkcpm.engine.field import Field, Kernel


class Instruction(NamedTuple):
    """Fields go by their serial numbers."""

    kernel: Kernel
    result: int
    inputs: tuple[int, ...]
    channels: int
    reach: int
    layer: int
    """The last layer of ghosts that later instructions need of the result."""
    last_uses: tuple[int, ...]
    """The inputs that no later instruction of the round reads."""
    is_output: bool


class Given(NamedTuple):
    """A field that is at hand when the round begins."""

    channels: int
    layer: int
    read: Callable[[int], Any]
    packets: str | None


class Program(NamedTuple):
    instructions: list[Instruction]
    given: dict[int, Given]

    @property
    def depth(self) -> int:
        return max(given.layer for given in self.given.values())


def rounds(targets: Sequence[Field], depth: int, sweeps: float) -> Iterator[tuple[Program, list[Field]]]:
    """Cut out rounds of so many sweeps on `depth` layers, each with the fields that it leaves on the shelf.

    No field is held longer than it is needed.
    """
    waiting = deque(unfinished(targets))
    uses = Counter(source.serial for field in waiting for source in field.inputs)
    uses.update(target.serial for target in targets if target.channels)
    while waiting:
        yield _compile(_take_round(waiting, sweeps), uses, depth)


def unfinished(targets: Sequence[Field]) -> list[Field]:
    """List the fields that the targets still need, in the order of their description: inputs come first."""
    found: set[Field] = set()
    unvisited = list(targets)
    while unvisited:
        field = unvisited.pop()
        if field.kernel is not None and field not in found:
            found.add(field)
            unvisited.extend(field.inputs)
    return sorted(found, key=lambda field: field.serial)


def _take_round(waiting: deque[Field], sweeps: float) -> list[Field]:
    used_up: dict[Field, int] = {}
    while waiting:
        layers = waiting[0].reach + max(used_up.get(source, 0) for source in waiting[0].inputs)
        if layers > sweeps:
            break
        used_up[waiting.popleft()] = layers
    return list(used_up)


def _compile(fields: list[Field], uses: Counter[int], depth: int) -> tuple[Program, list[Field]]:
    uses.subtract(source.serial for field in fields for source in field.inputs)
    needed_layer: dict[Field, int] = {}
    instructions = []
    for field in reversed(fields):
        assert field.kernel is not None
        layer = needed_layer.pop(field, 0)
        last_uses = tuple({source.serial for source in field.inputs if source not in needed_layer})
        for source in field.inputs:
            needed_layer[source] = max(needed_layer.get(source, 0), min(layer + field.reach, depth))
        inputs = tuple(source.serial for source in field.inputs)
        is_output = uses[field.serial] > 0
        instructions.append(
            Instruction(
                field.kernel, field.serial, inputs, field.channels, field.reach, layer, last_uses, is_output
            )
        )
    given = {}
    for field, layer in needed_layer.items():
        assert field.read is not None
        given[field.serial] = Given(field.channels, layer, field.read, field.packets and field.packets.group)
    return Program(instructions[::-1], given), [field for field in fields if uses[field.serial] > 0]
