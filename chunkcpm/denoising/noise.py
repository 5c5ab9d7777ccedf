"""What is known of a picture's noise."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from chunkcpm.denoising.patches import Floats

RING_EDGES = np.array([0.04, 0.1, 0.17, 0.25, 0.35, 0.48, 0.71])
"""Rings of frequency, in cycles a pixel."""
RING_MIDDLES = (RING_EDGES[1:] + RING_EDGES[:-1]) / 2
_ACROSS, _DOWN = (np.indices((32, 32)).reshape(2, -1) + 0.5) / 64
_ALL_WAVES = np.hypot(_ACROSS, _DOWN)
_COARSEST_GRAIN = 4.0


@dataclass(frozen=True, eq=False)
class Noise:
    """It is taken to be independent between *components*, which for colours are luma and two chromas."""

    centre: Floats
    """A typical value of each channel."""
    basis: Floats
    """Shape (channels, components): the components are (u − centre) @ basis, those with most detail first."""
    power: Floats
    """Shape (rings, components). For white noise it is the variance, in every ring."""
    brightness: Floats
    """Two values of the first component."""
    factors: Floats
    """What the power is multiplied by at those two. It is linear between them, and constant beyond."""
    is_clipped: bool = False
    """Whether the noisy values were cut off at 0 and 1."""

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Noise":
        values: dict[str, Any] = {
            name: np.array(v) if isinstance(v, list) else v for name, v in record.items()
        }
        return cls(**values)

    def record(self) -> dict[str, Any]:
        return {field.name: np.asarray(getattr(self, field.name)).tolist() for field in fields(self)}

    def scaled(self, strength: float) -> "Noise":
        return replace(self, power=self.power * strength**2)

    def in_unit(self, unit: float) -> "Noise":
        """The same, with components that count in multiples of `unit`."""
        return replace(
            self, basis=self.basis / unit, power=self.power / unit**2, brightness=self.brightness / unit
        )

    def spectrum(self, frequency: Floats) -> Floats:
        """The power at these frequencies, with the components on a last axis."""
        return np.stack([np.interp(frequency, RING_MIDDLES, ring) for ring in self.power.T], axis=-1)

    def factor(self, first_component: Floats) -> Floats:
        return np.asarray(np.interp(first_component, self.brightness, self.factors), np.float32)

    @property
    def variances(self) -> Floats:
        """Of a pixel's noise in each component, at a typical brightness."""
        return np.asarray(self.spectrum(_ALL_WAVES).mean(axis=0))

    @property
    def step_variances(self) -> Floats:
        """Of the difference between neighbouring pixels."""
        return np.asarray((2 * np.sin(np.pi * _ACROSS)) ** 2 @ self.spectrum(_ALL_WAVES) / len(_ACROSS))

    @property
    def grain(self) -> float:
        """How many pixels share one value of the first component's noise: 1 if it is white."""
        power = self.spectrum(_ALL_WAVES)[:, 0]
        return min(float(np.mean((power / power.mean()) ** 2)), _COARSEST_GRAIN) if power.any() else 1.0

    @property
    def deviations(self) -> Floats:
        """Of a pixel's noise in each channel, at a typical brightness."""
        return np.asarray(np.sqrt(self.variances @ np.linalg.inv(self.basis) ** 2))
