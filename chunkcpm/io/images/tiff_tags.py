"""The tags of a TIFF that describe its picture and not how it is stored."""

import io
import struct
from typing import Any, BinaryIO

import tifffile
from PIL import Image, TiffImagePlugin, TiffTags

_DESCRIPTION, _XMP, _PROFILE, _EXIF, _GPS, _INTEROPERABILITY = 270, 700, 34675, 34665, 34853, 40965
_STORAGE = {
    *(
        254,
        255,
        256,
        257,
        258,
        259,
        262,
        266,
        273,
        277,
        278,
        279,
        280,
        281,
        282,
        283,
        284,
        288,
        289,
        292,
        293,
    ),
    *(296, 317, 320, 322, 323, 324, 325, 330, 332, 334, 338, 339, 340, 341, 347, 400, 32997, 32998, 50674),
    *range(512, 533),
    *(_EXIF, _GPS, _INTEROPERABILITY),
}
_WRITTEN_BY_NAME = {_DESCRIPTION: "description", 305: "software"}
# Description, make, model, orientation, software, date, artist and copyright.
_ALSO_IN_EXIF = (_DESCRIPTION, 271, 272, 274, 305, 306, 315, 33432)
_GEOGRAPHIC, _PIXEL_IS_POINT = 2, 2
_INCHES = {2: 1.0, 3: 2.54}


def read(page: tifffile.TiffPage, stream: BinaryIO, is_converted: bool) -> dict[str, Any]:
    """`is_converted` says that its colours have become RGB, to which a profile of inks does not apply."""
    profile = (
        page.iccprofile if not is_converted or page.photometric == tifffile.PHOTOMETRIC.PALETTE else None
    )
    xmp = page.tags.valueof(_XMP)
    metadata = {
        "tiff_options": _options(page, leave_out=() if profile else (_PROFILE,)),
        "tiff_byte_order": page.parent.byteorder,
        "icc_profile": profile,
        "xmp": xmp.encode() if isinstance(xmp, str) else xmp and bytes(xmp),
        "exif": _read_exif(page, stream),
        "dpi": page.resolutionunit in _INCHES
        and tuple(_INCHES[page.resolutionunit] * r for r in page.resolution),
    }
    return {key: value for key, value in metadata.items() if value} | _georeferencing(page)


def of_other_page(page: tifffile.TiffPage) -> dict[str, Any]:
    is_jpeg = page.photometric == tifffile.PHOTOMETRIC.YCBCR  # It is decoded to RGB.
    return _options(page) | {
        "photometric": "rgb" if is_jpeg else page.photometric,
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "extrasamples": page.extrasamples or None,
        "colormap": page.colormap,
        "subfiletype": page.subfiletype,
    }


def for_writing(metadata: dict[str, Any]) -> dict[str, Any]:
    exif = _parsed(metadata)
    options = dict(metadata.get("tiff_options") or _from_another_format(metadata, exif))
    # tifffile writes no pointers to other directories, so neighbouring tags hold their places.
    holders = [(code - 1, "I", 1, 0, True) for code in (_EXIF, _GPS) if exif.get_ifd(code)]
    return options | {"extratags": [*options["extratags"], *holders]}


def append_exif(content: io.BytesIO, metadata: dict[str, Any]) -> None:
    """Add the camera's and the GPS's directories to a finished file."""
    exif = _parsed(metadata)
    content.seek(0)
    with tifffile.TiffFile(content) as file:
        order, is_big = file.byteorder, file.is_bigtiff
        holders = {code: file.pages.first.tags[code - 1] for code in (_EXIF, _GPS) if exif.get_ifd(code)}
    for code, holder in holders.items():
        header = content.getbuffer()[: 16 if is_big else 8].tobytes()
        directory = TiffImagePlugin.ImageFileDirectory_v2(header, group=code)
        directory.update(
            {tag: value for tag, value in exif.get_ifd(code).items() if tag != _INTEROPERABILITY}
        )
        content.write(bytes(content.seek(0, io.SEEK_END) % 2))
        start = content.tell()
        content.write(directory.tobytes(start))
        content.seek(holder.offset)
        content.write(struct.pack(order + ("HHQI" if is_big else "HHII"), code, TiffTags.LONG, 1, start))


def _options(page: tifffile.TiffPage, leave_out: tuple[int, ...] = ()) -> dict[str, Any]:
    left = {*_STORAGE, *_WRITTEN_BY_NAME, *leave_out}
    options: dict[str, Any] = {"extratags": [tag.astuple() for tag in page.tags if tag.code not in left]}
    options |= {
        name: _encoded(page.tags.valueof(code))
        for code, name in _WRITTEN_BY_NAME.items()
        if code in page.tags
    }
    if page.is_shaped:  # tifffile's own account of the array, which may have changed.
        options.pop("description", None)
    if "XResolution" in page.tags and min(page.resolution) > 0:
        options |= {"resolution": page.resolution, "resolutionunit": page.resolutionunit}
    return options


def _from_another_format(metadata: dict[str, Any], exif: Image.Exif) -> dict[str, Any]:
    values = {code: exif[code] for code in _ALSO_IN_EXIF if isinstance(exif.get(code), str | int)}
    options: dict[str, Any] = {
        name: _encoded(values.pop(code)) for code, name in _WRITTEN_BY_NAME.items() if code in values
    }
    tags = [
        (code, "H", 1, value, True) if isinstance(value, int) else (code, "s", 0, _encoded(value), True)
        for code, value in values.items()
    ]
    if xmp := metadata.get("xmp"):
        tags.append((_XMP, "B", len(xmp), xmp, True))
    if min(dpi := metadata.get("dpi", (0,))) > 0:
        options |= {"resolution": tuple(map(float, dpi)), "resolutionunit": "inch"}
    return options | {"extratags": tags, "iccprofile": metadata.get("icc_profile")}


def _read_exif(page: tifffile.TiffPage, stream: BinaryIO) -> bytes | None:
    exif = Image.Exif()
    for code in _ALSO_IN_EXIF:
        is_tifffiles_own = code in _WRITTEN_BY_NAME and page.software == "tifffile.py"
        if isinstance(value := page.tags.valueof(code), str | int) and not is_tifffiles_own:
            exif[code] = value if isinstance(value, str) else int(value)
    if _EXIF in page.tags or _GPS in page.tags:
        stored = Image.Exif()
        stored.bigtiff = page.parent.is_bigtiff
        stream.seek(0)
        stored.load_from_fp(stream)
        for code in (_EXIF, _GPS):
            if directory := stored.get_ifd(code):
                exif[code] = {tag: value for tag, value in directory.items() if tag != _INTEROPERABILITY}
    return exif.tobytes() if len(exif) else None


def _georeferencing(page: tifffile.TiffPage) -> dict[str, Any]:
    """ "degrees" are the longitude and latitude of the top left corner, and their steps across and down."""
    keys = page.geotiff_tags or {}
    if keys.get("GTModelTypeGeoKey", _GEOGRAPHIC) != _GEOGRAPHIC:
        return {"projection": "map"}
    scale, tie, matrix = (page.tags.valueof(code) for code in (33550, 33922, 34264))
    if scale and tie:
        across, down = scale[0], -scale[1]
        west, north = tie[3] - tie[0] * across, tie[4] - tie[1] * down
    elif matrix and matrix[1] == matrix[4] == 0:
        west, north, across, down = matrix[3], matrix[7], matrix[0], matrix[5]
    else:
        return {"projection": "rotated"} if matrix else {}
    if keys.get("GTRasterTypeGeoKey") == _PIXEL_IS_POINT:
        west, north = west - across / 2, north - down / 2
    return {"degrees": (west, north, across, down)}


def _parsed(metadata: dict[str, Any]) -> Image.Exif:
    exif = Image.Exif()
    exif.load(metadata.get("exif", b""))
    return exif


def _encoded(text: object) -> bytes:
    return text if isinstance(text, bytes) else str(text).encode()
