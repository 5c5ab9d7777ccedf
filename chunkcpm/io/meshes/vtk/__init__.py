"""VTK polygonal data: XML (.vtp) and legacy (.vtk)."""
