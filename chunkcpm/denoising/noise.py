"""What is known of a picture's noise."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import accumulate, pairwise, starmap
from typing import Any

import numpy as np

from chunkcpm.denoising.rules import Floats

RING_EDGES = np.array([0.04, 0.1, 0.17, 0.25, 0.35, 0.48, 0.71])
"""Rings of frequency, in cycles a pixel."""
RINGS = len(RING_EDGES) - 1
RING_MIDDLES = (RING_EDGES[1:] + RING_EDGES[:-1]) / 2
_ALL_WAVES = np.hypot(*(np.indices((32, 32)).reshape(2, -1) + 0.5) / 64)
_RING_SHARES = np.array([np.interp(_ALL_WAVES, RING_MIDDLES, ring).mean() for ring in np.eye(RINGS)])
_COARSEST_GRAIN = 4.0


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of channels that are denoised together: three colours, or any other channel alone.

    It is taken to be independent between *components*, which for colours are luma and two chromas.
    """

    centre: Floats
    """A typical value of each channel."""
    basis: Floats
    """Shape (channels, components): the components are (u − centre) @ basis, those with most detail first."""
    power: Floats
    """Shape (rings, components). For white noise it is the variance, in every ring."""
    brightness: Floats
    """Rising values of the first component."""
    factors: Floats
    """What the power is multiplied by at those. It is linear between them, and constant beyond."""
    clipped: Floats
    """Shape (2, channels): the deviation of noise that was cut off at 0, and at 1; or 0 where none was."""

    @classmethod
    def white(cls, centre: Floats, basis: Floats, level: float) -> "Noise":
        power = np.full((RINGS, basis.shape[1]), level**2)
        return cls(centre, basis, power, np.zeros(1), np.ones(1), np.zeros((2, len(centre))))

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Noise":
        values: dict[str, Any] = {
            name: np.array(v) if isinstance(v, list) else v for name, v in record.items()
        }
        return cls(**values)

    def record(self) -> dict[str, Any]:
        return {field.name: np.asarray(getattr(self, field.name)).tolist() for field in fields(self)}

    def scaled(self, strength: float) -> "Noise":
        return replace(self, power=self.power * strength**2, clipped=self.clipped * min(strength, 1))

    def in_unit(self, unit: float) -> "Noise":
        """Return the same noise, with components that count in multiples of `unit`."""
        return replace(
            self, basis=self.basis / unit, power=self.power / unit**2, brightness=self.brightness / unit
        )

    def spectrum(self, frequency: Floats) -> Floats:
        """Return the power at these frequencies, with the components on a last axis."""
        return np.stack([np.interp(frequency, RING_MIDDLES, ring) for ring in self.power.T], axis=-1)

    def factor(self, first_component: Floats) -> Floats:
        return np.asarray(np.interp(first_component, self.brightness, self.factors), np.float32)

    @property
    def inverse(self) -> Floats:
        """The matrix that turns components into channels."""
        return np.linalg.pinv(self.basis, rcond=0)

    @property
    def variances(self) -> Floats:
        """The variance of a pixel's noise in each component, at a typical brightness."""
        return variance_of(self.power)

    @property
    def grain(self) -> float:
        """How many pixels share one value of the first component's noise: 1 if it is white."""
        power = self.spectrum(_ALL_WAVES)[:, 0]
        return min(float(np.mean((power / power.mean()) ** 2)), _COARSEST_GRAIN) if power.any() else 1.0

    @property
    def deviations(self) -> Floats:
        """The deviation of a pixel's noise in each channel, at a typical brightness."""
        return np.asarray(np.sqrt(self.variances @ self.inverse**2))


def channels_of(noises: Sequence[Noise]) -> list[slice]:
    """Return the range of channels that each group has."""
    return list(starmap(slice, pairwise(accumulate((len(noise.centre) for noise in noises), initial=0))))


def noises_from_record(record: list[dict[str, Any]] | dict[str, Any]) -> tuple[Noise, ...]:
    """Read the noise of each group. Format version 2 has one for all the channels, however many."""
    if isinstance(record, list):
        return tuple(map(Noise.from_record, record))
    own, channels = (
        {name: value for name, value in record.items() if name != "is_clipped"},
        len(record["centre"]),
    )
    whole = Noise.from_record(own | {"clipped": [[0.0] * channels] * 2})
    if channels in (1, 3):
        return (replace(whole, clipped=np.tile(whole.deviations, (2, 1)) * record["is_clipped"]),)
    return tuple(
        replace(Noise.white(centre, np.eye(1), 0), power=power[:, None])
        for centre, power in zip(whole.centre[:, None], (whole.power @ whole.inverse**2).T, strict=True)
    )


def variance_of(power: Floats) -> Floats:
    """Sum a spectrum of shape (rings, components) over all waves."""
    return np.asarray(_RING_SHARES @ power)
