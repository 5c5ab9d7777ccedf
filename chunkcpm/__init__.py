"""Anisotropic diffusion of pictures on curved surfaces, by the closest point method.

The names here, and those in `chunkcpm.render`, are the public interface. Each is imported when it is first
used, so that the command line starts at once.
"""

from importlib import import_module
from inspect import ismodule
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
    from chunkcpm.jobs import (
        denoise_file,
        denoise_values,
        export,
        filter_file,
        filter_latlon,
        filter_values,
        repair_file,
        resume,
    )
    from chunkcpm.repair.on_band import inpaint
    from chunkcpm.runs import (
        Run,
        denoise,
        diffuse,
        divergence,
        gradient,
        laplacian,
        open_run,
        roughness,
        solve,
        structure,
    )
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


def __getattr__(name: str) -> Any:
    if name == "render":
        return import_module("chunkcpm.render")
    if name in __all__:
        # From the lightest up.
        for part in ("errors", "surfaces", "band", "diffusion", "runs", "repair.on_band", "jobs"):
            module = import_module(f"chunkcpm.{part}")
            if hasattr(module, name) and not ismodule(getattr(module, name)):
                return getattr(module, name)
    raise AttributeError(f"module 'chunkcpm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
