"""The fitted rules: small neural networks, and a table for the band. `python -m fitting` makes them all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]

RULES_FILE = Path(__file__).with_name("rules.npz")


@dataclass(frozen=True, eq=False)
class Network:
    """A perceptron with rectified hidden layers. The last column of each matrix is its bias."""

    matrices: Sequence[Floats]

    @classmethod
    def named(cls, name: str, components: int, rules: Mapping[str, Floats] | None = None) -> "Network":
        """Look up the network for one component or for three, by default among the shipped rules."""
        rules = shipped_rules() if rules is None else rules
        keys = takewhile(rules.__contains__, (f"{name}-{components}-{layer}" for layer in count()))
        return cls([rules[key] for key in keys])

    def entries(self, name: str, components: int) -> dict[str, Floats]:
        """List the matrices under the keys by which `named` finds them."""
        return {f"{name}-{components}-{layer}": matrix for layer, matrix in enumerate(self.matrices)}

    def __call__(self, features: Floats) -> Floats:
        """Turn an array of shape (..., features, cases) into one of shape (..., outputs, cases)."""
        for layer, matrix in enumerate(self.matrices):
            features = matrix[:, :-1] @ (np.maximum(features, 0, out=features) if layer else features)
            features += matrix[:, -1:]
        return features


@cache
def shipped_rules() -> dict[str, Floats]:
    with np.load(RULES_FILE) as file:
        return dict(file)
