"""Methods, the structure tensor and time stepping. `tensor` and `stepping` read beside the paper."""

from chunkcpm.diffusion.methods import CoherenceEnhancing, EdgeEnhancing, Gaussian, Method, PeronaMalik
from chunkcpm.diffusion.noise import add_noise, replace_nodes
from chunkcpm.diffusion.parameters import from_pixels, time_from_fwhm

__all__ = [
    "CoherenceEnhancing",
    "EdgeEnhancing",
    "Gaussian",
    "Method",
    "PeronaMalik",
    "add_noise",
    "from_pixels",
    "replace_nodes",
    "time_from_fwhm",
]
