"""A mesh cut into sheets, none of which folds back on itself. docs/method.md says why and how."""

from chunkcpm.surfaces.sheets.cutting import cut
from chunkcpm.surfaces.sheets.joins import Web, join

__all__ = ["Web", "cut", "join"]
