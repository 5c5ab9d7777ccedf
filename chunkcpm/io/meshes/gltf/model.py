"""A glTF file that can be written again with only its images or vertex colours changed."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, BinaryIO, cast
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from chunkcpm.errors import InputError
from chunkcpm.io.document import RGB
from chunkcpm.io.meshes.gltf import draco, materials, packing, scene, uvs
from chunkcpm.io.meshes.gltf.asset import Asset
from chunkcpm.io.meshes.gltf.colour import to_linear
from chunkcpm.io.meshes.maps import SLOTS
from chunkcpm.io.meshes.model import Model
from chunkcpm.io.writing.filtered import Filtered
from chunkcpm.io.writing.outputs import Destination, Plan, Writer, holding, written_by
from chunkcpm.io.writing.precision import quantise


@dataclass(kw_only=True)
class GltfModel(Model):
    suffixes = (".gltf", ".glb")
    has_udim = False
    may_lack_colours = True
    colour_name = "COLOR_0"

    asset: Asset
    instances: list[scene.Instance]
    colour_rows: dict[tuple[int, int], int]
    """The COLOR_0 accessor of each range of vertices that has one."""
    images: list[int] = field(default_factory=list)
    """The file's number for each of `textures`; empty if it has none of its own."""

    def rewrites(self, suffix: str) -> bool:
        """glTF cannot name a set of tiles, so a model that was given one is built anew."""
        return suffix in self.suffixes and not self.is_tiled

    def original_polygons(self) -> NDArray[np.int64]:
        firsts: dict[tuple[int, int], range] = {}
        pairs = zip(self.instances, self.instance_polygons, strict=True)
        rows = [firsts.setdefault((instance.mesh, instance.number), own) for instance, own in pairs]
        return np.concatenate([np.arange(own.start, own.stop) for own in rows])

    @cached_property
    def instance_polygons(self) -> list[range]:
        """The polygons of each instance."""
        primitives = [instance.primitive for instance in self.instances]
        vertices = (len(self.asset.dense(own["attributes"]["POSITION"])) for own in primitives)
        counts = (len(scene.triangles(self.asset, *pair)) for pair in zip(primitives, vertices, strict=True))
        return [range(*ends) for ends in pairwise(accumulate(counts, initial=0))]

    def rewrite(self, destination: Destination, filtered: Filtered) -> Plan:
        return _Rewriting(self, destination, filtered).plan


class _Rewriting:
    """Each image and buffer stays embedded or apart as it was, except that a new GLB embeds them all."""

    def __init__(self, model: GltfModel, destination: Destination, filtered: Filtered) -> None:
        self._model, self._asset, self._destination, self._filtered = (
            model,
            model.asset,
            destination,
            filtered,
        )
        self._tree = copy.deepcopy(model.asset.tree)
        self._is_binary = destination.suffix == ".glb"
        self._embeds_all = self._is_binary and not model.asset.is_binary
        self._embedded: dict[int, Writer | Path] = {}
        self.plan: Plan = {}
        if filtered.columns.fields:
            self._check_colours()
        self._plan_images()
        if not self._embeds_all:
            self._plan_buffers()
        self.plan[destination.path] = self._write

    def _check_colours(self) -> None:
        if not self._filtered.columns.is_colour:
            raise InputError(f"{self._model.path} keeps red, green and blue together: leave out --property")

    def _plan_images(self) -> None:
        model, destination = self._model, self._destination
        numbers = (model.images or [self._add_texture()]) if self._filtered.rasters else []
        originals = self._keep_originals(numbers)
        for index, number in enumerate(numbers):
            image = self._tree["images"][number]
            was_webp = image.get("mimeType") == "image/webp" or image.get("uri", "").endswith(".webp")
            suffix = packing.image_suffix(self._filtered, index, destination, was_webp)
            writer = self._filtered.texture_writer(index, suffix, destination)
            is_apart = not image.get("uri", "data:").startswith("data:") and not self._embeds_all
            if "mimeType" in image or not is_apart:
                image["mimeType"] = packing.MEDIA_TYPES[suffix]
            if is_apart:
                path = destination.beside(suffix, model.textures[index].name)
                self.plan[path], image["uri"] = writer, quote(path.name)
            else:
                self._embedded[number] = writer
        for texture in self._tree.get("textures", []):
            if texture.get("source") in numbers:  # Viewers would prefer an unfiltered copy in another format.
                for name in ("EXT_texture_webp", "EXT_texture_avif", "KHR_texture_basisu"):
                    texture.get("extensions", {}).pop(name, None)
        for number, image in enumerate(self._tree.get("images", [])):
            if number in numbers or not ("uri" in image or number in originals):
                continue
            file = self._asset.image(originals.get(number, number))
            if isinstance(file, bytes) and "uri" not in image:
                self._embedded[number] = holding(file)
            elif isinstance(file, Path):
                if self._embeds_all and file.suffix.lower() in packing.MEDIA_TYPES:
                    self._embedded[number], image["mimeType"] = file, packing.MEDIA_TYPES[file.suffix.lower()]
                else:
                    image["uri"] = quote(destination.carry(file, self._asset.folder, self.plan))

    def _keep_originals(self, numbers: list[int]) -> dict[int, int]:
        """Give other maps their own copy of an image whose change they would see; map each copy to it."""
        images, textures = self._tree.get("images", []), self._tree.get("textures", [])
        copies: dict[int, int] = {}
        chosen = SLOTS[self._model.map_name]
        sharing = chosen.gltf if chosen.band is None else materials.PACKED_SLOTS
        for slot, use in (pair for own in self._tree.get("materials", []) for pair in materials.slots(own)):
            texture = textures[use["index"]]
            if slot not in sharing and (number := texture.get("source")) in numbers:
                if number not in copies:
                    copies[number] = len(images)
                    images.append(
                        {key: value for key, value in images[number].items() if key != "bufferView"}
                    )
                use["index"] = len(textures)
                textures.append(copy.deepcopy(texture) | {"source": copies[number]})
        return {duplicate: number for number, duplicate in copies.items()}

    def _add_texture(self) -> int:
        """Give every primitive with UVs a copy of its material that shows a new image."""
        tree = self._tree
        images, textures, known = (tree.setdefault(kind, []) for kind in ("images", "textures", "materials"))
        images.append({} if self._is_binary else {"uri": "texture"})
        textures.append({"source": len(images) - 1})
        copies: dict[int | None, int] = {}
        for instance in self._model.instances:
            if "TEXCOORD_0" in instance.primitive["attributes"]:
                own = instance.primitive.get("material")
                if own not in copies:
                    material = {} if own is None else copy.deepcopy(known[own])
                    materials.add_map(material, self._model.map_name, len(textures) - 1)
                    copies[own] = len(known)
                    known.append(material)
                tree["meshes"][instance.mesh]["primitives"][instance.number]["material"] = copies[own]
        return len(images) - 1

    def _plan_buffers(self) -> None:
        is_changing = bool(self._embedded or self._filtered.columns.fields or len(self._model.moved))
        for index, (buffer, file) in enumerate(
            zip(self._tree["buffers"], self._asset.buffer_files, strict=True)
        ):
            if file and not is_changing:
                buffer["uri"] = quote(self._destination.carry(file, self._asset.folder, self.plan))
            elif file or ("uri" not in buffer and not self._is_binary):
                path = self._destination.beside(".bin")
                self.plan[path], buffer["uri"] = self._buffer_writer(index), quote(path.name)

    def _buffer_writer(self, index: int) -> Writer:
        return lambda stream: stream.write(self._buffers[index])

    @cached_property
    def _buffers(self) -> list[bytearray]:
        """With the new colours and images in them. Finishes the tree as well."""
        tree, buffers = self._tree, [bytearray(buffer) for buffer in self._asset.buffers]
        if self._filtered.columns.fields:
            self._put_colours(buffers)
        if len(self._model.moved):
            self._move_uvs(buffers)
        if self._embeds_all:
            buffers = packing.merge_buffers(tree, buffers)
        for number, source in self._embedded.items():
            image = tree["images"][number]
            content = source.read_bytes() if isinstance(source, Path) else written_by(source)
            sharers = [
                other for other in tree["images"] if other.get("bufferView", -1) == image.get("bufferView")
            ]
            if len(sharers) == 1:
                packing.replace_view(tree, buffers, image["bufferView"], content)
            elif self._is_binary or sharers:
                image.pop("uri", None)
                image["bufferView"] = packing.append_view(tree, buffers[0], content)
            else:
                image["uri"] = packing.data_uri(content, image["mimeType"])
        for description, buffer in zip(tree["buffers"], buffers, strict=True):
            if (
                self._embedded
                or self._embeds_all
                or len(self._model.moved)
                or len(tree["bufferViews"]) > len(self._asset.tree["bufferViews"])
            ):
                description["byteLength"] = len(buffer)
            if description.get("uri", "").startswith("data:"):
                description["uri"] = packing.data_uri(buffer)
        return buffers

    def _move_uvs(self, buffers: list[bytearray]) -> None:
        model, asset = self._model, replace(self._asset, tree=self._tree, buffers=cast(Any, buffers))
        assert model.uv is not None
        is_moved = np.zeros(len(model.polygons.sizes), bool)
        is_moved[model.original_polygons()[model.moved]] = True
        maps = materials.chosen_maps(
            model.asset, [each.primitive for each in model.instances], model.map_name
        )
        for instance, polygons, map_ in zip(model.instances, model.instance_polygons, maps, strict=True):
            if (own := is_moved[polygons.start : polygons.stop]).any():
                uv = model.uv[model.corners_of(polygons.start + np.flatnonzero(own))]
                attribute, transform = (map_.uv_attribute, map_.transform) if map_ else ("TEXCOORD_0", {})
                primitive = self._tree["meshes"][instance.mesh]["primitives"][instance.number]
                uvs.move_uvs(asset, buffers, primitive, attribute, own, uvs.stored_uv(uv, transform))

    def _put_colours(self, buffers: list[bytearray]) -> None:
        """Instances that share an accessor get the average of their colours."""
        colours = np.column_stack([self._filtered.changes[name] for name in RGB])
        uses: dict[int, list[slice]] = {}
        for rows, index in self._model.colour_rows.items():
            uses.setdefault(index, []).append(slice(*rows))
        for index, ranges in uses.items():
            versions = np.stack([colours[rows] for rows in ranges])
            changed = ~np.isnan(versions[..., 0]).all(axis=0)
            linear = to_linear(np.nanmean(versions[:, changed].astype(np.float64), axis=0))
            accessor = self._tree["accessors"][index]
            if index in self._asset.decoded or "sparse" in accessor or "bufferView" not in accessor:
                self._spell_out(index, buffers[0])
            stored = replace(self._asset, tree=self._tree).stored(index, buffers)
            white = 1 if stored.dtype.kind == "f" else np.iinfo(stored.dtype).max
            stored[changed, :3] = quantise(linear * white, stored.dtype)
            if "min" in accessor or "max" in accessor:
                accessor |= {"min": stored.min(axis=0).tolist(), "max": stored.max(axis=0).tolist()}

    def _spell_out(self, index: int, buffer: bytearray) -> None:
        """Give sparse or compressed colours plain bytes of their own, beside the untouched geometry."""
        rows, accessor = self._asset.dense(index), self._tree["accessors"][index]
        padded = np.pad(rows, ((0, 0), (0, 4 - rows.shape[1])))  # Rows must lie at multiples of four bytes.
        view = packing.append_view(self._tree, buffer, padded.tobytes())
        self._tree["bufferViews"][view]["byteStride"] = padded[0].nbytes
        accessor |= {"bufferView": view, "byteOffset": 0, "count": len(rows)}
        accessor.pop("sparse", None)
        for primitive in (primitive for mesh in self._tree["meshes"] for primitive in mesh["primitives"]):
            if primitive["attributes"].get("COLOR_0") == index:
                primitive.get("extensions", {}).get(draco.EXTENSION, {}).get("attributes", {}).pop(
                    "COLOR_0", None
                )

    def _write(self, stream: BinaryIO) -> None:
        buffers = self._buffers
        if self._is_binary:
            binary = None if "uri" in self._tree["buffers"][0] else buffers[0]
            packing.write_glb(stream, self._tree, binary, self._asset.other_chunks)
        else:
            packing.write_json(stream, self._tree)
