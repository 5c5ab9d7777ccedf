"""Closest-point functions. Nothing here knows of a grid."""

from chunkcpm.surfaces.analytic import Cylinder, Hemisphere, PlanePatch, Sphere, Torus
from chunkcpm.surfaces.base import Points, Surface
from chunkcpm.surfaces.custom import ClosestPointSurface
from chunkcpm.surfaces.mesh import Mesh
from chunkcpm.surfaces.moebius import MoebiusStrip
from chunkcpm.surfaces.revolution import SurfaceOfRevolution

__all__ = [
    "ClosestPointSurface",
    "Cylinder",
    "Hemisphere",
    "Mesh",
    "MoebiusStrip",
    "PlanePatch",
    "Points",
    "Sphere",
    "Surface",
    "SurfaceOfRevolution",
    "Torus",
]
