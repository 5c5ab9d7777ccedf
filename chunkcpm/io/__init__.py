"""Users' files in, and the same files out with only the picture changed."""

from chunkcpm.io.document import Document, Evaluate, Picture
from chunkcpm.io.meshes.vtk.writing import write_vtp
from chunkcpm.io.opening.reading import read
from chunkcpm.options import ReadOptions

__all__ = ["Document", "Evaluate", "Picture", "ReadOptions", "read", "write_vtp"]
