"""Which module reads and writes which file."""

from importlib import import_module
from pathlib import Path

from chunkcpm.io.images import IMAGE_SUFFIXES, suffixes_for
from chunkcpm.io.meshes.maps import COLOUR
from chunkcpm.io.meshes.model import Model
from chunkcpm.io.parsing.foreign import recognise
from chunkcpm.io.parsing.guards import FormatError, parsing, require_file
from chunkcpm.io.tables.source import Source, Wanted
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan, suffix_of

_MESH_READERS = {
    ".obj": "meshes.obj.reader",
    ".ply": "meshes.ply.reader",
    ".gltf": "meshes.gltf.reader",
    ".glb": "meshes.gltf.reader",
    ".stl": "meshes.stl",
    ".vtp": "meshes.vtk.xml",
    ".vtu": "meshes.vtk.xml",
    ".vtk": "meshes.vtk.legacy",
    ".gii": "neuro.gifti",
    ".gii.gz": "neuro.gifti",
}
_TABLES = {
    ".npy": "tables.npy",
    ".csv": "tables.delimited",
    ".tsv": "tables.delimited",
    ".txt": "tables.delimited",
    ".gii": "neuro.gifti",
    ".gii.gz": "neuro.gifti",
    ".mgh": "neuro.overlay",
    ".mgz": "neuro.overlay",
}
_TABLE_READERS = _TABLES | {".nii": "neuro.overlay", ".nii.gz": "neuro.overlay"}
NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
_FREESURFER_SURFACE, _FREESURFER_DATA = b"\xff\xff\xfe", b"\xff\xff\xff"

_FOR_TEXTURES = {
    ".obj": "meshes.obj.export",
    ".gltf": "meshes.gltf.export",
    ".glb": "meshes.gltf.export",
    ".ply": "meshes.ply.export",
}
_FOR_VALUES = {
    ".ply": "meshes.ply.export",
    ".vtp": "meshes.vtk.export",
    ".vtu": "meshes.vtk.export",
    ".vtk": "meshes.vtk.export",
    **_TABLES,
    ".curv": "neuro.freesurfer",
}
_FOR_COLOURS = _FOR_TEXTURES | _FOR_VALUES
_FOR_FACES = {end: name for end, name in _TABLES.items() if name.startswith("tables")}

KNOWN_SUFFIXES = (*_MESH_READERS, *_FOR_COLOURS, *_TABLE_READERS, *IMAGE_SUFFIXES, *NETCDF_SUFFIXES, ".zarr")
TEXTURE_SUFFIXES = (".obj", ".gltf", ".glb", *IMAGE_SUFFIXES)
"""The outputs that can hold a texture but not values at vertices."""


def is_mesh(path: Path) -> bool:
    return suffix_of(path) in _MESH_READERS or is_segment(path)


def is_segment(path: Path) -> bool:
    """Say whether this is the folder of a scroll's segment in tifxyz."""
    return all((path / f"{axis}.tif").is_file() for axis in "xyz")


def read_model(path: Path, map_name: str = COLOUR) -> Model:
    """Read a mesh, with the textures of that map of its materials."""
    with parsing(path):
        module = (
            "meshes.tifxyz"
            if is_segment(path)
            else _reader(path, _MESH_READERS, _FREESURFER_SURFACE, "a mesh")
        )
        reader = import_module(f"chunkcpm.io.{module}")
        if map_name == COLOUR:
            return reader.read_model(path)
        if module not in (_MESH_READERS[".gltf"], _MESH_READERS[".obj"]):
            raise FormatError(f"has no {map_name} map, as only glTF and OBJ do: leave out --map")
        return reader.read_model(path, map_name)


def read_table(path: Path, wanted: Wanted) -> Source:
    require_file(path)
    with parsing(path):
        module = _reader(path, _TABLE_READERS, _FREESURFER_DATA, "per-vertex data")
        return import_module(f"chunkcpm.io.{module}").read_table(path, wanted)


def plan_output(model: Model, source: Source | None, destination: Destination, filtered: Filtered) -> Plan:
    """Rewrite `source`, the file that the picture came from, if the output is of its kind; else convert."""
    suffix = destination.suffix
    if source and source.rewrites(suffix):
        return source.rewrite(destination, filtered)
    own = source.suffixes if source else ()
    if filtered.rasters and filtered.columns.fields:
        raise destination.refuse("both textures and vertex colours", own)
    if filtered.rasters:
        images = suffixes_for(filtered.rasters[0]) if len(filtered.rasters) == 1 else ()
        if suffix in images:
            return {destination.path: filtered.texture_writer(0, suffix, destination)}
        what = "this mesh or its texture" if images else f"{len(filtered.rasters)} textures"
        fits_gltf = all(".png" in suffixes_for(raster) for raster in filtered.rasters)
        exporters = {end: name for end, name in _FOR_TEXTURES.items() if fits_gltf or "gltf" not in name}
        own = (*own, *images)
    elif filtered.columns.per_face:
        what, exporters = "values per face", _FOR_FACES
    elif filtered.columns.is_colour:
        what, exporters = "vertex colours", _FOR_COLOURS
    else:
        what, exporters = "per-vertex values that are not colours", _FOR_VALUES
    if suffix not in exporters:
        raise destination.refuse(what, dict.fromkeys([*own, *exporters]))
    if model.other_maps and suffix in _FOR_TEXTURES:
        destination.warnings.append(f"a conversion to {suffix} leaves out the other maps of {model.path}")
    with parsing(destination.path):
        return import_module(f"chunkcpm.io.{exporters[suffix]}").export(model, destination, filtered)


def _reader(path: Path, readers: dict[str, str], freesurfer_magic: bytes, what: str) -> str:
    suffix = suffix_of(path)
    with path.open("rb") as stream:
        start = stream.read(512)
    if suffix in readers:
        foreign = None if suffix.endswith("gz") and start.startswith(b"\x1f\x8b") else recognise(start)
    elif start.startswith(freesurfer_magic):  # FreeSurfer's files have no suffix of their own.
        return "neuro.freesurfer"
    else:
        foreign = _misplaced(path, start) or recognise(start, suffix)
    if foreign or suffix not in readers:
        raise FormatError(
            foreign or f"is not {what} in a known format: use {', '.join(readers)} or FreeSurfer's"
        )
    return readers[suffix]


def _misplaced(path: Path, start: bytes) -> str | None:
    """Say where a file belongs that can be read, but not in the place where it was named."""
    suffix = suffix_of(path)
    if path.name in ("zarr.json", ".zarray", ".zattrs", ".zgroup"):
        return "is part of a zarr store: give its folder as --data"
    if suffix in _TABLE_READERS or start.startswith(_FREESURFER_DATA):
        return "holds values but no surface: name a mesh as the input, and give this as --data"
    if suffix in _MESH_READERS or start.startswith(_FREESURFER_SURFACE):
        return "is a mesh: name it as the input, and choose among its values with --property"
    if suffix == ".img" or (suffix == ".hdr" and not start.startswith(b"#?")):
        return "is half of an Analyze pair: join them into a .nii with nib-convert, and give that as --data"
    if suffix in IMAGE_SUFFIXES:
        return "is one image: give it as --texture, or give --data a TIFF stack or a folder of slices"
    if suffix in NETCDF_SUFFIXES:
        return "is NetCDF: name it as the input, or if it is a volume, save it with xarray's to_zarr"
    return None
