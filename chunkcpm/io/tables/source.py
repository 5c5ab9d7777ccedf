"""A file that holds per-vertex fields, and can be written again with some of them changed."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

from chunkcpm.io.tables.columns import Fields
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan


@dataclass(kw_only=True)
class Source:
    suffixes: ClassVar[tuple[str, ...]] = ()
    """The outputs for which `rewrite` serves."""

    path: Path
    fields: Fields = field(default_factory=dict)
    preferred: tuple[str, ...] = ()
    """The fields to filter if the user names none and there are no colours."""
    faults: dict[str, str] = field(default_factory=dict)
    """Why a field could not be read. That matters unless the user names other fields."""
    companions: list[Path] = field(default_factory=list)
    """The other files that it refers to."""
    notes: list[str] = field(default_factory=list)

    def rewrites(self, suffix: str) -> bool:
        return suffix in self.suffixes

    def rewrite(self, destination: Destination, filtered: Filtered) -> Plan:
        """The same file with only the picture changed."""
        raise NotImplementedError
