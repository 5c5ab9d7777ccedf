"""The options of `repair`."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from chunkcpm.errors import InputError, require_choice, require_non_negative
from chunkcpm.options.declaring import option

KINDS = ("seams", "holes", "specks", "rims")


@dataclass(frozen=True)
class RepairOptions:
    """Which damage to mend."""

    title: ClassVar[str] = "Repairing"

    only: tuple[str, ...] = option(
        "Mend only this damage. Repeat for more.", "|".join(KINDS), default=(), typed=list[str] | None
    )
    fill: tuple[str, ...] = option(
        "Also fill this colour, or where this image or table is not 0. Repeat for more.",
        "'#rrggbb'|MASK",
        default=(),
        typed=list[str] | None,
    )
    sharpen: float = option("Sharpen; 1 undoes a blur of 1.5 pixels. Default: 0.", "AMOUNT", default=0.0)

    def __post_init__(self) -> None:
        for name in ("only", "fill"):
            given = getattr(self, name) or ()
            given = [given] if isinstance(given, str | os.PathLike) else given
            if not all(isinstance(each, str | os.PathLike) for each in given):
                raise InputError(f"--{name} takes names, and not {type(given).__name__}", "give it strings")
            object.__setattr__(self, name, tuple(map(os.fspath, given)))
        for kind in self.only:
            require_choice("--only", kind, KINDS)
        for name in self.fill:
            lacks_hash = re.fullmatch("[0-9a-fA-F]{6}", name) and not Path(name).exists()
            if not name or lacks_hash or (name.startswith("#") and name not in self.colours):
                raise InputError(
                    f"--fill {name!r} is no colour", "give six hex digits in quotes, as in '#ff00ff'"
                )
        if self.fill and "holes" not in self.kinds:
            raise InputError("--fill names holes, and --only leaves them out", "add --only holes")
        require_non_negative("sharpen", self.sharpen)

    @property
    def kinds(self) -> tuple[str, ...]:
        return tuple(kind for kind in KINDS if kind in self.only or not self.only)

    @property
    def colours(self) -> dict[str, tuple[int, ...]]:
        """The levels of each colour to fill, by its name."""
        names = (name for name in self.fill if re.fullmatch("#[0-9a-fA-F]{6}", name))
        return {name: tuple(bytes.fromhex(name[1:])) for name in names}

    @property
    def masks(self) -> list[str]:
        return [name for name in self.fill if not name.startswith("#")]
