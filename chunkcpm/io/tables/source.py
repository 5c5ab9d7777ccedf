"""A file that holds per-vertex fields, and can be written again with some of them changed."""

import re
from collections.abc import Container
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, NamedTuple

from chunkcpm.io.tables.columns import Fields
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan
from chunkcpm.surfaces import Points

_SIDES = {
    "left": r"^lh\.|(^|[._])L[._]|hemi-L|[._]left[._]",
    "right": r"^rh\.|(^|[._])R[._]|hemi-R|[._]right[._]",
}


class Wanted(NamedTuple):
    """What the mesh asks of a table, which settles what some layouts leave open."""

    rows: int
    hemisphere: str | None = None
    """"left", "right", or "both" for a mesh of the left one and then the right."""
    places: Points | None = None
    """Where the rows lie, if they are vertices."""


def name_per_face(name: str, taken: Container[str]) -> str:
    """Return the name of values per face, which yields to values of that name at vertices."""
    return f"{name}_per_face" if name in taken else name


def hemisphere_in_name(path: Path) -> str | None:
    """Return the side that a name tells, as FreeSurfer, the Human Connectome Project and BIDS write it."""
    sides = [side for side, pattern in _SIDES.items() if re.search(pattern, path.name)]
    return sides[0] if len(sides) == 1 else None


@dataclass(kw_only=True)
class Source:
    suffixes: ClassVar[tuple[str, ...]] = ()
    """The outputs for which `rewrite` serves."""
    may_lack_colours: ClassVar[bool] = False
    """Whether a vertex whose colour is NaN has no place for one in the file."""

    path: Path
    fields: Fields = field(default_factory=dict)
    preferred: tuple[str, ...] = ()
    """The fields to filter if the user names none and there are no colours."""
    faults: dict[str, str] = field(default_factory=dict)
    """Why a field could not be read. That matters unless the user names other fields."""
    companions: list[Path] = field(default_factory=list)
    """The other files that it refers to."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    per_face: Fields = field(default_factory=dict)
    """The fields with a row for each face. `fields` has those with one for each vertex."""
    alpha_cutoff: float | None = 0.0
    """A vertex colour is transparent if its alpha is no more than this. None if the alpha is not shown."""
    hemisphere: str | None = None

    def rewrites(self, suffix: str) -> bool:
        """Say whether `rewrite` serves for an output with this suffix."""
        return suffix in self.suffixes

    def rewrite(self, destination: Destination, filtered: Filtered) -> Plan:
        """Plan the same file with only the picture changed."""
        raise NotImplementedError
