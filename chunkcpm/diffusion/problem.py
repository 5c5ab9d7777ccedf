"""What is to be solved, and when: the steps, and the spans of steps for which one tensor G is kept."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from chunkcpm.diffusion import methods
from chunkcpm.diffusion.heat import LONGEST_POSITIVE_STEP, LONGEST_STEP, Heat, count_steps
from chunkcpm.diffusion.methods import Anisotropic, EdgeEnhancing, Gaussian, Method, PeronaMalik
from chunkcpm.errors import InputError, require_choice, require_non_negative, require_whole
from chunkcpm.kernels.sweeps import picture_parts

SCHEMES = ("auto", "paper", "classic")
BOUNDARIES = ("no-flux", "neumann")
GHOSTS = ("exact", "wide")

STRIDE, SHARP_STEPS_IN_A_STRIDE = 8, 3
"""Eight of the paper's steps, which users count in, are three sharp ones of 0.4h²."""

_MOST_STEPS = 10**7
_STRUCTURE_TOLERANCE, _RESULT_TOLERANCE = 1e-3, 1e-6
_LONGEST_STEERING_STEP = 0.6
# A stored run's checkpoints rest on its spans and legs: changing these needs a new store format version.
_GAUSSIAN_SPAN, _CLASSIC_GAUSSIAN_SPAN, _CLASSIC_GAUSSIAN_SPANS = 512, 256, 4
_EDGE_PACE, _CAREFUL_PACE, _SETTLED = (1.0, 1.0), (0.1, 0.5), 1.2
_STEPS_IN_A_LEG = {"exact": 16, "wide": 64}


@dataclass(frozen=True)
class Problem:
    method: Method
    h: float
    time: float
    steps: int
    scheme: str
    boundary: str
    independent: bool
    ghosts: str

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
        ghosts: str | None = None,
    ) -> "Problem":
        if not isinstance(method, Method):
            raise InputError(f"{method!r} is not a method: give Gaussian(), EdgeEnhancing(…) or the like")
        if isinstance(method, methods.Denoising):
            raise InputError(
                "that is the method of a denoising, which measures the noise first: call denoise"
            )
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
        boundary = boundary or ("neumann" if scheme == "paper" else "no-flux")
        require_choice("boundary", boundary, BOUNDARIES)
        require_choice("ghosts", ghosts := ghosts or "exact", GHOSTS)
        if independent and getattr(method, "weights", None):
            raise InputError(
                "weights shape a common tensor, which independent channels lack: give one or the other"
            )
        return cls(
            method,
            float(h),
            float(time),
            count_steps(time / h / h),
            scheme,
            boundary,
            bool(independent),
            ghosts,
        )

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Problem":
        fields: dict[str, Any] = record | {"method": methods.from_record(record["method"])}
        if "ghosts" not in record:  # Format version 1, whose "auto" is now called "classic".
            fields |= {"ghosts": "exact", "scheme": "classic" if record["scheme"] == "auto" else "paper"}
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
        return self.scheme != "paper"

    @property
    def is_sharp(self) -> bool:
        """Perona and Malik's G is isotropic, which the paper's formula serves better."""
        return self.scheme == "auto" and isinstance(self.method, Anisotropic)

    def heat(self, is_rough: bool = False) -> Heat:
        """A solve that is the result must be far more accurate than one that only steers it.

        Interpolation is the more accurate on a smooth surface, and averaging on a rough one.
        """
        if self.scheme == "paper":
            return Heat(0.0)
        is_result = isinstance(self.method, Gaussian)
        tolerance = _RESULT_TOLERANCE if is_result else _STRUCTURE_TOLERANCE
        if self.scheme == "classic" or (is_result and not is_rough):
            return Heat(tolerance)
        return Heat(tolerance, LONGEST_POSITIVE_STEP if is_result else _LONGEST_STEERING_STEP, averages=True)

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

    def legs(self) -> Iterator[range]:
        """Spans that are computed together. With wide ghosts, each leg is one round."""
        first, most = 0, _STEPS_IN_A_LEG[self.ghosts]
        for span in self.spans():
            if span.start > first and span.stop - first > most:
                yield range(first, span.start)
                first = span.start
        yield range(first, self.steps)

    def footing(self, step: int) -> tuple[int, int]:
        """The steps whose pictures a run needs to go on from `step`: the one that G was built from, and the
        last one before it that later steps build on.
        """
        stretches = self.legs() if self.ghosts == "wide" else self.spans()
        anchor = next((stretch.start for stretch in stretches if step in stretch), step)
        if self.ghosts == "wide" or isinstance(self.method, Gaussian):
            return anchor, anchor
        return anchor, step - (step - anchor) % (STRIDE if self.is_sharp else 1)

    def _span_length(self, start: int) -> int:
        method = self.method
        if self.scheme == "paper" or (isinstance(method, PeronaMalik) and not method.regularised):
            return 1
        is_classic = self.scheme == "classic"
        if isinstance(method, Gaussian):
            classic = max(_CLASSIC_GAUSSIAN_SPAN, math.ceil(self.steps / _CLASSIC_GAUSSIAN_SPANS))
            return classic if is_classic else _GAUSSIAN_SPAN
        # G sees the picture through sigma, and after the time so far: it changes on the scale of those two.
        sigma, rho = (self.in_cells(getattr(method, name, 0.0)) / self.tau for name in ("sigma", "rho"))
        of_sigma, of_elapsed = _EDGE_PACE if isinstance(method, EdgeEnhancing) else _CAREFUL_PACE
        elapsed = min(start, max(sigma, rho) * (1 if is_classic else _SETTLED))
        # Less than one sharp step would only cost more.
        return max(2 if self.is_sharp else 1, math.floor(of_sigma * sigma + of_elapsed * elapsed + 1e-6))
