"""The images that glTF materials show, and which of them is the picture."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from chunkcpm.io.meshes.gltf.asset import Asset, Json
from chunkcpm.io.meshes.maps import COLOUR, SLOTS
from chunkcpm.io.paint.texels import CLAMP, MIRROR, REPEAT

PACKED_SLOTS = ("occlusionTexture", "metallicRoughnessTexture")
"""These read different bands, and often of one image."""
_WRAPS = {33071: CLAMP, 33648: MIRROR}


class Map(NamedTuple):
    slot: str
    image: int
    wraps: tuple[int, int]
    uv_attribute: str
    transform: Json


def material_of(asset: Asset, primitive: Json) -> Json:
    return asset.item("materials", primitive["material"]) if "material" in primitive else {}


def variants_of(asset: Asset, primitive: Json) -> list[Json]:
    mappings = primitive.get("extensions", {}).get("KHR_materials_variants", {}).get("mappings", [])
    return [asset.item("materials", mapping["material"]) for mapping in mappings]


def slots(part: Any) -> Iterator[tuple[str, Json]]:
    """Each use of a texture in a material, whichever extension it belongs to."""
    for name, value in part.items() if isinstance(part, dict) else ():
        if name.endswith("Texture") and isinstance(value, dict) and "index" in value:
            yield name, value
        elif name != "extras":
            yield from slots(value)


def image_of(texture: Json) -> int | None:
    return texture.get("source", texture.get("extensions", {}).get("EXT_texture_webp", {}).get("source"))


def maps(asset: Asset, material: Json) -> Iterator[Map]:
    for slot, use in slots(material):
        texture = asset.item("textures", use["index"])
        if (image := image_of(texture)) is not None:
            sampler = asset.item("samplers", texture["sampler"]) if "sampler" in texture else {}
            wraps = _WRAPS.get(sampler.get("wrapS", 0), REPEAT), _WRAPS.get(sampler.get("wrapT", 0), REPEAT)
            transform = use.get("extensions", {}).get("KHR_texture_transform", {})
            attribute = f"TEXCOORD_{transform.get('texCoord', use.get('texCoord', 0))}"
            yield Map(slot, image, wraps, attribute, transform)


def chosen_maps(asset: Asset, primitives: list[Json], name: str) -> list[Map | None]:
    """Return that map of each primitive. Scans that are meant to look unlit have their colour as emission."""
    materials = [material_of(asset, primitive) for primitive in primitives]
    by_slot = [{map_.slot: map_ for map_ in maps(asset, material)} for material in materials]
    if name != COLOUR:
        return [own.get(SLOTS[name].gltf[0]) for own in by_slot]
    bases = [own.get("baseColorTexture") or own.get("diffuseTexture") for own in by_slot]
    has_colours = any(bases) or any("COLOR_0" in primitive["attributes"] for primitive in primitives)
    return [
        own.get("emissiveTexture", base) if _is_black(material) or not has_colours else base
        for material, own, base in zip(materials, by_slot, bases, strict=True)
    ]


def packed_images(asset: Asset, name: str) -> set[int]:
    """Return the images of which some material reads another band than that map's."""
    return {
        map_.image
        for material in asset.tree.get("materials", [])
        for map_ in maps(asset, material)
        if (map_.slot in PACKED_SLOTS and map_.slot not in SLOTS[name].gltf)
        or (
            map_.slot == "metallicRoughnessTexture"
            and material["pbrMetallicRoughness"].get("metallicFactor", 1)
        )
    }


def add_map(material: Json, name: str, texture: int) -> None:
    slot = SLOTS[name].gltf[0]
    is_pbr = slot in ("baseColorTexture", "metallicRoughnessTexture")
    part = material.setdefault("pbrMetallicRoughness", {"metallicFactor": 0}) if is_pbr else material
    part[slot] = {"index": texture}
    if slot == "emissiveTexture":  # The factor is black by default, which would hide it.
        material.setdefault("emissiveFactor", [1, 1, 1])


def alpha_cutoff(materials: list[Json]) -> float | None:
    """The alpha up to which none of these shows anything; None if one of them ignores alpha."""
    modes = [material.get("alphaMode", "OPAQUE") for material in materials]
    if not modes or "OPAQUE" in modes:
        return None
    return 0.0 if "BLEND" in modes else min(material.get("alphaCutoff", 0.5) for material in materials) - 1e-6


def _is_black(material: Json) -> bool:
    return not any(material.get("pbrMetallicRoughness", {}).get("baseColorFactor", [1])[:3])
