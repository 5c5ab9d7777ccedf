"""Pictures of fields on surfaces, made with no display and no GPU.

Every picture shows itself in Jupyter and has `save(path)`.
"""

from chunkcpm.render.diagnostics import coherence, sheets, unresolved
from chunkcpm.render.gif import animation
from chunkcpm.render.paraview import write_vtk
from chunkcpm.render.stills import difference, picture, snapshots
from chunkcpm.render.view import View
from chunkcpm.render.viewer import rotatable

__all__ = [
    "View",
    "animation",
    "coherence",
    "difference",
    "picture",
    "rotatable",
    "sheets",
    "snapshots",
    "unresolved",
    "write_vtk",
]
