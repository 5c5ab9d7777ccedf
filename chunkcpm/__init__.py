"""Anisotropic diffusion of pictures on curved surfaces, by the closest point method.

The names here, and those in `chunkcpm.render`, are the public interface. Each is imported when it is first
used, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from chunkcpm.version import __version__ as __version__

if TYPE_CHECKING:
    from chunkcpm import render
    from chunkcpm.band import Band, add_noise, replace_nodes
    from chunkcpm.diffusion import (
        Anisotropic,
        CoherenceEnhancing,
        EdgeEnhancing,
        Gaussian,
        Linear,
        PeronaMalik,
        from_pixels,
        time_from_fwhm,
    )
    from chunkcpm.errors import ChunkcpmError, DivergenceError, InputError, ResourceError, StoreError
    from chunkcpm.jobs.files import denoise_file, export, filter_file, resume
    from chunkcpm.jobs.latlon import filter_latlon
    from chunkcpm.jobs.repairing import repair_file
    from chunkcpm.jobs.values import denoise_values, filter_values
    from chunkcpm.repair.on_band import inpaint
    from chunkcpm.runs.analysis import roughness, structure
    from chunkcpm.runs.calculus import divergence, gradient, laplacian
    from chunkcpm.runs.entry import denoise, diffuse
    from chunkcpm.runs.run import Run, open_run
    from chunkcpm.runs.solving import solve
    from chunkcpm.surfaces import (
        ClosestPointSurface,
        Cylinder,
        Hemisphere,
        Mesh,
        MoebiusStrip,
        PlanePatch,
        Sphere,
        SurfaceOfRevolution,
        Torus,
    )

__all__ = [
    "Anisotropic",
    "Band",
    "ChunkcpmError",
    "ClosestPointSurface",
    "CoherenceEnhancing",
    "Cylinder",
    "DivergenceError",
    "EdgeEnhancing",
    "Gaussian",
    "Hemisphere",
    "InputError",
    "Linear",
    "Mesh",
    "MoebiusStrip",
    "PeronaMalik",
    "PlanePatch",
    "ResourceError",
    "Run",
    "Sphere",
    "StoreError",
    "SurfaceOfRevolution",
    "Torus",
    "add_noise",
    "denoise",
    "denoise_file",
    "denoise_values",
    "diffuse",
    "divergence",
    "export",
    "filter_file",
    "filter_latlon",
    "filter_values",
    "from_pixels",
    "gradient",
    "inpaint",
    "laplacian",
    "open_run",
    "render",
    "repair_file",
    "replace_nodes",
    "resume",
    "roughness",
    "solve",
    "structure",
    "time_from_fwhm",
]


# From the lightest up: a command that needs neither xarray nor dask's arrays does not wait for them.
_HOMES = (
    *("errors", "surfaces", "band", "diffusion", "jobs.files", "jobs.repairing", "jobs.values"),
    *(
        "runs.entry",
        "runs.run",
        "runs.analysis",
        "runs.calculus",
        "runs.solving",
        "repair.on_band",
        "jobs.latlon",
    ),
)


def __getattr__(name: str) -> Any:
    if name == "render":
        return import_module("chunkcpm.render")
    for home in _HOMES if name in __all__ else ():
        module = import_module(f"chunkcpm.{home}")
        found = getattr(module, name, None)
        if getattr(found, "__module__", "").startswith(module.__name__):
            return found
    raise AttributeError(f"module 'chunkcpm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
