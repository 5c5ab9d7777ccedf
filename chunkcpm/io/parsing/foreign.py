"""Files that chunkcpm does not read: what each is, and what to do with it."""

import re

_EXPORT = "open it in Blender and export it as .glb or .obj"
_CONVERT = "open it in MeshLab and export it as .ply or .obj"
_SAVE = "save it as PNG, JPEG or TIFF"
_RECONSTRUCT = "reconstruct a surface from it, and save that as .ply"
_RESAVE = "save it as NIfTI or zarr, and give that as --data beside a mesh"
_EXTRACT = "in ParaView apply Extract Surface, and save that as .vtp"

# A pattern for its first bytes, its suffixes, what it is, and the cure. The first that fits counts.
_KINDS = (
    (rb"version https://git-lfs", "", "a Git LFS pointer, not the file itself", "fetch it with git lfs pull"),
    (rb"(?i)\s*<(!doctype )?html", "", "a web page, not the file itself", "download the file again"),
    (rb"PK\x03\x04.{26}[^\0]*\.usd|PXR-USDC|#usda", ".usdz .usd .usda .usdc", "a USD scene", _EXPORT),
    (None, ".3mf", "a 3MF model", _CONVERT),
    (None, ".npz", "a NumPy archive", "save one of its arrays as .npy"),
    (
        rb"PK\x03\x04|7z\xbc\xaf|Rar!|.{257}ustar",
        ".zip .7z .rar .tar .tgz .tar.gz .ozx",
        "an archive",
        "unpack it, and name the file inside",
    ),
    (rb"\x1f\x8b|BZh\d|\xfd7zXZ", "", "compressed", "unpack it, and name the unpacked file"),
    (rb"Kaydara FBX|; FBX", ".fbx", "an FBX scene", _EXPORT),
    (rb"BLENDER[-_\d]", ".blend", "a Blender project", _EXPORT),
    (None, ".abc", "an Alembic scene", _EXPORT),
    (None, ".dae .3ds .off .wrl .x3d", "a mesh in a format that is not read", _CONVERT),
    (rb"DRACO[\x01\x02]", ".drc", "a bare Draco mesh", "turn it into .ply with draco_decoder"),
    (rb"b3dm", ".b3dm", "a 3D Tiles tile", "turn it into .glb with 3d-tiles-tools"),
    (None, ".mtl", "a library of materials", "name the .obj that uses it"),
    (rb"ISO-10303", ".step .stp .iges .igs", "a CAD model", "export it as a mesh, such as .obj"),
    (rb"LASF.{20}\x01|ASTM-E57", ".las .laz .e57 .pcd .xyz .pts", "a point cloud", _RECONSTRUCT),
    (
        None,
        ".vtm .pvtu .pvtp .pvd .vti .vts .vtr .vtkhdf",
        "a VTK data set that is no single surface",
        _EXTRACT,
    ),
    (
        rb"NRRD\d|.{128}DICM",
        ".nrrd .nhdr .mha .mhd .dcm .mrc .mnc",
        "a volume in a format that is not read",
        _RESAVE,
    ),
    (
        rb"GRIB.{3}[\x01\x02]",
        ".grib .grib2 .grb .grb2",
        "a GRIB file",
        "turn it into NetCDF with cdo -f nc copy",
    ),
    (None, ".annot", "a parcellation, whose labels cannot be averaged", "give --data measurements"),
    (rb".{4}ftyp(hei|mif|avi)", ".heic .heif .avif", "a HEIF or AVIF image", _SAVE),
    (rb"DDS \|\0|\xabKTX", ".dds .ktx .ktx2", "a texture compressed for a graphics card", _SAVE),
    (rb"8BPS", ".psd .psb", "a Photoshop document", _SAVE),
    (rb"\0\0\0\x0c(JXL|jP )", ".jxl .jp2", "a JPEG XL or JPEG 2000 image", _SAVE),
    (None, ".xls .xlsx .ods", "a spreadsheet", "save it as CSV"),
)


def recognise(start: bytes, suffix: str = "") -> str | None:
    """The end of a sentence that starts with the file's name. Its suffix says more than that it is a zip."""
    by_suffix = (kind for kind in _KINDS if suffix in kind[1].split())
    by_content = (kind for kind in _KINDS if kind[0] and re.match(kind[0], start, re.DOTALL))
    kind = next(by_suffix, None) or next(by_content, None)
    return kind and f"is {kind[2]}: {kind[3]}"
