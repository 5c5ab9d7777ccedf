"""A user's reaction f(u, t, **given), integrated at each node by the classical Runge–Kutta method."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np

from chunkcpm.diffusion.contrast import Parts, channel_ranges, split
from chunkcpm.diffusion.method import Setting
from chunkcpm.diffusion.users import Fingerprint, called
from chunkcpm.engine.field import formula
from chunkcpm.errors import DivergenceError, InputError
from chunkcpm.kernels.stencils import Rows

Rate = Callable[[Rows, float], Rows]
"""A reaction with its given values filled in."""

_UNSTABLE = 2.8
"""The method amplifies a decay whose rate times the step is above this."""


def constant_name(given: str) -> str:
    """Give the name under which a run stores a field that its reaction is given."""
    return f"given_{given}"


@dataclass(frozen=True)
class Reaction:
    """A reaction, with what its run records of it."""

    name: str
    numbers: Mapping[str, float]
    """What is given as one number for all nodes."""
    shapes: Mapping[str, Sequence[int]]
    """The shape of one node's row, for each field that is given."""
    answers: Sequence[float] = ()
    """The values of its `Fingerprint`."""
    function: Callable[..., Any] | None = field(default=None, compare=False)
    """None in a run that was read from a store."""

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        return cls(**record)

    def to_json(self) -> dict[str, Any]:
        shapes = {name: list(shape) for name, shape in self.shapes.items()}
        return {
            "name": self.name,
            "numbers": dict(self.numbers),
            "shapes": shapes,
            "answers": list(self.answers),
        }

    def identity(self) -> dict[str, Any]:
        given = {"given": dict(self.numbers) | dict.fromkeys(self.shapes, "a field")}
        return {"reaction": self.name} | given | {"the reaction's code": Fingerprint(self.answers)}

    def rate(self, given: Sequence[Rows], u: Rows, time: float) -> Rows:
        """Call the function on some rows, and check the shape of its answer."""
        assert self.function is not None
        fields = {
            name: rows.reshape(len(rows), *shape).copy()
            for (name, shape), rows in zip(self.shapes.items(), given, strict=True)
        }
        answer = called(f"the reaction {self.name}", self.function, u, time, **self.numbers, **fields)
        try:
            rate = np.asarray(answer)
        except ValueError:  # Its rows differ in length.
            rate = np.empty(0, object)
        if rate.dtype.kind not in "fiub" or rate.shape not in (u.shape, u.shape[: 1 + (u.shape[1] > 1)]):
            found = f"shape {rate.shape}" if rate.dtype.kind in "fiub" else "no array of real numbers"
            raise InputError(
                f"the reaction {self.name} gave {found} for u of shape {u.shape}: "
                "return a row for each row of u, with a column for each channel"
            )
        # A copy, in case the function fills the same array again.
        return rate.astype(np.float32, order="F").reshape(u.shape)

    def step(self, u: Parts, setting: Setting, start: float, stop: float, sizes: np.ndarray) -> Parts:
        """Describe the picture after it has reacted from one time to another."""
        mirrored = setting.operators.frame.mirrored
        names = list(map(constant_name, self.shapes))
        given = [setting.once(name, partial(mirrored, setting.constants[name])) for name in names]
        ranges = channel_ranges(u)
        reacted = partial(self._reacted, len(u), start, stop, sizes)
        return split(formula(reacted, *u, *given, channels=ranges[-1].stop), ranges)

    def _reacted(self, parts: int, start: float, stop: float, sizes: np.ndarray, *fields: Rows) -> Rows:
        # Column by column, since a reaction takes its species apart.
        u = np.concatenate(
            [part.T for part in fields[:parts]], out=np.empty((len(sizes), len(fields[0])), np.float32)
        ).T
        rate = partial(self.rate, fields[parts:])
        after, (k1, k2, k3) = runge_kutta(rate, u, start, stop - start)
        stiff = np.abs(k3 - k2).max(axis=0)
        if not np.isfinite(after).all():
            if np.isfinite(u).all() and np.isnan(k1).any() and np.abs(u).max() < 1e6 * (sizes.max() or 1):
                raise self.gave_nan(u, k1, start)
        elif (stiff * (stop - start) <= sizes).all() or not _is_unstable(
            u, k1, k2, stiff, stop - start, sizes
        ):
            return after
        raise DivergenceError(
            f"the reaction {self.name} blew up or gave NaN by time {stop:.4g}: "
            f"if it is stiff, give a time_step well below {stop - start:.2g}"
        )

    def gave_nan(self, u: Rows, rate: Rows, time: float) -> InputError:
        """Make the error for a rate that is not finite, with the first row at which it is not."""
        values = ", ".join(f"{value:.4g}" for value in u[np.isfinite(rate).all(axis=1).argmin()][:6])
        return InputError(
            f"the reaction {self.name} gave NaN or infinity for u = ({values}) at time {time:.4g}: "
            "make it finite there, as by clipping u; or give a shorter time_step if u should not get there"
        )


def runge_kutta(rate: Rate, u: Rows, time: float, step: float) -> tuple[Rows, tuple[Rows, Rows, Rows]]:
    """Take one step, and give its first three slopes as well."""
    k1 = rate(u.copy(order="K"), time)
    k2 = rate(u + step / 2 * k1, time + step / 2)
    k3 = rate(u + step / 2 * k2, time + step / 2)
    k4 = rate(u + step * k3, time + step)
    return u + step / 6 * (k1 + k4 + 2 * (k2 + k3)), (k1, k2, k3)


def _is_unstable(u: Rows, k1: Rows, k2: Rows, stiff: Rows, step: float, sizes: np.ndarray) -> bool:
    """Tell whether the slopes show a rate that the step amplifies, at a size that spoils the picture.

    For a rate λ and z = λ·step, |k3 − k2| is z/2 times |k2 − k1|, and step·|k3 − k2| is z³/4 times |u|.
    """
    is_large = stiff * step > _UNSTABLE**3 / 4 * np.maximum(sizes, np.abs(u).max(axis=0))
    return bool(is_large.any() and stiff.max() > _UNSTABLE / 2 * np.abs(k2 - k1).max())
