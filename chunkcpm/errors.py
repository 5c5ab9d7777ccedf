"""Errors that a user can act on. Each message is one line: the cause, then the cure."""

import math
import numbers
import shlex


class ChunkcpmError(Exception):
    """The base of every error that chunkcpm raises on purpose.

    It takes the whole line; or the cause and the cure apart, so that a caller can offer another cure.
    """

    def __str__(self) -> str:
        return ": ".join(map(str, self.args))

    @property
    def cause(self) -> str:
        """What went wrong, without the cure if that was given apart."""
        return str(self.args[0])


class InputError(ChunkcpmError, ValueError):
    """A parameter or a file cannot be used."""


class ResourceError(ChunkcpmError):
    """The work does not fit the memory, the disk or the cluster."""


class DiskSpaceError(ResourceError):
    """The files that the work needs would not fit on the disk."""


class UnwrittenOutputError(ResourceError):
    """A run is finished and kept in `store`, but its `output` could not be written."""

    def __init__(self, cause: str, store: str, output: str, *flags: str) -> None:
        super().__init__(cause, store, output, *flags)
        self.store, self.output = store, output

    def __str__(self) -> str:
        command = shlex.join(self.args[1:])
        return f"{self.cause}. The finished run is kept, so go on with: chunkcpm export {command}"


class StoreError(ChunkcpmError):
    """A store cannot be read or written as asked."""


class DamagedChunkError(StoreError):
    """A stored chunk is missing, cut off or altered."""


class DivergenceError(ChunkcpmError):
    """The time stepping blew up."""


def require_positive(name: str, value: float) -> None:
    if not (_is_finite(value) and value > 0):
        raise InputError(f"{name} is {value!r}: give a finite number above 0")


def require_non_negative(name: str, value: float) -> None:
    if not (_is_finite(value) and value >= 0):
        raise InputError(f"{name} is {value!r}: give a finite number, 0 or more")


def require_whole(name: str, value: int, least: int) -> None:
    if not (isinstance(value, numbers.Integral) and value >= least):
        raise InputError(f"{name} is {value!r}: give a whole number, {least} or more")


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} is {value!r}: choose one of {', '.join(choices)}")


def _is_finite(value: object) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)
