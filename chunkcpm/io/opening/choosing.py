"""Deciding, from a mesh and the user's options, what its picture is."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io import volumes
from chunkcpm.io.document import Document
from chunkcpm.io.measured.mesh_file import read_measurements
from chunkcpm.io.meshes.document import PaintedMesh
from chunkcpm.io.meshes.maps import COLOUR
from chunkcpm.io.meshes.model import NO_TEXTURE, Model
from chunkcpm.io.meshes.texture import Texture
from chunkcpm.io.meshes.tiling import split_tiles
from chunkcpm.io.opening.formats import read_model, read_table
from chunkcpm.io.parsing.guards import one_line, parsing, require_file
from chunkcpm.io.tables.columns import Columns, find_colours
from chunkcpm.io.tables.order import is_counter
from chunkcpm.io.tables.source import Source, Wanted, hemisphere_in_name
from chunkcpm.options import ReadOptions

_NO_PICTURES = re.compile(r"n[xyz]|texture_[stuv]|.*(alpha|normal|t_?coord).*|flags", re.IGNORECASE)


def read_painted_mesh(path: Path, options: ReadOptions) -> Document:
    """Read a mesh with the picture that the options choose, or else with the one that it shows."""
    model = _read_sides(path, options)
    data, names = options.data, options.properties
    if data and data in model.fields | model.per_face and not Path(data).exists():
        names, data = (data, *names), None
    if data and volumes.is_volume(data, len(model.vertices)):
        from chunkcpm.io.volumes.document import MeshInVolume

        if names:
            raise InputError(f"{data} is a volume, and has no properties: leave out --property")
        mask = _of_vertices(model, _read_mask(model, options.mask))
        return MeshInVolume(model, volumes.open_volume(data, options), mask, options)
    if options.axes:
        raise InputError(f"{data} is not a volume: leave out --axes")
    if options.space:
        raise InputError("--space places a mesh in a volume: give the volume with --data, or leave it out")
    source: Source = model
    if options.texture:
        with parsing(path):
            model.use_texture(_given_texture(Path(options.texture)))
    elif data:
        source = _read_rows(model, Path(data), names)
    mask = _read_mask(model, options.mask, source)
    if data or names or not model.textures:
        columns = _choose_columns(source, names, options.mask)
        _note_the_rest(source, columns, options.mask)
        if not data and model.textures:
            model.notes.append(f"{path}: its textures are not filtered; leave out --property to filter them")
        mask = mask if columns.per_face else _of_vertices(model, mask)
        if columns.is_colour:
            _refuse_period(source, options)
        if columns.is_colour and not columns.per_face:
            return PaintedMesh(model, source, columns, mask, options, textured=False)
        return read_measurements(model, source, columns, mask, options)
    _refuse_period(model, options)
    mask = _of_vertices(model, mask)
    split_tiles(model)
    is_mixed = (
        model.map_name == COLOUR and not options.texture and (model.polygon_textures == NO_TEXTURE).any()
    )
    _note_colours_under_textures(model)
    _note_the_rest(model, find_colours(model.fields), options.mask)
    if model.other_maps:
        model.notes.append(one_line(f"{path}: other maps not filtered: {', '.join(model.other_maps[:9])}"))
    return PaintedMesh(
        model, model, find_colours(model.fields) if is_mixed else None, mask, options, textured=True
    )


def read_row_mask(path: Path, options: ReadOptions, name: str) -> NDArray[np.bool_]:
    """Read which of a mesh's vertices, or which of its faces, a file or a property marks."""
    mask = _read_mask(_read_sides(path, options), name)
    assert mask is not None
    return mask


def read_vertex_mask(model: Model, name: str) -> NDArray[np.bool_]:
    """Read which of a model's vertices a file or a property marks."""
    mask = _of_vertices(model, _read_mask(model, name))
    assert mask is not None
    return mask


def _read_sides(path: Path, options: ReadOptions) -> Model:
    model = _with_chosen_map(_read_side(path, options.hemisphere, options.map), options.texture)
    if options.other_hemisphere:
        from chunkcpm.io.neuro.hemispheres import join_hemispheres

        model = join_hemispheres(model, _read_side(Path(options.other_hemisphere)))
    return model


def _read_side(path: Path, hemisphere: str | None = None, map_name: str = COLOUR) -> Model:
    model = read_model(path, map_name)
    model.hemisphere = hemisphere or model.hemisphere or hemisphere_in_name(path)
    return model


def _with_chosen_map(model: Model, texture: str | None) -> Model:
    """An image that the file has as another map is worked on as that, and does not become its colour."""
    if not (texture or model.textures or model.map_name == COLOUR):
        cure = "give its image as --texture" + "".join(
            f", or choose --map {name}" for name in model.map_images
        )
        raise InputError(one_line(f"{model.path} {model.fault or f'has no {model.map_name} map: {cure}'}"))
    names = [
        name for name, images in model.map_images.items() if texture and Path(texture).resolve() in images
    ]
    if model.map_name != COLOUR or not names or COLOUR in names:
        return model
    if len(names) > 1:
        raise InputError(
            f"{texture} is the {' and the '.join(names)} map of {model.path}", "choose with --map"
        )
    model = read_model(model.path, names[0])
    model.notes.append(
        one_line(f"{texture} is the {names[0]} map of {model.path}, and is read and written as that")
    )
    return model


def _refuse_period(source: Source, options: ReadOptions) -> None:
    if options.period is not None:
        raise InputError(
            f"the picture of {source.path} is colours or a texture, not angles",
            "leave out --period, or give the angles as --data or --property",
        )


def _given_texture(path: Path) -> Texture:
    if not path.exists() and (tiled := Texture.named(path.name, path.parent)).tiles:
        return tiled
    require_file(path)
    return Texture(path.stem, path)


def _read_rows(model: Model, path: Path, names: tuple[str, ...] = ()) -> Source:
    """Read a table with a row for each vertex, or failing that for each face."""
    table = _fitting_table(model, path)
    for name, fault in table.faults.items():
        if name in names or not names:
            raise InputError(one_line(f"{path} {fault}"))
    model.companions += [path, *table.companions]
    model.warnings += table.warnings
    if table.hemisphere and model.hemisphere not in (None, table.hemisphere):
        model.warnings.append(
            f"{path} seems to be of the {table.hemisphere} hemisphere, "
            f"and {model.path} of the {model.hemisphere}"
        )
    return table


def _fitting_table(model: Model, path: Path) -> Source:
    def has_rows(table: Source, count: int) -> bool:
        return all(len(field) == count for field in table.fields.values())

    fault = None
    try:
        table = read_table(path, Wanted(len(model.vertices), model.hemisphere, model.vertices))
    except InputError as error:
        fault = error
    else:
        if not (table.fields or table.faults):
            raise InputError(f"{path} has no per-vertex numbers", "give a file with one row per vertex")
        for field in table.fields.values():
            model.fit_rows(len(field))
        if has_rows(table, len(model.vertices)) and not table.warnings:
            return table
    with suppress(InputError):
        of_faces = read_table(path, Wanted(model.face_count, model.hemisphere))
        if of_faces.fields and has_rows(of_faces, model.face_count) and not of_faces.warnings:
            of_faces.per_face = of_faces.fields
            of_faces.notes.append(f"{path} has a row for each face of {model.path}")
            return of_faces
    if fault:
        raise fault
    if has_rows(table, len(model.vertices)):
        return table
    rows = next(len(field) for field in table.fields.values() if len(field) != len(model.vertices))
    raise InputError(
        f"{path} has {rows:,} rows, and {model.path} has {len(model.vertices):,} vertices and "
        f"{model.face_count:,} faces",
        "give one row per vertex, or one per face",
    )


def _choose_columns(source: Source, names: tuple[str, ...], mask: str | None) -> Columns:
    fault = source.fault if isinstance(source, Model) else None
    every = source.fields | source.per_face
    listed = one_line(", ".join(list(every)[:20])) or "none"
    for name in names:
        if name not in every:
            raise InputError(
                f"{source.path} has no property {name!r}: give --property one that it has ({listed})"
            )
    if not names and (colours := find_colours(source.fields)):
        if fault:
            source.notes.append(one_line(f"{source.path} {fault.cause}: its vertex colours are filtered"))
        return Columns.of(colours.fields, per_face=source.per_face is source.fields)
    names = names or tuple(name for name in source.preferred if name != mask)
    if not (names or fault or _pictures(source)):
        colours = find_colours(source.per_face)
        names = tuple(colours.fields if colours else source.per_face if len(source.per_face) == 1 else ())
    if names:
        per_face = [name for name in names if name in source.per_face]
        if 0 < len(per_face) < len(names):
            raise InputError(
                one_line(f"{source.path} has {per_face[0]!r} per face, and others of those per vertex"),
                "filter the two kinds one after the other",
            )
        return Columns.of({name: every[name] for name in names}, bool(per_face))
    if fault:
        raise InputError(one_line(f"{source.path} {fault}"))
    if not isinstance(source, Model):
        raise InputError(
            f"{source.path} holds only labels, which cannot be averaged: give --data measurements"
        )
    if source.unread_picture and not _pictures(source):
        raise InputError(one_line(f"{source.path} {source.unread_picture}"))
    if source.other_maps and not _pictures(source):
        raise InputError(
            one_line(
                f"{source.path} shows no colour texture, and has only the maps "
                f"{', '.join(source.other_maps[:9])}: to filter one, name it with --map, "
                "or give its image as --texture"
            )
        )
    choice = f"choose with --property from {listed}, or " if every else ""
    raise InputError(f"{source.path} has no texture and no vertex colours: {choice}give --texture or --data")


def _pictures(source: Source) -> list[str]:
    """Return the names of its fields, less a mesh's normals and the like."""
    return [
        name for name in source.fields if not (isinstance(source, Model) and _NO_PICTURES.fullmatch(name))
    ]


def _note_the_rest(source: Source, columns: Columns | None, mask: str | None) -> None:
    chosen = {mask, *(columns.fields if columns else ())}
    left = [repr(name) for name in _pictures(source) if name not in chosen and not is_counter(name)]
    left += [
        one_line(f"{name} per face") for name in source.per_face if name not in chosen | {*source.fields}
    ]
    if left:
        source.notes.append(f"{source.path}: {', '.join(left[:9])} not filtered unless named with --property")


def _note_colours_under_textures(model: Model) -> None:
    if colours := find_colours(model.fields):
        textured = np.repeat(model.polygon_textures != NO_TEXTURE, model.polygons.sizes)
        is_under = np.bincount(model.polygons.corners[textured], minlength=len(model.vertices)) > 0
        values = colours.values()[is_under]
        if (np.fmax.reduce(values, initial=-np.inf) > np.fmin.reduce(values, initial=np.inf)).any():
            named = " ".join(f"--property {name}" for name in colours.fields)
            model.notes.append(
                one_line(
                    f"{model.path}: {model.colour_name} under its textures not filtered; "
                    f"for that, run again with {named}"
                )
            )


def _of_vertices(model: Model, mask: NDArray[np.bool_] | None) -> NDArray[np.bool_] | None:
    if mask is not None and len(mask) != len(model.vertices):
        raise InputError("the mask is per face, and the picture is not", "give --mask one value per vertex")
    return mask


def _read_mask(model: Model, name: str | None, source: Source | None = None) -> NDArray[np.bool_] | None:
    """Return which vertices to filter, or which faces if the mask has a value for each of those."""
    if name is None:
        return None
    path, named = Path(name), model.fields | model.per_face | (source.fields if source else {})
    if name in named and not path.exists():
        fields = [named[name]]
    elif path.suffix.lower() == ".label":
        from chunkcpm.io.neuro.freesurfer import read_label

        model.companions.append(path)
        fields = [read_label(path, len(model.vertices))]
    else:
        table = _read_rows(model, path)
        fields = [table.fields[name] for name in table.preferred or table.fields]
    if len(fields) != 1 or fields[0].size != len(fields[0]):
        raise InputError(f"{name} has several columns: give --mask one value per vertex, 0 for a hole")
    return np.nan_to_num(fields[0].reshape(-1)) != 0
