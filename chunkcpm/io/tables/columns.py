"""Which of a file's fields make up the picture."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import RGB, Values
from chunkcpm.io.paint.holes import as_measured, equals_any
from chunkcpm.io.writing.precision import GLARE, white_level

Fields = dict[str, NDArray[Any]]
"""Arrays of shape (n,) or (n, k) by name, each in its file's own type."""

_COLOUR_NAMES = (RGB, ("diffuse_red", "diffuse_green", "diffuse_blue"), ("r", "g", "b"))
_COLOUR_ARRAY = re.compile(r"rgba?|colou?rs?", re.IGNORECASE)
_ALPHA_NAMES = ("alpha", "diffuse_alpha")


@dataclass(frozen=True)
class Columns:
    fields: Fields
    white: float | None = None
    """For colours, the stored value that stands for 1."""
    per_face: bool = False

    @classmethod
    def of(cls, fields: Fields, per_face: bool = False) -> "Columns":
        """Take the fields as colours if that is all they are, and otherwise as measurements."""
        colours = find_colours(fields)
        chosen = colours if colours and len(colours.fields) == len(fields) else cls(fields)
        return replace(chosen, per_face=per_face)

    @property
    def is_colour(self) -> bool:
        return self.white is not None

    @property
    def channels(self) -> tuple[str, ...]:
        if self.is_colour:
            return RGB
        return tuple(name for name, _ in single_columns(self.fields))

    def values(self) -> Values:
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.column_stack([field.astype(np.float32) for field in self.fields.values()])
            return np.clip(values[:, :3] / np.float32(self.white), 0, 1) if self.white else values

    def picture(self, others: Fields, nodata: float | None, cutoff: float | None) -> Values:
        """Return the values, with NaN for those that are no data, transparent, or a source of light."""
        stored = [field.reshape(len(field), -1) for field in self.fields.values()]
        if not self.white:
            return np.vstack([as_measured(part, [nodata]).T for part in stored]).T
        values = self.values()
        marked = np.column_stack([equals_any(part, [] if nodata is None else [nodata]) for part in stored])
        is_hole = np.asarray(marked[:, :3].all(axis=1) | np.isnan(values).any(axis=1))
        is_hole |= (np.column_stack(stored)[:, :3] > GLARE * self.white).any(axis=1)
        alpha = self.alpha(others)
        if alpha is not None and cutoff is not None and alpha.any():  # Many programs write 0 throughout.
            is_hole |= alpha <= cutoff
        return np.where(is_hole[:, None], np.nan, values)

    def split(self, values: Values) -> Fields:
        """Undo `values`, with NaN for the alpha that it left out."""
        if self.white:
            alpha = np.full(len(values), np.nan, np.float32)
            values = np.column_stack([np.maximum(values, 0) * np.float32(self.white), alpha])
        fields, first = {}, 0
        for name, field in self.fields.items():
            stop = first + field[0].size
            fields[name], first = values[:, first:stop].reshape(field.shape), stop
        return fields

    def alpha(self, others: Fields) -> NDArray[Any] | None:
        """Return the opacity in 0..1 that goes with these colours."""
        first = next(iter(self.fields.values()))
        if first.ndim == 2:
            return first[:, 3] / self.white if first.shape[1] == 4 else None
        alpha = next((field for name, field in others.items() if name.lower() in _ALPHA_NAMES), None)
        return None if alpha is None else alpha / white_level(alpha)


def find_colours(fields: Fields) -> Columns | None:
    spelled = {name.lower(): name for name, field in fields.items() if field.ndim == 1}
    for names in _COLOUR_NAMES:
        if all(name in spelled for name in names):
            chosen = {spelled[name]: fields[spelled[name]] for name in names}
            return Columns(chosen, max(white_level(field) for field in chosen.values()))
    for name, field in fields.items():
        if field.shape[1:] in ((3,), (4,)) and (field.dtype == np.uint8 or _COLOUR_ARRAY.fullmatch(name)):
            return Columns({name: field}, white_level(field))
    return None


def single_columns(fields: Fields) -> list[tuple[str, NDArray[Any]]]:
    columns = []
    for name, field in fields.items():
        if field.ndim == 1:
            columns.append((name, field))
        else:
            columns += [(f"{name}_{number}", column) for number, column in enumerate(field.T)]
    return columns


def unique_name(name: str, fields: Fields) -> str:
    candidate, number = name, 1
    while candidate in fields:
        number += 1
        candidate = f"{name}_{number}"
    return candidate
