"""What is to be solved, and how its steps are grouped.

A *step* is what users count. A *stride* is the steps that are taken as one, a *span* the steps for which one
tensor is kept, and a *leg* the spans that are computed together.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from chunkcpm.band.layout import Layout
from chunkcpm.diffusion.heat import LONGEST_STEP, count_steps
from chunkcpm.diffusion.method import Method, method_from_json
from chunkcpm.diffusion.operators import Operators
from chunkcpm.diffusion.schemes import SCHEMES
from chunkcpm.diffusion.splitting import Splitting
from chunkcpm.errors import InputError, require_choice, require_non_negative, require_positive, require_whole

BOUNDARIES = ("no-flux", "neumann")
GHOSTS = ("exact", "wide")

MOST_STEPS = 10**7
# A stored run's checkpoints rest on its legs: changing these needs a new store format version.
_STEPS_IN_A_LEG = {"exact": 16, "wide": 64}


class Restart(NamedTuple):
    """The steps whose pictures a run needs in order to go on."""

    anchor: int
    """The step at which the span began, and from which its tensor was built."""
    base: int
    """The last step that later ones build on."""


@dataclass(frozen=True)
class Problem:
    """An equation, the grid spacing and the scheme for it, and the time at which to stop."""

    method: Method
    h: float
    time: float
    steps: int
    scheme: str = "auto"
    boundary: str = "no-flux"
    independent: bool = False
    ghosts: str = "exact"
    splitting: Splitting | None = None
    """The user's own terms and time step, if there are any."""

    @classmethod
    def pose(
        cls,
        method: Method,
        h: float,
        *,
        time: float | None = None,
        steps: int | None = None,
        time_step: float | None = None,
        scheme: str = "auto",
        boundary: str | None = None,
        independent: bool = False,
        ghosts: str | None = None,
    ) -> Self:
        """Check what a user asked for, and fill in what was left open."""
        if (time is None) == (steps is None):
            raise InputError("the stop is unclear: give either time or steps")
        if time_step is not None:
            require_positive("time_step", time_step)
        step = LONGEST_STEP / method.fastest if time_step is None else time_step / h / h
        if steps is not None:
            require_whole("steps", steps, 0)
            time = steps * step * h * h if time_step is None else steps * time_step
        assert time is not None
        require_non_negative("time", time)
        for name, duration in {"time": time * method.fastest, **method.heat_times}.items():
            if duration / h / h > MOST_STEPS * LONGEST_STEP:
                raise InputError(
                    f"{name} is {method.heat_times.get(name, time):g}, over 10 million steps at h = {h:g}: "
                    f"it is in the length unit squared, so try one near {10 * h * h:.2g}, or a larger h"
                )
        if time / h / h > MOST_STEPS * step:
            raise InputError(
                f"time_step is {time_step:g}, which makes over 10 million steps: give a longer one"
            )
        require_choice("scheme", scheme, tuple(SCHEMES))
        require_choice("boundary", boundary := boundary or SCHEMES[scheme].default_boundary, BOUNDARIES)
        require_choice("ghosts", ghosts := ghosts or "exact", GHOSTS)
        if independent and method.channel_weights:
            raise InputError(
                "weights shape a common tensor, which independent channels lack: give one or the other"
            )
        splitting = None if time_step is None else Splitting.of(method, float(time_step))
        count = count_steps(time / h / h, step)
        return cls(
            method, float(h), float(time), count, scheme, boundary, bool(independent), ghosts, splitting
        )

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        splitting = record.get("splitting") and Splitting.from_json(record["splitting"])
        return replace(cls(**record), method=method_from_json(record["method"]), splitting=splitting)

    def to_json(self) -> dict[str, Any]:
        splitting = self.splitting and self.splitting.to_json()
        return vars(self) | {"method": self.method.to_json(), "splitting": splitting}

    def identity(self) -> dict[str, Any]:
        """Give all that must agree if a stored run is to go on as this problem."""
        names = ("h", "time", "scheme", "boundary", "independent", "ghosts")
        own = {name: getattr(self, name) for name in names}
        return self.method.identity() | own | (self.splitting or Splitting()).identity()

    def with_functions_of(self, repeated: "Problem") -> Self:
        """Put in the user's own method and reaction, which a stored problem only names."""
        splitting = self.splitting
        if splitting and repeated.splitting:
            splitting = replace(splitting, reaction=repeated.splitting.reaction)
        return replace(
            self, method=self.method if self.method.is_stock else repeated.method, splitting=splitting
        )

    def facts(self) -> dict[str, str]:
        """Put the problem into words, by topic."""
        return self.method.facts(self) | (self.splitting.facts() if self.splitting else {})

    def describe(self) -> list[str]:
        """Put the problem into lines for the log."""
        return [
            text if topic == "filter" else f"{topic.title()}: {text}." for topic, text in self.facts().items()
        ]

    @property
    def operators(self) -> type[Operators]:
        return SCHEMES[self.scheme]

    @property
    def has_reaction(self) -> bool:
        return self.splitting is not None and self.splitting.reaction is not None

    @property
    def absent_function(self) -> str | None:
        """Names the user's own method or reaction, which a problem from a store lacks."""
        if self.splitting and self.splitting.reaction:
            return f"the reaction {self.splitting.reaction.name}"
        return None if self.method.is_stock else f"the method {self.method.label}"

    @property
    def keeps_range(self) -> bool:
        return self.method.keeps_range and not self.has_reaction

    @property
    def is_wide(self) -> bool:
        return self.ghosts == "wide"

    @property
    def tau(self) -> float:
        """The length of a step, in cells squared."""
        return self.in_cells(self.time) / self.steps

    @property
    def stride(self) -> int:
        return self.splitting.stride if self.splitting else self.method.stride(self)

    def is_mirrored_on(self, layout: Layout) -> bool:
        return layout.is_open and self.boundary == "no-flux"

    def in_cells(self, time: float) -> float:
        return time / self.h / self.h

    def time_at(self, step: int) -> float:
        return self.time * (step / self.steps) if step else 0.0

    def channel_shares(self, channels: int) -> tuple[float, ...]:
        """Give each channel's weight in its tensor."""
        weights = self.method.channel_weights or (1.0,) * channels
        if len(weights) != channels:
            raise InputError(f"there are {len(weights)} weights for {channels} channels: give one for each")
        return (1.0,) * channels if self.independent else tuple(weight / sum(weights) for weight in weights)

    def groups(self, channels: int) -> list[slice]:
        """Give the ranges of channels that share a tensor."""
        return [slice(n, n + 1) for n in range(channels)] if self.independent else [slice(0, channels)]

    def parts(self, channels: int) -> list[slice]:
        """Give the ranges of channels that are swept together, or refuse so many channels."""
        self.channel_shares(channels)
        parts = self.method.parts(channels)
        return self.groups(channels) if self.independent else parts

    def spans(self, start: int = 0) -> Iterator[range]:
        """List the spans from `start`, where one begins. No checkpoint changes them, or the result."""
        while start < self.steps:
            length = self.splitting.stride if self.splitting else self.method.span_steps(self, start)
            span = range(start, min(start + length, self.steps))
            yield span
            start = span.stop

    def legs(self) -> Iterator[range]:
        """List the legs. With wide ghosts, each is one round."""
        first, most = 0, _STEPS_IN_A_LEG[self.ghosts]
        for span in self.spans():
            if span.start > first and span.stop - first > most:
                yield range(first, span.start)
                first = span.start
        yield range(first, self.steps)

    def restart(self, step: int) -> Restart:
        """Give the steps whose pictures a run needs in order to go on from `step`."""
        stretches = self.legs() if self.is_wide else self.spans()
        anchor = next((stretch.start for stretch in stretches if step in stretch), step)
        return Restart(anchor, anchor if self.is_wide else step - (step - anchor) % self.stride)

    def next_base(self, step: int) -> int:
        """Give the first step from this one on that later ones build on."""
        span = next((span for span in self.spans() if step in span), range(self.steps, self.steps))
        return min(step + (span.start - step) % self.stride, span.stop)

    def ghost_layers(self) -> int:
        """Give the depth that wide ghosts need for the longest leg."""
        longest = max(map(len, self.legs())) * self.tau if self.steps else 0.0
        return self.method.ghost_layers(self, longest)
