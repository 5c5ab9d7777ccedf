"""What the methods share whose tensor follows the picture."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from chunkcpm.diffusion.method import Method
from chunkcpm.diffusion.operators import Pace
from chunkcpm.diffusion.problem import Problem
from chunkcpm.errors import require_non_negative, require_positive

SIGMA, RHO = 0.64, 2.56
"""The paper's values at its h = 0.0125, restated in pixels squared."""


class Steered(Method):
    """A method whose tensor is built from the smoothed picture, and then kept for a span."""

    weights: Sequence[float] | None
    follows_picture: ClassVar[bool] = True
    # A stored run's checkpoints rest on its spans: changing a pace needs a new store format version.
    pace: ClassVar[Pace] = Pace(0.1, 0.5)

    @property
    def channel_weights(self) -> Sequence[float] | None:
        return self.weights

    def span_steps(self, problem: Problem, start: int) -> int:
        sigma, rho = (
            problem.in_cells(self.heat_times.get(name, 0)) / problem.tau for name in ("sigma", "rho")
        )
        return problem.operators.tensor_span(self.pace, sigma, rho, start)

    def _validate(self, positive: Sequence[str] = (), times: Sequence[str] = ()) -> None:
        """NumPy's numbers become Python's, which JSON can hold and which leave float32 arrays float32."""
        for name in (*positive, *times):
            (require_positive if name in positive else require_non_negative)(name, getattr(self, name))
            object.__setattr__(self, name, float(getattr(self, name)))
        if self.weights is not None:
            weights = np.atleast_1d(self.weights).tolist()
            for weight in weights:
                require_non_negative("a channel's weight", weight)
            require_positive("the sum of the weights", sum(weights))
            object.__setattr__(self, "weights", tuple(map(float, weights)))


def threshold(value: float) -> Any:
    """Keep a threshold above zero, so that no 0/0 arises on a featureless picture."""
    return np.float32(min(max(value, 1e-37), 1e37))
