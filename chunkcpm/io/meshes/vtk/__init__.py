"""VTK surfaces: XML (.vtp, .vtu) and legacy (.vtk)."""
