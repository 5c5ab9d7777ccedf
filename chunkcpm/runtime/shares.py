"""Divide a stage's items among dask tasks, each of which costs the scheduler and the driver a millisecond."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

# So few tasks cost little, and let the scheduler even out the workers' loads.
_TASKS_AT_ANY_SIZE = 256
_FEWEST_THREADS_OF_A_WORKER = 4
# With more, a worker that is slow or late would matter more than the scheduler's time does.
_MOST_LONG_ITEMS_FOR_A_THREAD = 3
_SHARE_PRESENT = 0.9


class Share(NamedTuple):
    """The places of the items that one dask task takes. They lie apart, as neighbours are slow together."""

    places: Sequence[int]
    worker: str | None = None
    """The worker whose whole share this is, or None if any one thread may take it."""
    threads: int = 1


def is_many(places: Sequence[int]) -> bool:
    """Tell whether there are too many items for each to be a task of its own."""
    return len(places) > _TASKS_AT_ANY_SIZE


def for_threads(
    places: Sequence[int], present: Mapping[str, int], planned: int, are_long: bool
) -> list[Share]:
    """Give a long item a task of its own, and each thread the same number of batches of short ones."""
    count = len(places)
    if is_many(places) and not are_long:
        # While most threads are still to come, they must find work.
        threads = there if 2 * (there := sum(present.values())) > planned else planned
        count = min(count, threads * max(_TASKS_AT_ANY_SIZE // threads, 1))
    return [Share(places[first::count]) for first in range(count)]


def for_workers(
    places: Sequence[int], present: Mapping[str, int], planned: int, are_long: bool
) -> list[Share]:
    """Give each worker of a large, complete cluster one task for all its threads. On any other, give none."""
    threads = sum(present.values())
    fewest = max(_TASKS_AT_ANY_SIZE, _FEWEST_THREADS_OF_A_WORKER * len(present), _SHARE_PRESENT * planned)
    if threads < fewest or (are_long and len(places) > _MOST_LONG_ITEMS_FOR_A_THREAD * threads):
        return []
    turns = sorted((turn / count, worker) for worker, count in present.items() for turn in range(count))
    taken: dict[str, list[int]] = {worker: [] for worker in present}
    for number, place in enumerate(places):
        taken[turns[number % threads][1]].append(place)
    return [Share(own, worker, present[worker]) for worker, own in taken.items() if own]
