"""The options of `render`."""

from dataclasses import dataclass
from typing import ClassVar

from chunkcpm.options.declaring import option


@dataclass(frozen=True)
class DrawOptions:
    """What to draw, and from where."""

    title: ClassVar[str] = "Drawing"

    before: str | None = option("Another file to compare this one with.", "FILE")
    step: int | None = option("The snapshot of a store to draw. Default: the last.", "N")
    sheets: bool = option("Show the sheets of a store's band.", default=False)
    azimuth: float | None = option("Turn the view.", "DEGREES")
    elevation: float | None = option("Raise the view.", "DEGREES")
    up: str | None = option("The axis that points up: x, y or z. Default: y for a mesh.", "AXIS")
