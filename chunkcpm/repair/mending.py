"""A whole repair: what is looked for, and in which order it is mended."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from chunkcpm.errors import InputError
from chunkcpm.io.mending.mendable import Mendable, Result
from chunkcpm.io.paint.gutters import bleeding
from chunkcpm.io.paint.holes import share
from chunkcpm.io.pixels import Numbers
from chunkcpm.options.repairing import KINDS, RepairOptions
from chunkcpm.repair import marks
from chunkcpm.repair.canvas import Canvas, in_parts, joined
from chunkcpm.repair.filling import Solve, fill_holes
from chunkcpm.repair.interpolation import interpolate
from chunkcpm.repair.rims import mend_rims
from chunkcpm.repair.seams import level_seams
from chunkcpm.repair.sharpening import Sharpening
from chunkcpm.repair.specks import remove_specks

_BLEEDING = 0.01
"""Of white. Gutters that shift the colour of the seams by more than this show as lines."""


@dataclass
class Diagnosis:
    """What was found, in words."""

    damage: dict[str, str] = field(default_factory=dict)
    """By its kind."""
    remarks: list[str] = field(default_factory=list)


class Repair:
    """Looks for the damage, and mends on a canvas all that needs no band. `finish` does the rest."""

    def __init__(self, file: Mendable, asked: RepairOptions, report: Callable[[str], None]) -> None:
        """`report` is told the name of each stage as it begins."""
        self._file, self._asked, self.diagnosis = file, asked, Diagnosis(remarks=list(file.notes))
        self._canvas = Canvas(file.pixels, len(file.document.channels), file.document.is_colour)
        self._holes, self._rims = joined([]), joined([])
        # Holes are taken out first, so that nothing else reads them. Steps are measured on mended rims.
        stages = {
            "holes": self._find_holes,
            "specks": self._specks,
            "rims": self._mend_rims,
            "seams": self._seams,
        }
        for kind, stage in stages.items():
            if kind in asked.kinds:
                report(f"Looking for {kind}")
                if found := "; ".join(stage()):
                    self.diagnosis.damage[kind] = found

    def lines(self) -> Iterator[str]:
        """Put the diagnosis into lines for the log."""
        for kind, found in self.diagnosis.damage.items():
            yield f"{kind.title()}: {found}."
        if sound := [kind for kind in self._asked.kinds if kind not in self.diagnosis.damage]:
            listed = " or ".join(filter(None, [", ".join(sound[:-1]), sound[-1]]))
            is_sound = len(sound) == len(KINDS) and not self.diagnosis.remarks
            yield f"No {listed} need mending{': the picture is sound' * is_sound}."
        yield from self.diagnosis.remarks

    def finish(self, solve: Solve) -> tuple[Result, list[str]]:
        """Fill the holes and sharpen. Return the result, and remarks on what had to be left."""
        canvas, remarks = self._canvas, []
        interpolate(canvas, self._rims)
        if len(self._holes) and (left := fill_holes(canvas, self._file.document.surface, self._holes, solve)):
            remarks.append(f"{left:,} pixels of holes touch nothing known, and stay as they are")
        if self._asked.sharpen:
            return Sharpening(canvas, self._file.texels, self._asked.sharpen).values, remarks
        return canvas.values, remarks

    def _find_holes(self) -> Iterator[str]:
        file, canvas, found = self._file, self._canvas, {}
        blanks = []
        for numbers, values in file.blanks():
            canvas.put(numbers, values)
            blanks.append(numbers)
        found["have no picture"] = joined(blanks)
        if self._asked.masks:
            found["are marked by --fill"] = file.marked(self._asked.masks)
        for name, colour in self._asked.colours.items():
            stored = file.stored_as(shade := self._in_channels(name, colour))
            found[f"are {name}"] = marks.of_colour(canvas, shade, file.is_lossy) if stored is None else stored
        for cause, numbers in list(found.items())[1:]:
            canvas.put(numbers, np.nan)
            self.diagnosis.remarks += [f"no pixels {cause}, other than any that are cut out or unused"] * (
                not len(numbers)
            )
        if file.is_shades:
            plain, suspected = marks.find_marks(canvas, file.texels, file.is_lossy)
            canvas.put(plain, np.nan)
            found["lie on whole faces of a marker's colour"] = plain
            self.diagnosis.remarks += [
                f"{count:,} pixels are exactly {name}, in patches: if those are holes, add --fill '{name}'"
                for name, count in suspected.items()
            ]
        self._holes = np.unique(joined(found.values()))
        self._require_known()
        for cause, numbers in found.items():
            if len(numbers):
                yield f"{self._amount(numbers)} {cause}"
        if file.unfillable:
            yield file.unfillable

    def _specks(self) -> Iterator[str]:
        if len(specks := remove_specks(self._canvas)):
            if self._file.texels:  # The gutters have specks too, which show on the seams.
                self._file.texels.charts.renews_gutters = True
            yield f"{self._amount(specks)} lie in dots that are unlike all around them"

    def _mend_rims(self) -> Iterator[str]:
        if (texels := self._file.texels) is None:
            return
        self._rims = mend_rims(self._canvas, texels)
        if len(self._rims):
            yield f"{self._amount(self._rims)} at the borders of charts are mixed with the gutter"
        if (shift := bleeding(texels.charts) / float(self._canvas.scales.mean())) > _BLEEDING:
            yield f"the gutters shift the colour of the seams by {share(shift, 1)}"
        texels.charts.renews_gutters |= len(self._rims) > 0 or shift > _BLEEDING

    def _seams(self) -> Iterator[str]:
        if (texels := self._file.texels) is None or not self._file.is_shades:
            return
        if (steps := level_seams(self._canvas, texels)).charts:
            texels.charts.renews_gutters = True
            total = texels.charts.first_charts[-1]
            yield f"{steps.charts:,} of {total:,} charts step in exposure, by about {share(steps.size, 1)}"

    def _in_channels(self, name: str, colour: tuple[int, ...]) -> np.ndarray:
        canvas = self._canvas
        if not canvas.is_colour or canvas.channels not in (1, 3):
            raise InputError(
                f"--fill {name} is a colour, and the picture is data", "give a mask, or --nodata"
            )
        if canvas.channels == 1 and len(set(colour)) > 1:
            raise InputError(f"--fill {name} has a hue, and the picture is grey", "give a grey, or a mask")
        return np.array(colour[: canvas.channels], np.float32) / 255

    def _require_known(self) -> None:
        canvas = self._canvas
        if len(self._holes) >= canvas.size and all(
            np.isnan(canvas.values(part)).all() for part in in_parts(self._holes)
        ):
            raise InputError(
                "every pixel is a hole, so there is nothing to fill from",
                "check --fill: what is not 0 is filled",
            )

    def _amount(self, numbers: Numbers) -> str:
        return f"{len(numbers):,} pixels ({share(len(numbers), self._canvas.size)})"
