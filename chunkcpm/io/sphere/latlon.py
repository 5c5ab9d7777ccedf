"""One field on a grid of latitude and longitude, filtered in parts that each have their own holes."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from chunkcpm.errors import InputError
from chunkcpm.io.document import Evaluate, Values
from chunkcpm.io.sphere.cells import Cells
from chunkcpm.io.sphere.globe import Globe


class LatLonField(Cells):
    """Other dimensions become channels. The surface is the cells that have a value in any of them."""

    def __init__(self, field: xr.DataArray) -> None:
        self._globe = Globe({getattr(field, "name", None): field})
        self._globe.require_values()
        if not isinstance(cells := self._globe.measurements, Cells):
            raise InputError("the field is a list of points: put it on a grid of latitude and longitude")
        self._cells = cells
        vars(self).update(vars(cells))

    def parts(self) -> Iterator[Cells]:
        return map(self._cells.select, self.groups)

    def joined(self, results: Iterable[Values]) -> xr.DataArray:
        values = np.full_like(self.values, np.nan)
        for channels, result in zip(self.groups, results, strict=True):
            values[:, channels] = result
        return self.as_field(values)

    def filtered(self, evaluate: Evaluate) -> xr.DataArray:
        return self._globe.filtered(evaluate)

    def as_field(self, values: Values) -> xr.DataArray:
        return next(iter(self._globe.restored(values).values()))
