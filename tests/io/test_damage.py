"""Damaged and hostile files give one line, without a traceback, a large allocation or a connection."""

import json
import os
import pickle
import socket
import struct
import tracemalloc
import zlib

import nibabel as nib
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr

from chunkcpm.errors import InputError
from chunkcpm.io import write_vtp

from .samples import (
    Gltf,
    draco_scene,
    load,
    noise,
    picture_of,
    plain,
    plain_obj,
    ply_bytes,
    png_bytes,
    refusal,
    rgb_columns,
    save,
    sheet,
    textured_obj,
    unfiltered,
)

VERTICES, FACES = sheet(3)
COLOURS = rgb_columns(noise(9, 3))
ROUNDS = int(os.environ.get("CHUNKCPM_DAMAGE_ROUNDS", "40"))
BILLIONS = 4_000_000_000


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    """By the name of each file to damage: the input, its options and the output's suffix."""
    folder = tmp_path_factory.mktemp("healthy")
    mesh = plain_obj(folder / "colours.obj", VERTICES, FACES, VERTICES)
    scan = textured_obj(folder, noise(8, 8, 3))
    for encoding in ("ascii", "binary_big_endian"):
        (folder / f"{encoding}.ply").write_bytes(ply_bytes(VERTICES, FACES, COLOURS, encoding))
    scene = Gltf().square(colours=noise(4, 4), nodes=[{"translation": [1, 0, 0], "rotation": [0, 0, 0, 1]}])
    scene.square(scene.material(plain(9, 4), {"wrapS": 33071})).save(folder / "a.glb")
    scene.save(folder / "a.gltf")
    write_vtp(folder / "a.vtp", VERTICES, FACES, {"heat": VERTICES[:, 0]})
    document = load(folder / "a.vtp")
    for name in ("a.vtk", "a.npy", "a.csv", "a.gii", "a.mgz", "a.curv", "a.vtu", "a.gii.gz"):
        document.write(folder / name, unfiltered(document))
    nib.freesurfer.write_geometry(folder / "lh.white", VERTICES, FACES, "a stamp")
    nib.save(nib.Nifti1Image(noise(3, 3, 3), np.eye(4)), folder / "a.nii")
    zarr.create_array(folder / "a.zarr", data=noise(3, 3, 3), dimension_names=("z", "y", "x"))
    facets = [struct.pack("<12fH", 0, 0, 1, *corners.ravel(), 0) for corners in VERTICES[FACES]]
    (folder / "a.stl").write_bytes(struct.pack("<80sI", b"", len(facets)) + b"".join(facets))
    tifffile.imwrite(folder / "a.tif", noise(4, 8, 3, dtype=np.uint16), photometric="rgb")
    save(folder / "a.jpg", noise(4, 8, 3))
    tifffile.imwrite(folder / "light.tif", noise(4, 8, 3) / np.float32(99), photometric="rgb")
    light = load(folder / "light.tif", surface="sphere")
    for name in ("a.exr", "a.hdr"):
        light.write(folder / name, unfiltered(light))
    field = xr.DataArray(noise(3, 4) / 2, {"lat": [0, 1, 2], "lon": [0, 1, 2, 3]}, name="t")
    field.to_netcdf(folder / "a.nc", format="NETCDF3_CLASSIC")
    draco_scene(folder / "draco.glb", textured=True)
    cases = {name: (scan, {}, ".obj") for name in ("scan.obj", "scan.mtl", "skin.png")}
    cases |= {name: (folder / name, {}, (folder / name).suffix) for name in OWN_PICTURE}
    cases |= {name: (mesh, {"data": folder / name}, (folder / name).suffix) for name in TABLES}
    cases |= {name: (folder / name, {"data": folder / "a.npy"}, ".ply") for name in ("a.stl", "lh.white")}
    cases |= {name: (folder / name, {"surface": "sphere"}, ".tif") for name in ("a.tif", "a.jpg")}
    cases |= {name: (folder / name, {"surface": "sphere"}, (folder / name).suffix) for name in ON_A_SPHERE}
    cases |= {
        name: (mesh, {"data": folder / name.split("/")[0]}, ".npy") for name in ("a.nii", "a.zarr/zarr.json")
    }
    return folder, cases


OWN_PICTURE = ["colours.obj", "ascii.ply", "binary_big_endian.ply", "a.glb", "a.gltf", "a.vtp", "a.vtk"]
OWN_PICTURE += ["a.vtu", "draco.glb"]
ON_A_SPHERE = ["a.exr", "a.hdr", "a.nc"]
TABLES = ["a.npy", "a.csv", "a.gii", "a.mgz", "a.curv", "a.gii.gz"]
OTHERS = [
    "scan.obj",
    "scan.mtl",
    "skin.png",
    "a.stl",
    "lh.white",
    "a.tif",
    "a.jpg",
    "a.nii",
    "a.zarr/zarr.json",
]


def damaged(data, random):
    at, size = int(random.integers(len(data))), int(random.integers(1, 9))
    digits = [place for place, byte in enumerate(data) if byte in b"0123456789"] or [at]
    digit = digits[random.integers(len(digits))]
    number = [b"-1", b"0", b"7", b"99999999999", b"1e38", b"1e308", b"nan", b"0.5", b"null", b"[]"][
        random.integers(10)
    ]
    return [
        data[:at],
        data[:at] + data[at + size :],
        data[:at] + random.bytes(size) + data[at + size :],
        data[:at] + bytes([data[at] ^ 1 << size - 1]) + data[at + 1 :],
        data[:at] + b"\xff" * size + data[at + size :],
        data[:digit] + number + data[digit + 1 :],
        data[:digit] + number + data[digit + 1 :],
    ][random.integers(7)]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", OWN_PICTURE + TABLES + ON_A_SPHERE + OTHERS)
def test_a_damaged_file_is_filtered_or_refused_in_one_line(
    healthy, tmp_path, monkeypatch, capfd, caplog, name
):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    folder, cases = healthy
    path, options, suffix = cases[name]
    original, random = (folder / name).read_bytes(), np.random.default_rng(zlib.crc32(name.encode()))
    load(path, **options)
    messages = []
    try:
        for _ in range(ROUNDS):
            (folder / name).write_bytes(damaged(original, random))
            try:
                document = load(path, **options)
                assert 0 < document.pixel_size < np.inf
                points = document.surface.closest_point(VERTICES + 0.1)
                assert np.isfinite(picture_of(document, document.pixel_size)(points)).all()
                document.write(tmp_path / f"out{suffix}", unfiltered(document))
            except InputError as error:
                messages.append(str(error))
    finally:
        (folder / name).write_bytes(original)
    assert messages
    assert [m for m in messages if not (m.isprintable() and (str(folder) in m or str(tmp_path) in m))] == []
    assert (capfd.readouterr().err, caplog.text) == ("", "")


def huge_png(side):
    data = png_bytes(plain(0))
    header = b"IHDR" + struct.pack(">II", side, side) + data[24:29]
    return data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:]


def replacing(old, new):
    def change(data):
        assert old in data
        return data.replace(old, new)

    return change


def packing(at, layout, *values):
    return lambda data: data[:at] + struct.pack(layout, *values) + data[at + struct.calcsize(layout) :]


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("ascii.ply", replacing(b"vertex 9", b"vertex %d" % BILLIONS)),
        ("ascii.ply", replacing(b"face 8", b"face 400000000")),
        ("binary_big_endian.ply", replacing(b"vertex 9", b"vertex 400000000")),
        ("skin.png", lambda _: huge_png(100_000)),
        ("skin.png", lambda _: huge_png(30_000)),
        ("a.gltf", replacing(b'"count": 4', b'"count": %d' % BILLIONS)),
        ("a.vtk", replacing(b"POINTS 9", b"POINTS %d" % BILLIONS)),
        ("a.vtp", replacing(b'Points="9"', b'Points="%d"' % BILLIONS)),
        ("a.stl", packing(80, "<I", BILLIONS)),
        ("a.npy", replacing(b"(9,), }" + b" " * 9, b"(%d,), }" % BILLIONS)),
        ("a.gii", replacing(b'Dim0="9"', b'Dim0="%d"' % BILLIONS)),
        ("a.curv", packing(3, ">i", 2_000_000_000)),
        ("lh.white", packing(12, ">i", 2_000_000_000)),
        ("a.nii", packing(42, "<3h", 30_000, 30_000, 30_000)),
        ("a.zarr/zarr.json", replacing(b"    3,\n", b"    300000,\n")),
    ],
)
def test_a_header_that_claims_billions_is_refused_without_allocating(healthy, name, change):
    folder, cases = healthy
    path, options, _ = cases[name]
    original = (folder / name).read_bytes()
    load(path, **options)
    (folder / name).write_bytes(change(original))
    tracemalloc.start()
    try:
        message = refusal(load, path, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        (folder / name).write_bytes(original)
    assert "claims" in message or "is cut off" in message
    assert peak < 10e6


def test_a_url_in_a_file_is_not_fetched(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/skin.png"
        scene = Gltf()
        gltf = scene.square(scene.material({"uri": url})).save(tmp_path / "a.gltf")
        assert "never fetched" in refusal(load, textured_obj(tmp_path, plain(0), map_line=url))
        assert "never fetched" in refusal(load, gltf)
        gltf.write_text(gltf.read_text().replace("shape.bin", url))
        assert "never fetched" in refusal(load, gltf)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


class Canary:
    def __init__(self, folder):
        self.folder = folder

    def __reduce__(self):
        return os.mkdir, (str(self.folder),)


def test_nothing_is_unpickled(tmp_path):
    mesh = plain_obj(tmp_path / "m.obj", VERTICES, FACES)
    np.save(tmp_path / "a.npy", np.array([Canary(tmp_path / "unpickled")] * 9), allow_pickle=True)
    assert "real numbers" in refusal(load, mesh, data=tmp_path / "a.npy")
    zarr.create_array(tmp_path / "a.zarr", data=noise(3, 3, 3), zarr_format=2)
    metadata = json.loads((tmp_path / "a.zarr" / ".zarray").read_text())
    (tmp_path / "a.zarr" / ".zarray").write_text(json.dumps(metadata | {"compressor": {"id": "pickle"}}))
    (tmp_path / "a.zarr" / "0.0.0").write_bytes(pickle.dumps(Canary(tmp_path / "unpickled")))
    message = refusal(load, mesh, data=tmp_path / "a.zarr", axes="zyx")
    assert "pickle" in message.replace(str(tmp_path), "")
    assert not (tmp_path / "unpickled").exists()
