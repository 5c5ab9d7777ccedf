"""Methods, schemes and time stepping. They describe fields, and leave it to the engine to compute them."""

from chunkcpm.diffusion.method import Method
from chunkcpm.diffusion.methods import (
    Anisotropic,
    CoherenceEnhancing,
    EdgeEnhancing,
    Gaussian,
    Linear,
    PeronaMalik,
)
from chunkcpm.diffusion.parameters import from_pixels, time_from_fwhm

__all__ = [
    "Anisotropic",
    "CoherenceEnhancing",
    "EdgeEnhancing",
    "Gaussian",
    "Linear",
    "Method",
    "PeronaMalik",
    "from_pixels",
    "time_from_fwhm",
]
