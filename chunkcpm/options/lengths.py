"""Lengths on a globe, which may be given in degrees or kilometres."""

import math
import re

from chunkcpm.errors import InputError

EARTH_RADIUS_KM = 6371.0
_RADIANS = {
    "rad|radians?": 1.0,
    "°|deg|degrees?": math.pi / 180,
    "km": 1 / EARTH_RADIUS_KM,
    "m": 1e-3 / EARTH_RADIUS_KM,
}


class Arc(float):
    """A length that came with a unit, in radians. It means something only on the unit sphere."""


def parse_length(name: str, length: float | str) -> float:
    """Return a bare number as it is, and one with a unit, such as "5deg" or "500km", as an `Arc`."""
    if not isinstance(length, str):
        return length
    try:
        for unit, radians in _RADIANS.items():
            if found := re.fullmatch(rf"(.*[\d.])\s*({unit})", length.strip(), re.IGNORECASE):
                return Arc(float(found[1]) * radians)
        return float(length)
    except ValueError:
        raise InputError(
            f"{name} is {length!r}", "give a bare number in the mesh's own unit, or on a globe 5deg or 500km"
        ) from None


def describe_arc(radians: float) -> str:
    """Say a length on the unit sphere in each of its units."""
    kilometres = radians * EARTH_RADIUS_KM
    distance = f"{kilometres:,.0f}" if kilometres >= 100 else f"{kilometres:.3g}"
    return f"{radians:.4g} radians, or {math.degrees(radians):.4g}°, or {distance} km on the Earth"
