"""What is to be solved, and when: the steps, and the spans of steps for which one tensor G is kept."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from chunkcpm.diffusion import methods
from chunkcpm.diffusion.heat import LONGEST_STEP, count_steps
from chunkcpm.diffusion.methods import EdgeEnhancing, Gaussian, Method, PeronaMalik
from chunkcpm.errors import InputError, require_choice, require_non_negative, require_whole
from chunkcpm.kernels.sweeps import picture_parts

SCHEMES = ("auto", "paper")
BOUNDARIES = ("no-flux", "neumann")

_MOST_STEPS = 10**7
_STRUCTURE_TOLERANCE, _RESULT_TOLERANCE = 1e-3, 1e-6
_SHORTEST_GAUSSIAN_SPAN, _GAUSSIAN_SPANS = 256, 4
# A stored run's checkpoints rest on its spans: changing these needs a new store format version.
_EDGE_PACE, _CAREFUL_PACE = (1.0, 1.0), (0.1, 0.5)


@dataclass(frozen=True)
class Problem:
    method: Method
    h: float
    time: float
    steps: int
    scheme: str
    boundary: str
    independent: bool

    @classmethod
    def pose(
        cls,
        method: Method,
        h: float,
        *,
        time: float | None = None,
        steps: int | None = None,
        scheme: str = "auto",
        boundary: str | None = None,
        independent: bool = False,
    ) -> "Problem":
        if not isinstance(method, Method):
            raise InputError(f"{method!r} is not a method: give Gaussian(), EdgeEnhancing(…) or the like")
        if (time is None) == (steps is None):
            raise InputError("the stop is unclear: give either time or steps")
        if steps is not None:
            require_whole("steps", steps, 0)
            time = steps * LONGEST_STEP * h * h
        assert time is not None
        require_non_negative("time", time)
        for name, duration in {"time": time, **{n: getattr(method, n, 0) for n in ("sigma", "rho")}}.items():
            if duration / h / h > _MOST_STEPS * LONGEST_STEP:
                raise InputError(
                    f"{name} is {duration:g}, over 10 million steps at h = {h:g}: "
                    f"it is in the length unit squared, so try one near {10 * h * h:.2g}, or a larger h"
                )
        require_choice("scheme", scheme, SCHEMES)
        boundary = boundary or ("no-flux" if scheme == "auto" else "neumann")
        require_choice("boundary", boundary, BOUNDARIES)
        if independent and getattr(method, "weights", None):
            raise InputError(
                "weights shape a common tensor, which independent channels lack: give one or the other"
            )
        return cls(
            method, float(h), float(time), count_steps(time / h / h), scheme, boundary, bool(independent)
        )

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Problem":
        fields: dict[str, Any] = record | {"method": methods.from_record(record["method"])}
        return cls(**fields)

    def record(self) -> dict[str, Any]:
        return vars(self) | {"method": methods.to_record(self.method)}

    def in_cells(self, time: float) -> float:
        return time / self.h / self.h

    def time_at(self, step: int) -> float:
        return self.time * (step / self.steps) if step else 0.0

    @property
    def tau(self) -> float:
        return self.in_cells(self.time) / self.steps

    @property
    def is_stabilised(self) -> bool:
        return self.scheme == "auto"

    @property
    def tolerance(self) -> float:
        """Of heat solves. One that is the result must be far more accurate than one that only steers it."""
        if self.scheme == "paper":
            return 0.0
        return _RESULT_TOLERANCE if isinstance(self.method, Gaussian) else _STRUCTURE_TOLERANCE

    def channel_shares(self, channels: int) -> tuple[float, ...]:
        weights = getattr(self.method, "weights", None) or (1.0,) * channels
        if len(weights) != channels:
            raise InputError(f"there are {len(weights)} weights for {channels} channels: give one for each")
        return (1.0,) * channels if self.independent else tuple(weight / sum(weights) for weight in weights)

    def parts(self, channels: int) -> list[slice]:
        """The ranges of channels that are swept together."""
        return [slice(n, n + 1) for n in range(channels)] if self.independent else picture_parts(channels)

    def spans(self, start: int = 0) -> Iterator[range]:
        """From `start`, where one begins. They depend on no checkpoint, and so neither does the result."""
        while start < self.steps:
            span = range(start, min(start + self._span_length(start), self.steps))
            yield span
            start = span.stop

    def anchor_of(self, step: int) -> int:
        """The step whose picture G was built from, for a run that goes on from `step`."""
        return next((span.start for span in self.spans() if step in span), step)

    def _span_length(self, start: int) -> int:
        method = self.method
        if self.scheme == "paper" or (isinstance(method, PeronaMalik) and not method.regularised):
            return 1
        if isinstance(method, Gaussian):
            return max(_SHORTEST_GAUSSIAN_SPAN, math.ceil(self.steps / _GAUSSIAN_SPANS))
        # G sees the picture through sigma, and after the time so far: it changes on the scale of those two.
        sigma, rho = (self.in_cells(getattr(method, name, 0.0)) / self.tau for name in ("sigma", "rho"))
        of_sigma, of_elapsed = _EDGE_PACE if isinstance(method, EdgeEnhancing) else _CAREFUL_PACE
        return max(1, math.floor(of_sigma * sigma + of_elapsed * min(start, max(sigma, rho)) + 1e-6))
