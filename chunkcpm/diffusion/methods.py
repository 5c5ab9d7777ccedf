"""The four filters. `sigma` and `rho` are heat times, in the surface's length unit squared.

`weights` gives each channel its share of the common structure tensor; the default is equal shares.
Thresholds are relative to the largest coherence (or slope) of the initial picture.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError, require_non_negative, require_positive

Values = NDArray[np.float32]


@dataclass(frozen=True)
class Gaussian:
    """The heat equation: it smooths equally in every direction."""

    name: ClassVar[str] = "gaussian"


@dataclass(frozen=True)
class PeronaMalik:
    """Smooths less where the picture is steep. If `regularised`, that is once smoothed to `sigma`."""

    name: ClassVar[str] = "perona-malik"
    lambda_rel: float
    sigma: float
    _: KW_ONLY
    regularised: bool = False
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        _validate(self, positive=("lambda_rel",), times=("sigma",))

    def diffusivity(self, squared_slope: Values, largest: float) -> Values:
        return np.reciprocal(np.maximum(squared_slope, 0) / _threshold(self.lambda_rel**2 * largest) + 1)


@dataclass(frozen=True)
class EdgeEnhancing:
    """Smooths along edges everywhere, and across them only where they are faint."""

    name: ClassVar[str] = "edge"
    sigma: float
    rho: float
    lambda_rel: float = 4e-2
    _: KW_ONLY
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        _validate(self, positive=("lambda_rel",), times=("sigma", "rho"))

    def eigenvalues(self, c: Values, largest: float) -> tuple[Values, Values]:
        """κ₁ across the edge and κ₂ along it, from the coherence c."""
        return 1 / (1 + np.square(c / _threshold(self.lambda_rel * largest))), np.ones_like(c)


@dataclass(frozen=True)
class Denoising(EdgeEnhancing):
    """The method of a run that `denoise` made. Its threshold is relative to the noise."""

    name: ClassVar[str] = "denoise"
    _: KW_ONLY
    noise_level: float | None = None
    """None if the noise is measured."""
    strength: float = 1.0

    def __post_init__(self) -> None:
        _validate(self, positive=(), times=("strength", *["noise_level"] * (self.noise_level is not None)))


@dataclass(frozen=True)
class CoherenceEnhancing:
    """Smooths along flow-like structures and hardly at all across them."""

    name: ClassVar[str] = "coherence"
    sigma: float
    rho: float
    alpha: float = 1e-3
    b_rel: float = 1e-3
    _: KW_ONLY
    weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        _validate(self, positive=("alpha", "b_rel"), times=("sigma", "rho"))
        if self.alpha > 1:
            raise InputError(f"alpha is {self.alpha}: give a number above 0 and at most 1")

    def eigenvalues(self, c: Values, largest: float) -> tuple[Values, Values]:
        along = self.alpha + (1 - self.alpha) * np.exp(-np.square(_threshold(self.b_rel * largest) / c))
        return np.full_like(c, self.alpha), along


Anisotropic = EdgeEnhancing | CoherenceEnhancing
Method = Gaussian | PeronaMalik | Anisotropic

METHODS: dict[str, type[Method]] = {
    "gaussian": Gaussian,
    "perona-malik": PeronaMalik,
    "edge": EdgeEnhancing,
    "coherence": CoherenceEnhancing,
}


def to_record(method: Method) -> dict[str, Any]:
    parameters = asdict(method).items()
    return {"name": method.name} | {name: list(v) if isinstance(v, tuple) else v for name, v in parameters}


def from_record(record: dict[str, Any]) -> Method:
    return (METHODS | {Denoising.name: Denoising})[record["name"]](
        **{name: value for name, value in record.items() if name != "name"}
    )


def _threshold(value: float) -> Any:
    """Never zero, so that no 0/0 arises on a featureless picture."""
    return np.float32(min(max(value, 1e-37), 1e37))


def _validate(method: PeronaMalik | Anisotropic, positive: tuple[str, ...], times: tuple[str, ...]) -> None:
    """NumPy's numbers become Python's, which JSON can hold and which leave float32 arrays float32."""
    for name in positive + times:
        (require_positive if name in positive else require_non_negative)(name, getattr(method, name))
        object.__setattr__(method, name, float(getattr(method, name)))
    if method.weights is not None:
        weights = np.atleast_1d(method.weights).tolist()
        for weight in weights:
            require_non_negative("a channel's weight", weight)
        require_positive("the sum of the weights", sum(weights))
        object.__setattr__(method, "weights", tuple(map(float, weights)))
