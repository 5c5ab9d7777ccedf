"""Small files made by the tests, and stand-ins for the filter."""

import base64
import io
import json
import struct
from functools import partial

import DracoPy
import numpy as np
import pytest
from PIL import Image

from chunkcpm.errors import InputError
from chunkcpm.io import ReadOptions, read
from chunkcpm.io.sphere.globe import Globe
from chunkcpm.surfaces.sites import Sites

SQUARE = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\n"
UNIT_UV = "vt 0 0\nvt 1 0\nvt 1 1\nvt 0 1\n"
QUAD = "f 1/1 2/2 3/3 4/4\n"


def load(path, **options):
    return read(
        path,
        ReadOptions(
            **{
                k: v if k in ("properties", "nodata", "quality", "period") else str(v)
                for k, v in options.items()
            }
        ),
    )


def read_latlon(field):
    """The field's measurements, with a `filtered` that gives a field again."""
    globe = Globe({None: field})
    globe.require_values()
    document = globe.measurements
    document.filtered = lambda evaluate: globe.restored(document.evaluated(evaluate))[None]
    return document


def painting(function):
    """An `evaluate` whose result is a function of position. Like the real one, it takes all batches first."""

    def evaluate(batches):
        for points, _ in list(batches):
            yield np.asarray(function(points), np.float32).reshape(len(points), -1)

    return evaluate


def at_points(picture, points):
    return picture(Sites(points))


def picture_of(document, h):
    return partial(at_points, document.picture(h))


def own_picture(document):
    return picture_of(document, 1e-3 * document.pixel_size)


def unfiltered(document):
    return painting(own_picture(document))


def inverting(document):
    return painting(lambda points: 1 - own_picture(document)(points))


def shown(document, *points):
    return own_picture(document)(np.array(points, float))


def refusal(action, *arguments, **options):
    with pytest.raises(InputError) as raised:
        action(*arguments, **options)
    assert str(raised.value).isprintable()
    return str(raised.value)


def noise(*shape, dtype=np.uint8):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


def plain(colour, size=16):
    return np.full((size, size, 3), colour, np.uint8)


def save(path, pixels):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path)
    return path


def pixels_of(path):
    with Image.open(path) as image:
        return np.asarray(image)


def png_bytes(pixels):
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, "PNG")
    return stream.getvalue()


def textured_obj(folder, pixels, body=SQUARE + UNIT_UV + QUAD, map_line="skin.png"):
    save(folder / "skin.png", pixels)
    (folder / "scan.mtl").write_text(f"newmtl skin\nKd 1 1 1\nmap_Kd {map_line}\n", encoding="utf-8")
    (folder / "scan.obj").write_text(f"mtllib scan.mtl\nusemtl skin\n{body}")
    return folder / "scan.obj"


def rewritten_texture(document, folder, evaluate):
    written = document.write(folder / "out" / "clean.obj", evaluate)
    return pixels_of(next(path for path in written if path.suffix == ".png"))


def sheet(side=5):
    """The unit square in z = 0, as vertices and triangles."""
    y, x = np.mgrid[:side, :side].reshape(2, -1) / (side - 1)
    first = np.arange(side * side).reshape(side, side)[:-1, :-1].reshape(-1, 1)
    faces = first + np.array([0, 1, side + 1, 0, side + 1, side])
    return np.column_stack([x, y, 0 * x]), faces.reshape(-1, 3)


def plain_obj(path, vertices, faces, colours=None):
    rows = vertices if colours is None else np.column_stack([vertices, colours])
    lines = ["v " + " ".join(map(repr, row)) for row in rows.tolist()]
    path.write_text("\n".join(lines + ["f " + " ".join(map(str, face)) for face in faces + 1]) + "\n")
    return path


_PLY_TYPES = {"uint8": "uchar", "uint16": "ushort", "int32": "int", "float32": "float", "float64": "double"}


def ply_bytes(
    vertices,
    faces,
    columns,
    encoding="binary_little_endian",
    element="face",
    index="vertex_indices",
    comment="by a test",
):
    columns = dict(zip("xyz", vertices.T, strict=True)) | columns
    lines = ["ply", f"format {encoding} 1.0", f"comment {comment}", f"element vertex {len(vertices)}"]
    lines += [f"property {_PLY_TYPES[column.dtype.name]} {name}" for name, column in columns.items()]
    lines += [f"element {element} {len(faces)}", f"property list uchar int {index}", "end_header"]
    if encoding == "ascii":
        lines += [" ".join(map(str, row)) for row in zip(*columns.values(), strict=True)]
        return "\n".join([*lines, *(" ".join(map(str, [len(face), *face])) for face in faces), ""]).encode()
    order = "<" if "little" in encoding else ">"
    records = np.rec.fromarrays(
        columns.values(), [(k, v.dtype.newbyteorder(order)) for k, v in columns.items()]
    )
    lists = [struct.pack(f"{order}B{len(face)}i", len(face), *face) for face in faces]
    return b"".join(["\n".join([*lines, ""]).encode(), records.tobytes(), *lists])


def rgb_columns(colours, prefix=""):
    return {prefix + name: column for name, column in zip(("red", "green", "blue"), colours.T, strict=True)}


class Gltf:
    """A scene of unit squares, one mesh for each call of `square`."""

    def __init__(self):
        self.buffer = b""
        self.tree = {
            "asset": {"version": "2.0"},
            "scene": 0,
            "scenes": [{"nodes": []}],
            "extras": {"by": "Zoë"},
        }

    def add(self, kind, item):
        self.tree.setdefault(kind, []).append(item)
        return len(self.tree[kind]) - 1

    def view(self, content, **more):
        view = {"buffer": 0, "byteOffset": len(self.buffer), "byteLength": len(content), **more}
        self.buffer += content + bytes(-len(content) % 4)
        return self.add("bufferViews", view)

    def accessor(self, rows, **more):
        kind = {"uint8": 5121, "uint16": 5123, "float32": 5126}[rows.dtype.name]
        shape = f"VEC{rows.shape[1]}" if rows.ndim == 2 else "SCALAR"
        view = self.view(rows.tobytes())
        return self.add(
            "accessors",
            {"bufferView": view, "componentType": kind, "type": shape, "count": len(rows), **more},
        )

    def material(self, image, sampler=None, **use):
        if isinstance(image, np.ndarray):
            image = {"bufferView": self.view(png_bytes(image)), "mimeType": "image/png"}
        texture = {"source": self.add("images", image)} | (
            {"sampler": self.add("samplers", sampler)} if sampler else {}
        )
        colour = {"index": self.add("textures", texture), **use}
        return self.add("materials", {"pbrMetallicRoughness": {"baseColorTexture": colour}})

    def square(
        self, material=None, colours=None, uv_scale=1, nodes=({},), indices=(0, 1, 3, 0, 3, 2), mode=4
    ):
        corners = sheet(2)[0].astype(np.float32)
        attributes = {
            "POSITION": self.accessor(corners, min=[0, 0, 0], max=[1, 1, 0]),
            "TEXCOORD_0": self.accessor(corners[:, :2] * np.float32(uv_scale)),
        }
        if colours is not None:
            attributes["COLOR_0"] = self.accessor(colours, normalized=colours.dtype.kind == "u")
        primitive = {
            "attributes": attributes,
            "indices": self.accessor(np.array(indices, np.uint16)),
            "mode": mode,
        }
        mesh = self.add(
            "meshes", {"primitives": [primitive | ({} if material is None else {"material": material})]}
        )
        self.tree["scenes"][0]["nodes"] += [self.add("nodes", {"mesh": mesh, **node}) for node in nodes]
        return self

    def save(self, path, embed=False):
        buffer = {"byteLength": len(self.buffer)}
        tree = self.tree | {"buffers": [buffer]}
        if path.suffix == ".glb":
            text = json.dumps(tree).encode()
            text += b" " * (-len(text) % 4)
            chunks = (
                struct.pack("<I4s", len(text), b"JSON")
                + text
                + struct.pack("<I4s", len(self.buffer), b"BIN\0")
            )
            path.write_bytes(
                struct.pack("<4sII", b"glTF", 2, 12 + len(chunks) + len(self.buffer)) + chunks + self.buffer
            )
            return path
        if embed:
            buffer["uri"] = "data:application/octet-stream;base64," + base64.b64encode(self.buffer).decode()
        else:
            buffer["uri"] = "shape.bin"
            (path.parent / "shape.bin").write_bytes(self.buffer)
        path.write_text(json.dumps(tree))
        return path


def split_glb(path):
    """The JSON, and the bytes of each buffer view."""
    data = path.read_bytes()
    end = 20 + int.from_bytes(data[12:16], "little")
    tree, buffer = json.loads(data[20:end]), data[end + 8 :]
    return tree, [buffer[view.get("byteOffset", 0) :][: view["byteLength"]] for view in tree["bufferViews"]]


def said(document, *words):
    """Whether one of its notes or warnings has all these words."""
    return any(all(word in line for word in words) for line in document.notes + document.warnings)


def draco_scene(path, textured):
    vertices, faces = sheet(5)
    scene, points = Gltf(), vertices.astype(np.float32)
    colours, uv = (50 + 200 * points).astype(np.uint8), points[:, :2].astype(float)
    content = DracoPy.encode(
        points, faces, quantization_bits=16, **({"tex_coord": uv} if textured else {"colors": colours})
    )
    mesh, name = DracoPy.decode(content), "TEXCOORD_0" if textured else "COLOR_0"
    ids = dict(
        zip(
            ("POSITION", name),
            (mesh.get_attribute_by_type(kind)["unique_id"] for kind in (0, 3 if textured else 2)),
            strict=True,
        )
    )
    second = {"type": "VEC2"} if textured else {"componentType": 5121, "normalized": True}
    for more in ({}, second, {"type": "SCALAR", "componentType": 5125, "count": faces.size}):
        scene.add("accessors", {"componentType": 5126, "type": "VEC3", "count": len(mesh.points)} | more)
    primitive = {"attributes": {"POSITION": 0, name: 1}, "indices": 2} | (
        {"material": scene.material(noise(8, 8, 3))} if textured else {}
    )
    primitive["extensions"] = {
        "KHR_draco_mesh_compression": {"bufferView": scene.view(content), "attributes": ids}
    }
    scene.tree["scenes"][0]["nodes"] = [
        scene.add("nodes", {"mesh": scene.add("meshes", {"primitives": [primitive]})})
    ]
    scene.tree["extensionsRequired"] = ["KHR_draco_mesh_compression"]
    return scene.save(path), content
