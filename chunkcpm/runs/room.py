"""The disk that a run needs, and the choice of ghosts that follows from it."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from chunkcpm.diffusion.problem import Problem
from chunkcpm.errors import ResourceError
from chunkcpm.runtime.disk import require_disk
from chunkcpm.storage.folder import Folder

T = TypeVar("T")

log = logging.getLogger(__name__)


class LackOfDisk(ResourceError):
    """Raised from `require_disk`'s error, where wide ghosts might help."""


def count_pictures(problem: Problem, checkpoints: int) -> int:
    """The most snapshots and anchors that a run's store holds at once."""
    if problem.ghosts == "wide":
        return 2 + checkpoints + (len(list(problem.legs())) > 1) * (1 + (checkpoints > 0))
    return 2 + checkpoints + min(checkpoints, 2) * (2 if problem.is_sharp else 1)


def require_room(*needs: tuple[Folder, float]) -> None:
    try:
        require_disk(*needs)
    except ResourceError as error:
        raise LackOfDisk(str(error)) from None


def with_fitting_ghosts(
    problem: Problem, may_change: bool, check: Callable[[Problem], T]
) -> tuple[Problem, T]:
    """The problem, with wide ghosts if exact ones lack the disk; and what `check` says of it."""
    try:
        return problem, check(problem)
    except LackOfDisk as lack:
        if problem.ghosts == "wide":
            raise
        wide = replace(problem, ghosts="wide")
        try:
            checked = check(wide)
        except LackOfDisk:
            raise
        except ResourceError:
            raise lack from None
        cause = str(lack).rpartition(": ")[0]
        if not may_change:
            raise ResourceError(f'{cause}: start it with the ghosts "wide", which would fit') from None
        log.warning(
            'Using the ghosts "wide", because with "exact" %s. The last digits will depend on the chunks.',
            cause,
        )
        return wide, checked
