"""TIFF of any depth."""

import io
import math
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, BinaryIO

import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from chunkcpm.io.images import common, tiff_tags
from chunkcpm.io.images.raster import Raster
from chunkcpm.io.parsing.guards import FormatError, import_extra, require_plausible

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_BUILT_IN_COMPRESSIONS = (1, 8, 32946, 32773)
_DIRECT = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB)


def read(stream: BinaryIO, file_bytes: int) -> Raster:
    with tifffile.TiffFile(stream, name="image.tif") as file:
        page, *others = (page.aspage() for page in file.pages)
        kept = [other for other in others if not other.is_reduced]
        require_plausible(page.imagewidth * page.imagelength, "pixels", file_bytes)
        require_plausible(
            sum(max(p.size, math.prod(p.chunks)) for p in (page, *kept)) // 4, "values", file_bytes
        )
        raster = _read_pixels(page, stream, file_bytes)
        metadata = raster.metadata | tiff_tags.read(page, stream, is_converted=bool(raster.notes))
        metadata["tiff_pages"] = [(_decode(other), tiff_tags.of_other_page(other)) for other in kept]
        notes = list(raster.notes)
        masks = [
            pixels for (pixels, _), other in zip(metadata["tiff_pages"], kept, strict=True) if other.is_mask
        ]
        if len(kept) > len(masks):
            notes.append(f"has {1 + len(kept)} pages: the first is filtered, and the others are kept")
        if len(kept) < len(others) or page.subifds:
            notes.append("has smaller copies of its picture: only the full size is written")
        if raster.other_bands:
            notes.append("has bands that are neither colour nor alpha: they are kept, and not filtered")
        marks = (
            (float(page.tags.valueof("GDAL_NODATA").replace(",", ".")),) if "GDAL_NODATA" in page.tags else ()
        )
        extras = {"other pages": kept, "georeferencing": page.is_geotiff, "no-data value": marks}
        metadata["own_extras"] = [name for name, is_there in extras.items() if is_there]
        return replace(
            raster,
            metadata=metadata,
            notes=tuple(notes),
            nodata=marks,
            mask=next((mask != 0 for mask in masks if mask.shape == raster.pixels.shape[:2]), None),
            orientation=int(page.tags.valueof("Orientation", 1)),
        )


def write(stream: BinaryIO, raster: Raster) -> None:
    metadata = raster.metadata
    pixels = raster.pixels.astype(np.float16) if metadata.get("half_precision") else raster.pixels
    bands, is_rgb = pixels.shape[2], raster.colour_bands == 3
    extra = ["unspecified"] * ((0 if is_rgb else raster.colour_bands - 1) + raster.other_bands)
    extra += ["assocalpha" if raster.is_premultiplied else "unassalpha"] * (raster.alpha is not None)
    options: dict[str, Any] = {
        "photometric": "rgb" if is_rgb else "minisblack",
        "extrasamples": extra or None,
    }
    options |= {"planarconfig": "contig" if bands > 1 else None} | metadata.get("tiff_layout", {})
    if options["photometric"] == PHOTOMETRIC.MINISWHITE:
        pixels = _with_grey_inverted(pixels)
    if options["planarconfig"] == tifffile.PLANARCONFIG.SEPARATE:
        pixels = np.moveaxis(pixels, 2, 0)
    pages = [(pixels[..., 0] if bands == 1 else pixels, options | tiff_tags.for_writing(metadata))]
    # Tags are kept as their bytes, so the byte order is kept too.
    content, order = io.BytesIO(), metadata.get("tiff_byte_order", "<")
    with tifffile.TiffWriter(content, bigtiff=pixels.nbytes > 1 << 31, byteorder=order) as writer:
        for values, page_options in pages + metadata.get("tiff_pages", []):
            writer.write(
                values, compression=None if values.dtype == bool else "zlib", metadata=None, **page_options
            )
    tiff_tags.append_exif(content, metadata)
    stream.write(content.getbuffer())


def _read_pixels(page: tifffile.TiffPage, stream: BinaryIO, file_bytes: int) -> Raster:
    if page.photometric not in _DIRECT or page.bitspersample < 8:
        return _through_pillow(stream, file_bytes)  # Palettes, inks and the like, which become RGB.
    if page.imagedepth != 1 or page.dtype is None or page.dtype.kind not in "iuf":
        raise FormatError("is a kind of TIFF that cannot be read: save it as plain grey or RGB")
    extra, is_rgb = tuple(page.extrasamples), page.photometric == PHOTOMETRIC.RGB
    suits_pillow = (page.bitspersample == 8 and all(extra)) or page.samplesperpixel == 1
    if (
        _needs_codecs(page)
        and suits_pillow
        and page.photometric != PHOTOMETRIC.MINISWHITE
        and not find_spec("imagecodecs")
    ):
        pixels = _through_pillow(stream, file_bytes).pixels.astype(page.dtype)
    else:
        pixels = np.moveaxis(
            _decode(page).reshape(page.shaped)[:, 0], 0, -1
        )  # From planes, rows, columns, samples.
        pixels = pixels.reshape(page.imagelength, page.imagewidth, -1)
    bands = pixels.shape[2]
    before_alpha = bands - len(extra) + next((n for n, kind in enumerate(extra) if kind), len(extra))
    colour_bands = 3 if is_rgb else before_alpha  # Bands beside a grey one are measurements like it.
    if not 0 < colour_bands <= before_alpha <= bands or pixels.size == 0:
        raise FormatError("has no pixels: export it again")
    layout: dict[str, Any] = {
        "extrasamples": extra or None,
        "planarconfig": page.planarconfig if bands > 1 else None,
    }
    layout["photometric"] = page.photometric
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        pixels = _with_grey_inverted(pixels)
    is_half = pixels.dtype == np.float16
    return Raster(
        np.ascontiguousarray(pixels, np.float32 if is_half else None),
        colour_bands,
        ".tif",
        {"tiff_layout": layout, "half_precision": is_half},
        other_bands=before_alpha - colour_bands,
        is_premultiplied=EXTRASAMPLE.ASSOCALPHA in extra,
    )


def _needs_codecs(page: tifffile.TiffPage) -> bool:
    return page.compression not in _BUILT_IN_COMPRESSIONS or page.predictor > 2


def _decode(page: tifffile.TiffPage) -> NDArray[Any]:
    if _needs_codecs(page):
        import_extra("imagecodecs", "tiff")
    return page.asarray()


def _through_pillow(stream: BinaryIO, file_bytes: int) -> Raster:
    """Pillow would turn the pixels upright and divide them by their alpha, so it is not shown those tags."""
    stream.seek(0)
    content = io.BytesIO(stream.read())
    with tifffile.TiffFile(content) as file:
        page = file.pages.first
        if "Orientation" in page.tags:
            page.tags["Orientation"].overwrite(1)
        is_premultiplied = page.extrasamples == (EXTRASAMPLE.ASSOCALPHA,)
        if is_premultiplied:
            page.tags["ExtraSamples"].overwrite((int(EXTRASAMPLE.UNASSALPHA),))
    raster = common.read(content, file_bytes)
    return Raster(
        raster.pixels, raster.colour_bands, ".tif", notes=raster.notes, is_premultiplied=is_premultiplied
    )


def _with_grey_inverted(pixels: NDArray[Any]) -> NDArray[Any]:
    """Measurements stay as they are, whichever end of them is drawn white."""
    if pixels.dtype.kind != "u":
        return pixels
    return np.concatenate([~pixels[..., :1], pixels[..., 1:]], axis=2)
