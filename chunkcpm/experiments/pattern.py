"""A Turing pattern on the ear: the Brusselator's two species, from an even mixture with a little noise."""

import numpy as np

from chunkcpm.band import add_noise
from chunkcpm.diffusion import Linear
from chunkcpm.experiments.demo import Demo
from chunkcpm.experiments.ear_shape import ear_mesh
from chunkcpm.kernels.stencils import Rows

H = 0.014

_SUPPLY, _CONVERSION = 3.0, 9.0
_DIFFUSIVITIES = (1.2e-3, 1.2e-2)
"""The inhibitor must spread far faster than the activator."""
_TIME = 6.0
_FUR, _SPOT = np.array([0.95, 0.75, 0.4]), np.array([0.2, 0.1, 0.05])


def brusselator(u: Rows, time: float) -> Rows:
    activator, inhibitor = u.T
    converted = activator * (activator * inhibitor - _CONVERSION)
    return np.stack([_SUPPLY - activator + converted, -converted]).T


def run(demo: Demo) -> None:
    mesh = demo.scan.mesh if demo.scan else ear_mesh(max(round(100_000 / demo.coarseness**2), 2000))
    band = demo.band(mesh, sheets=True)
    steady = band.sample(lambda points: np.tile([_SUPPLY, _CONVERSION / _SUPPLY], (len(points), 1)))
    start, method = add_noise(steady, 0.5), Linear([demo.time(each) for each in _DIFFUSIVITIES])
    end = demo.diffuse(band, start, method, time=_TIME, reaction=brusselator)
    panels = {}
    for title, u in {"Start": start, f"Time {_TIME:g}": end}.items():
        share = (u.data[:, :1] / _SUPPLY - 0.5).clip(0, 1)
        panels[title] = _FUR + share * (_SPOT - _FUR)
    demo.show(band, panels, 10, 5)
    demo.save_figure(columns=2)
