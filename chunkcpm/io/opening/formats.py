"""Which module reads and writes which file."""

from importlib import import_module
from pathlib import Path

from chunkcpm.errors import InputError
from chunkcpm.io.images import IMAGE_SUFFIXES, suffixes_for
from chunkcpm.io.meshes.model import Model
from chunkcpm.io.parsing.guards import parsing, require_file
from chunkcpm.io.tables.source import Source
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan

_MESH_READERS = {
    ".obj": "meshes.obj.reader",
    ".ply": "meshes.ply.reader",
    ".gltf": "meshes.gltf.reader",
    ".glb": "meshes.gltf.reader",
    ".stl": "meshes.stl",
    ".vtp": "meshes.vtk.xml",
    ".vtk": "meshes.vtk.legacy",
    ".gii": "neuro.gifti",
}
_TABLE_READERS = {
    ".npy": "tables.npy",
    ".csv": "tables.delimited",
    ".tsv": "tables.delimited",
    ".txt": "tables.delimited",
    ".gii": "neuro.gifti",
    ".mgh": "neuro.freesurfer",
    ".mgz": "neuro.freesurfer",
}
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
    ".vtk": "meshes.vtk.export",
    **_TABLE_READERS,
    ".curv": "neuro.freesurfer",
}
_FOR_COLOURS = _FOR_TEXTURES | _FOR_VALUES

KNOWN_SUFFIXES = (*_MESH_READERS, *_FOR_COLOURS, *IMAGE_SUFFIXES, ".nii", ".gz", ".zarr")
TEXTURE_SUFFIXES = (".obj", ".gltf", ".glb", *IMAGE_SUFFIXES)
"""The outputs that can hold a texture but not values at vertices."""


def read_model(path: Path) -> Model:
    with parsing(path):
        module = _reader(path, _MESH_READERS, _FREESURFER_SURFACE, "a mesh")
        return import_module(f"chunkcpm.io.{module}").read_model(path)


def read_table(path: Path, rows: int) -> Source:
    """`rows` is the number expected, which settles what some layouts leave open."""
    require_file(path)
    with parsing(path):
        module = _reader(path, _TABLE_READERS, _FREESURFER_DATA, "per-vertex data")
        return import_module(f"chunkcpm.io.{module}").read_table(path, rows)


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
            return {destination.path: filtered.texture_writer(0, suffix)}
        what = "this texture" if images else f"{len(filtered.rasters)} textures"
        exporters, own = _FOR_TEXTURES, (*own, *images)
    elif filtered.columns.is_colour:
        what, exporters = "vertex colours", _FOR_COLOURS
    else:
        what, exporters = "per-vertex values that are not colours", _FOR_VALUES
    if suffix not in exporters:
        raise destination.refuse(what, dict.fromkeys([*own, *exporters]))
    with parsing(destination.path):
        return import_module(f"chunkcpm.io.{exporters[suffix]}").export(model, destination, filtered)


def _reader(path: Path, readers: dict[str, str], freesurfer_magic: bytes, what: str) -> str:
    if module := readers.get(path.suffix.lower()):
        return module
    with path.open("rb") as stream:  # FreeSurfer's files have no suffix of their own.
        if stream.read(3) == freesurfer_magic:
            return "neuro.freesurfer"
    raise InputError(f"{path} is not {what} in a known format: use {', '.join(readers)} or FreeSurfer's")
