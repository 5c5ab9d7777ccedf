"""Pictures of what the filter sees: the edges of a field, the sheets, and the parts that h misses."""

import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection
from matplotlib.colors import hsv_to_rgb
from numpy.typing import NDArray

from chunkcpm.band import stored_band
from chunkcpm.diffusion.frame import unresolved_above
from chunkcpm.render.colours import ColourScale, usual_range
from chunkcpm.render.figure import Picture, draw
from chunkcpm.render.scene import Scene
from chunkcpm.render.subject import Field, Source, Subject
from chunkcpm.render.view import DEFAULT_VIEW, View
from chunkcpm.runs.analysis import roughness, structure

_DASHES_ACROSS = 44
# Below this share of the colour bar there is no edge to speak of, and so no dash.
_FAINT = 0.05


def coherence(
    source: Source,
    field: Field = None,
    *,
    sigma: float | None = None,
    rho: float | None = None,
    view: View = DEFAULT_VIEW,
) -> Picture:
    """The coherence of a field in colour, and the direction of its edges as dashes.

    `sigma` and `rho` are by default those of the run's method, or else 0.64 h² and 2.56 h².
    """
    subject = Subject(source)
    band, method = subject.band, subject.run.method if subject.run else None
    scene = Scene(subject.surface, view)
    edges = structure(
        band,
        subject.array(field),
        sigma=getattr(method, "sigma", 0.64 * band.h**2) if sigma is None else sigma,
        rho=getattr(method, "rho", 2.56 * band.h**2) if rho is None else rho,
    )
    # A direction has no sign, so only its outer product can be interpolated.
    strength, direction = edges["coherence"].data[:, None], edges["direction"].transpose("node", "axis").data
    tensor = [strength * direction * direction[:, axis, None] for axis in range(3)]
    field = xr.DataArray(np.concatenate([strength, *tensor], axis=1), dims=("node", "channel"))
    values = subject.values(field, scene.sites)
    scale = ColourScale((0.0, usual_range(values[:, 0])[1]), "viridis")
    picture = draw(scene, {"coherence and edge directions": values}, scale)
    dashes = _dashes(scene, values[:, 1:].reshape(-1, 3, 3), values[:, 0] > _FAINT * scale.limits[1])
    for colour, width in (("black", 1.4), ("white", 0.7)):
        picture.axes[0].add_collection(
            LineCollection(list(dashes), colors=colour, linewidths=width), autolim=False
        )
    return picture


def unresolved(source: Source, *, view: View = DEFAULT_VIEW) -> Picture:
    """In red, where h does not resolve the surface, and the filter reaches too far.

    With sheets, that is where it is crumpled within a cell; in a single band, at creases and thin parts too.
    """
    subject = Subject(source)
    scene, limit = Scene(subject.surface, view), unresolved_above(stored_band(subject.band).layout)
    rough = subject.array(roughness(subject.band))
    share = float(subject.band.mean((rough > limit).astype(np.float32))[0])
    values = subject.values(rough, scene.sites)
    scale = ColourScale((0.0, 2 * limit), "coolwarm", label=f"roughness, unresolved above {limit:g}")
    return draw(scene, {f"{share:.1%} unresolved at h = {subject.band.h:.3g}": values}, scale)


def sheets(source: Source, *, view: View = DEFAULT_VIEW) -> Picture:
    """Each sheet of the band in a colour of its own."""
    subject = Subject(source)
    scene, band = Scene(subject.surface, view), stored_band(subject.band)
    found, count = band.sheets_of(scene.sites), band.layout.sheets or 1
    numbers = np.zeros(len(scene.points)) if found is None else found
    # Irrational steps keep sheets with near numbers, which are neighbours, apart in colour.
    shades = (numbers[:, None] * (0.618034, 0.414214, 0.732051) + 0.55) % 1
    colours = hsv_to_rgb(shades * (1, 0.5, 0.3) + (0, 0.3, 0.7))
    title = f"{count:,} sheet{'s' * (count > 1)} at h = {subject.band.h:.3g}"
    return draw(scene, {title: colours}, ColourScale((0.0, 1.0)))


def _dashes(scene: Scene, tensors: NDArray[np.floating], is_edge: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The two ends, in pixels, of a dash along each tensor's main direction, on a lattice of pixels."""
    spacing = max(max(scene.covered.shape) // _DASHES_ACROSS, 2)
    rows, columns = np.nonzero(scene.covered)
    chosen = is_edge & (rows % spacing == spacing // 2) & (columns % spacing == spacing // 2)
    directions = np.linalg.eigh(tensors[chosen])[1][:, :, -1]
    half = 0.45 * spacing * (directions @ scene.axes[:2].T) * (1, -1)
    middles = np.column_stack([columns[chosen], rows[chosen]])
    return np.stack([middles - half, middles + half], axis=1)
