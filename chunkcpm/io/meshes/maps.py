"""The maps of a material that can be the picture, and how the bands of an image hold one."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from chunkcpm.io.images import Raster


class Slots(NamedTuple):
    """Where the formats keep a map. A map that is added to a file goes into the first."""

    gltf: tuple[str, ...]
    mtl: tuple[bytes, ...]
    band: int | None = None
    """The one band of an image that glTF reads for it."""


COLOUR, NORMAL = "colour", "normal"
SLOTS = {
    COLOUR: Slots(("baseColorTexture", "diffuseTexture", "emissiveTexture"), (b"map_Kd", b"map_Ka")),
    "occlusion": Slots(("occlusionTexture",), (b"map_ao", b"map_Ka"), band=0),
    NORMAL: Slots(("normalTexture",), (b"norm", b"map_normal", b"map_Kn", b"map_Bump", b"bump")),
    "roughness": Slots(("metallicRoughnessTexture",), (b"map_Pr", b"map_Ns"), band=1),
    "emissive": Slots(("emissiveTexture",), (b"map_Ke",)),
}


@dataclass(frozen=True)
class OneBand:
    """A map of one number, which an image of three bands holds in one of them or in all."""

    original: Raster
    bands: slice

    @classmethod
    def of(cls, raster: Raster, band: int, is_packed: bool) -> "OneBand | None":
        """`is_packed` says that the other bands are read as other maps. A grey image needs no coding."""
        if raster.colour_bands == 1 and is_packed:
            raster = replace(
                raster, pixels=raster.pixels[..., [0, 0, *range(raster.pixels.shape[2])]], colour_bands=3
            )
        if raster.colour_bands != 3:
            return None
        if not is_packed and (raster.colours == raster.colours[..., :1]).all():
            return cls(raster, slice(0, 3))
        if raster.suffix == ".jpg" or raster.metadata.get(
            "is_lossy"
        ):  # Coding it again would change the others.
            raster = replace(raster, suffix=".png")
        return cls(raster, slice(band, band + 1))

    def decoded(self) -> Raster:
        holes = self.original.holes()
        pixels = self.original.pixels[..., self.bands.start, None].copy()
        return Raster(pixels, 1, self.original.suffix, mask=None if holes is None else ~holes)

    def encoded(self, raster: Raster) -> Raster:
        pixels = self.original.pixels.copy()
        pixels[..., self.bands] = raster.pixels
        return replace(self.original, pixels=pixels)


def is_normal_map(raster: Raster) -> bool:
    """Tell whether the pixels that are not blank are mostly directions, rather than heights or colours."""
    step = max(1, int(np.sqrt(raster.pixels[..., 0].size)) // 256)
    some = raster.colours[::step, ::step].reshape(-1, raster.colour_bands) / raster.white
    some = some[np.isfinite(some).all(axis=1) & some.any(axis=1)]
    if raster.colour_bands != 3 or (some == some[:, :1]).all():
        return False
    return bool(np.mean(np.abs(np.linalg.norm(2 * some - 1, axis=1) - 1) < 0.3) > 0.5)
