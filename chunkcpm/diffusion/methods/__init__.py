"""The methods. `sigma` and `rho` are heat times, in the surface's length unit squared."""

from chunkcpm.diffusion.methods.anisotropic import Anisotropic
from chunkcpm.diffusion.methods.coherence import CoherenceEnhancing
from chunkcpm.diffusion.methods.edge import EdgeEnhancing
from chunkcpm.diffusion.methods.gaussian import Gaussian
from chunkcpm.diffusion.methods.linear import Linear
from chunkcpm.diffusion.methods.perona_malik import PeronaMalik

FILTERS = (Gaussian, PeronaMalik, EdgeEnhancing, CoherenceEnhancing)
"""The methods that a file's job may name. `defaults(pixel_size)` of each gives what the job left open."""

__all__ = [
    "FILTERS",
    "Anisotropic",
    "CoherenceEnhancing",
    "EdgeEnhancing",
    "Gaussian",
    "Linear",
    "PeronaMalik",
]
