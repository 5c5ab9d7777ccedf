"""Heat times from the scales in which people think."""

import math

from chunkcpm.errors import require_non_negative, require_positive


def from_pixels(*, pixel_size: float, sigma: float, rho: float, time: float) -> dict[str, float]:
    """Restate parameters that were chosen for a flat image, whose pixel covers `pixel_size` of the surface.

    There `sigma` and `rho` are deviations of Gaussians in pixels, and `time` is in pixels squared.
    """
    require_positive("pixel_size", pixel_size)
    for name, value in {"sigma": sigma, "rho": rho, "time": time}.items():
        require_non_negative(name, value)
    area = pixel_size**2
    return {"sigma": sigma**2 / 2 * area, "rho": rho**2 / 2 * area, "time": time * area}


def time_from_fwhm(fwhm: float) -> float:
    """The time at which `Gaussian()` has spread an impulse to this full width at half maximum."""
    require_non_negative("fwhm", fwhm)
    return fwhm**2 / (16 * math.log(2))
