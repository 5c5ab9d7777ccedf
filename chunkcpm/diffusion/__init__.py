"""Methods, the structure tensor and time stepping. `tensor` and `stepping` read beside the paper."""

from chunkcpm.diffusion.analysis import roughness, structure
from chunkcpm.diffusion.entry import diffuse
from chunkcpm.diffusion.frame import UNRESOLVED
from chunkcpm.diffusion.methods import CoherenceEnhancing, EdgeEnhancing, Gaussian, Method, PeronaMalik
from chunkcpm.diffusion.noise import add_noise, replace_nodes
from chunkcpm.diffusion.parameters import from_pixels, time_from_fwhm
from chunkcpm.diffusion.run import Run, open_run

__all__ = [
    "UNRESOLVED",
    "CoherenceEnhancing",
    "EdgeEnhancing",
    "Gaussian",
    "Method",
    "PeronaMalik",
    "Run",
    "add_noise",
    "diffuse",
    "from_pixels",
    "open_run",
    "replace_nodes",
    "roughness",
    "structure",
    "time_from_fwhm",
]
