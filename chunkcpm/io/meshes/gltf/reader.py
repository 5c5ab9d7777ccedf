"""Reading a glTF scene as one mesh in world coordinates."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chunkcpm.io.document import RGB
from chunkcpm.io.meshes.gltf import materials, scene
from chunkcpm.io.meshes.gltf.asset import Asset, Json, read_asset
from chunkcpm.io.meshes.gltf.colour import to_srgb
from chunkcpm.io.meshes.gltf.materials import Map
from chunkcpm.io.meshes.gltf.model import GltfModel
from chunkcpm.io.meshes.gltf.scene import Instance
from chunkcpm.io.meshes.maps import COLOUR, NORMAL, SLOTS
from chunkcpm.io.meshes.model import NO_TEXTURE
from chunkcpm.io.meshes.polygons import Polygons
from chunkcpm.io.meshes.texture import Texture, Use
from chunkcpm.io.parsing.guards import FormatError, require_plausible
from chunkcpm.io.parsing.references import describe_missing
from chunkcpm.io.tables.columns import Fields
from chunkcpm.surfaces.base import Points


def read_model(path: Path, map_name: str = COLOUR) -> GltfModel:
    asset = read_asset(path)
    instances = list(scene.instances(asset))
    if not instances:
        raise FormatError("shows no triangles: if it is a point cloud, reconstruct a surface from it first")
    _require_plausible_size(asset, instances)
    vertices, rows = _place_vertices(asset, instances)
    faces, uv, images, wraps = [], [], [], []
    primitives = [instance.primitive for instance in instances]
    chosen = materials.chosen_maps(asset, primitives, map_name)
    for instance, own, map_ in zip(instances, rows, chosen, strict=True):
        triangles = scene.triangles(asset, instance.primitive, own.stop - own.start)
        faces.append((triangles + own.start).astype(np.int32))
        uv.append(_read_uv(asset, instance, map_, triangles))
        images.append(map_.image if map_ else NO_TEXTURE)
        wraps.append(map_.wraps if map_ else (0, 0))
    counts = [len(part) for part in faces]
    colour_rows = {
        (own.start, own.stop): instance.primitive["attributes"]["COLOR_0"]
        for instance, own in zip(instances, rows, strict=True)
        if "COLOR_0" in instance.primitive["attributes"]
    }
    shown = {(instance.mesh, instance.number): map_ for instance, map_ in zip(instances, chosen, strict=True)}
    textures, other_slots = _read_textures(asset, shown, map_name)
    coloured = [instance.primitive for instance in instances if "COLOR_0" in instance.primitive["attributes"]]
    model = GltfModel(
        path=path,
        vertices=vertices,
        polygons=Polygons.regular(np.concatenate(faces)),
        uv=np.concatenate(uv),
        wraps=np.repeat(np.array(wraps, np.uint8), counts, axis=0),
        fields=_read_colours(asset, colour_rows, len(vertices)),
        companions=[
            file for file in (*asset.buffer_files, *(t.image for t in textures)) if isinstance(file, Path)
        ],
        alpha_cutoff=materials.alpha_cutoff(
            [materials.material_of(asset, primitive) for primitive in coloured]
        ),
        map_name=map_name,
        map_images=_map_images(asset, primitives, textures),
        other_maps=other_slots,
        asset=asset,
        instances=instances,
        colour_rows=colour_rows,
    )
    model.images = model.assign_textures(textures, np.repeat(images, counts))
    if map_name == NORMAL:
        parts = zip(instances, faces, rows, strict=True)
        frames = [_read_frames(asset, instance, own.ravel() - at.start) for instance, own, at in parts]
        model.normals, model.tangents = np.hsplit(np.concatenate(frames), [3])
    if hidden := sum(len(mesh["primitives"]) for mesh in asset.tree["meshes"]) - len(shown):
        model.notes.append(
            f"{path}: {hidden:,} primitives are points, lines or outside the scene, and are not filtered"
        )
    if any("COLOR_1" in instance.primitive["attributes"] for instance in instances):
        model.notes.append(f"{path}: COLOR_1 is not filtered")
    if "EXT_mesh_gpu_instancing" in asset.tree.get("extensionsUsed", []):
        model.notes.append(f"{path} has GPU instances: each such mesh is filtered once, at its node")
    return model


def _require_plausible_size(asset: Asset, instances: list[Instance]) -> None:
    """Instances multiply what a small file holds."""
    primitives, size = [instance.primitive for instance in instances], sum(map(len, asset.buffers))
    positions = {(instance.node, instance.primitive["attributes"]["POSITION"]) for instance in instances}
    corners = [primitive.get("indices", primitive["attributes"]["POSITION"]) for primitive in primitives]
    require_plausible(
        sum(asset.item("accessors", index)["count"] for _, index in positions), "vertices", size
    )
    require_plausible(sum(asset.item("accessors", index)["count"] for index in corners) // 3, "faces", size)


def _place_vertices(asset: Asset, instances: list[Instance]) -> tuple[Points, list[slice]]:
    """Primitives of one node that share their vertices share their rows."""
    parts: list[Points] = []
    placed: dict[tuple[Any, ...], slice] = {}
    rows, count = [], 0
    for instance in instances:
        attributes = instance.primitive["attributes"]
        key = (instance.node, attributes["POSITION"], attributes.get("COLOR_0"))
        if key not in placed:
            x, y, z = asset.rows(attributes["POSITION"]).astype(np.float64).T[:, :, None]
            # Not a matrix product, whose rounding could part the vertices that repeat along a seam.
            across, up, deep, shift = instance.matrix[:3].T
            parts.append(x * across + y * up + z * deep + shift)
            placed[key] = slice(count, count := count + len(x))
        rows.append(placed[key])
    return np.concatenate(parts), rows


def _read_uv(
    asset: Asset, instance: Instance, map_: Map | None, triangles: NDArray[np.int64]
) -> NDArray[np.float32]:
    accessor = instance.primitive["attributes"].get(map_.uv_attribute if map_ else "TEXCOORD_0")
    if accessor is None:
        return np.full((triangles.size, 2), np.nan, np.float32)
    return scene.upward_uv(asset.rows(accessor), map_.transform if map_ else {})[triangles.ravel()]


def _read_frames(asset: Asset, instance: Instance, corners: NDArray[np.int32]) -> NDArray[np.float32]:
    """Return the normal, the tangent and the sign of the bitangent at each corner, in the world."""
    attributes, linear = instance.primitive["attributes"], instance.matrix[:3, :3]
    frames = np.full((len(corners), 7), np.nan, np.float32)
    if "NORMAL" in attributes:
        frames[:, :3] = asset.rows(attributes["NORMAL"])[corners] @ np.linalg.pinv(linear)
    if "NORMAL" in attributes and "TANGENT" in attributes:
        tangents = asset.rows(attributes["TANGENT"])[corners]
        frames[:, 3:6] = tangents[:, :3] @ linear.T
        frames[:, 6] = np.where(tangents[:, 3] * np.linalg.det(linear) < 0, -1, 1)
    return frames


def _map_images(asset: Asset, primitives: list[Json], textures: list[Texture]) -> dict[str, set[Path]]:
    images = {
        name: {textures[map_.image].image for map_ in materials.chosen_maps(asset, primitives, name) if map_}
        for name in SLOTS
    }
    return {
        name: {file.resolve() for file in own if isinstance(file, Path)}
        for name, own in images.items()
        if own
    }


def _read_colours(asset: Asset, colour_rows: dict[tuple[int, int], int], count: int) -> Fields:
    colours = np.full((count if colour_rows else 0, 4), np.nan, np.float32)
    bands = 0
    for (start, stop), accessor in colour_rows.items():
        linear = asset.rows(accessor)
        bands = max(bands, linear.shape[1])
        colours[start:stop, : linear.shape[1]] = np.column_stack([to_srgb(linear[:, :3]), linear[:, 3:]])
    return dict(zip((*RGB, "alpha")[:bands], colours.T, strict=False))


def _read_textures(
    asset: Asset, shown: dict[tuple[int, int], Map | None], map_name: str
) -> tuple[list[Texture], list[str]]:
    """One for each image, and the slots that show an image which is not filtered.

    `shown` has the picture of each primitive in the scene, by its mesh and its number there.
    """
    filtered = {map_.image for map_ in shown.values() if map_}
    reserved, showing, others = defaultdict(list), defaultdict(list), set()
    for index, mesh in enumerate(asset.tree["meshes"]):
        for number, primitive in enumerate(mesh["primitives"]):
            own, picture = materials.material_of(asset, primitive), shown.get((index, number))
            if picture:
                showing[picture.image].append(
                    own if picture.slot in ("baseColorTexture", "diffuseTexture") else {}
                )
            for material in (own, *materials.variants_of(asset, primitive)):
                for map_ in materials.maps(asset, material):
                    if map_.image not in filtered or map_.slot not in SLOTS[map_name].gltf:
                        others.add(map_.slot if material is own else f"{map_.slot} of a variant")
                    elif map_ != picture and map_.uv_attribute in primitive["attributes"]:
                        reserved[map_.image].append(_use(asset, primitive, map_))
    textures, band, packed = [], SLOTS[map_name].band, materials.packed_images(asset, map_name)
    for index, description in enumerate(asset.tree.get("images", [])):
        image = asset.image(index)
        name = image.stem if isinstance(image, Path) else f"image_{index}"
        fault = describe_missing(description["uri"]) if image is None else None
        cutoff = materials.alpha_cutoff(showing[index])
        textures.append(
            Texture(
                name,
                image,
                fault,
                cutoff=cutoff,
                reserved=tuple(reserved[index]),
                band=band,
                is_packed=index in packed,
            )
        )
    return textures, sorted(others)


def _use(asset: Asset, primitive: Json, map_: Map) -> Use:
    uv = scene.upward_uv(asset.rows(primitive["attributes"][map_.uv_attribute]), map_.transform)
    is_surface = scene.is_surface(primitive)
    corners = uv[scene.triangles(asset, primitive, len(uv))] if is_surface else uv[:, None].repeat(3, axis=1)
    return Use(corners[np.isfinite(corners).all(axis=(1, 2))], map_.wraps)
