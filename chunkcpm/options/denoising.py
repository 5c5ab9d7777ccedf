"""The options of `denoise`."""

from dataclasses import dataclass
from typing import ClassVar

from chunkcpm.errors import require_non_negative, require_positive
from chunkcpm.options.declaring import option


@dataclass(frozen=True)
class DenoiseOptions:
    """How much noise to remove, and on which grid."""

    title: ClassVar[str] = "Denoising"

    noise_level: float | None = option("The noise's deviation; white is 1. Default: measured.", "D")
    strength: float = option("Scale the noise level. Default: 1.", "S", default=1.0)
    h: float | None = option("Grid spacing. A coarser one is cheaper and milder.", "H")

    def __post_init__(self) -> None:
        if self.h is not None:
            require_positive("h", self.h)
        require_non_negative("strength", self.strength)
        if self.noise_level is not None:
            require_non_negative("noise_level", self.noise_level)
