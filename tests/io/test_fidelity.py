"""Nothing but the picture changes: metadata, other maps, other parts of a file."""

import io
import sys
import tomllib
from pathlib import Path

import meshio
import netCDF4
import nibabel as nib
import numpy as np
import OpenEXR
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps

from .samples import (
    Gltf,
    draco_scene,
    inverting,
    load,
    noise,
    own_picture,
    painting,
    pixels_of,
    plain_obj,
    refusal,
    said,
    sheet,
    shown,
    split_glb,
    textured_obj,
    unfiltered,
)

VERTICES, FACES = sheet(5)


def rewritten(path, name, evaluate=inverting, **options):
    document = load(path, **options)
    return document.write(path.parent / name, evaluate(document))[0]


def panorama(path, name, evaluate=unfiltered, **options):
    return rewritten(path, name, evaluate, surface="sphere", **options)


@pytest.mark.parametrize("source", [".jpg", ".png", ".webp", ".tif"])
@pytest.mark.parametrize("target", [".jpg", ".png", ".webp", ".tif"])
def test_profile_exif_and_xmp_go_from_any_format_to_any(tmp_path, source, target):
    profile, exif = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes(), Image.Exif()
    exif.update({271: "Maker", 274: 6, 34665: {34855: 400}, 34853: {1: "N"}})
    Image.fromarray(noise(16, 8, 3)).save(tmp_path / "a.jpg", icc_profile=profile, exif=exif, xmp=b"<x/>")
    with Image.open(panorama(panorama(tmp_path / "a.jpg", f"b{source}"), f"c{target}")) as result:
        found = result.getexif()
        assert (found[271], found[274], found.get_ifd(34665)[34855], found.get_ifd(34853)[1]) == (
            "Maker",
            6,
            400,
            "N",
        )
        assert (result.info["icc_profile"], result.info["xmp"]) == (profile, b"<x/>")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_panorama_is_filtered_upright_and_stored_as_it_was(tmp_path, orientation, caplog):
    exif, pixels = Image.Exif(), noise(*((16, 8) if orientation > 4 else (8, 16)), 3)
    exif[274] = orientation
    Image.fromarray(pixels).save(tmp_path / "a.png", exif=exif)
    np.testing.assert_array_equal(pixels_of(panorama(tmp_path / "a.png", "b.png")), pixels)
    with Image.open(tmp_path / "a.png") as image:
        np.testing.assert_array_equal(
            pixels_of(panorama(tmp_path / "a.png", "b.bmp")), ImageOps.exif_transpose(image)
        )
    load(tmp_path / "a.png", surface="sphere").check_output(tmp_path / "b.bmp")
    assert "cannot hold the image's EXIF" in caplog.text


def test_a_jpeg_keeps_its_quality_unless_told(tmp_path):
    Image.fromarray(100 + noise(64, 128, 3) // 8).save(
        source := tmp_path / "a.jpg", quality=75, comment="mine"
    )
    same, best = panorama(source, "b.jpg"), panorama(source, "c.jpg", quality=100)
    assert same.stat().st_size == pytest.approx(source.stat().st_size, rel=0.05)
    assert best.stat().st_size > 2 * source.stat().st_size
    assert same.read_bytes().count(b"mine") == 1


def test_premultiplied_colours_are_filtered_free_of_their_alpha(tmp_path):
    alpha = np.tile(np.array([255, 51], np.uint8), (8, 8))
    pixels = np.dstack([alpha // 51 * 40] * 3 + [alpha])
    tifffile.imwrite(tmp_path / "a.tif", pixels, extrasamples=["assocalpha"])
    np.testing.assert_allclose(load(tmp_path / "a.tif", surface="sphere").tiles(8, 2) * 255, 200, atol=1e-3)
    np.testing.assert_array_equal(tifffile.imread(panorama(tmp_path / "a.tif", "b.tif")), pixels)
    assert (pixels_of(panorama(tmp_path / "a.tif", "b.png"))[..., :3] == 200).all()


@pytest.mark.parametrize(
    "options",
    [
        {"photometric": "miniswhite"},
        {"photometric": "rgb", "extrasamples": [0]},
        {"photometric": "rgb", "compression": "jpeg"},
    ],
)
def test_kinds_of_tiff_keep_their_meaning_and_their_other_pages(tmp_path, options):
    pixels = (
        noise(16, 32, 3 + len(options.get("extrasamples", ())))
        if options["photometric"] == "rgb"
        else noise(16, 32)
    )
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(pixels, description="Zoë".encode(), metadata=None, **options)
        file.write(noise(3, 5), metadata=None)
    with (
        tifffile.TiffFile(tmp_path / "a.tif") as before,
        tifffile.TiffFile(panorama(tmp_path / "a.tif", "b.tif")) as after,
    ):
        for old, new in zip(before.pages, after.pages, strict=True):
            np.testing.assert_allclose(new.asarray(), old.asarray(), atol=0)
            assert (new.description, new.extrasamples, new.photometric == 0) == (
                old.description,
                old.extrasamples,
                old.photometric == 0,
            )


def test_an_exr_keeps_its_attributes_and_its_other_channels(tmp_path):
    planes = dict(zip("RGBAZ", noise(5, 8, 16).astype(np.float32) / 512 + np.float32(0.25), strict=True))
    planes["A"][:] = 1
    window = np.array([0, 0], np.int32), np.array([15, 15], np.int32)
    OpenEXR.File(
        {"owner": "me", "compression": OpenEXR.PIZ_COMPRESSION, "displayWindow": window}, dict(planes)
    ).write(str(tmp_path / "a.exr"))
    assert said(load(tmp_path / "a.exr", surface="sphere"), "360° × 90°")
    result = OpenEXR.File(str(panorama(tmp_path / "a.exr", "b.exr", inverting)), separate_channels=True)
    assert (result.header()["owner"], result.header()["compression"]) == ("me", OpenEXR.PIZ_COMPRESSION)
    for name, plane in planes.items():
        np.testing.assert_allclose(
            result.channels()[name].pixels, 1 - plane if name in "RGB" else plane, atol=1e-6
        )


def test_a_radiance_file_keeps_its_header(tmp_path):
    header = b"#?RGBE\nEXPOSURE=2\nFORMAT=32-bit_rle_rgbe\n\n+Y 2 +X 4\n"
    body = np.dstack([noise(2, 4, 3) | 128, np.full((2, 4), 128, np.uint8)]).tobytes()
    (tmp_path / "a.hdr").write_bytes(header + body)
    assert panorama(tmp_path / "a.hdr", "b.hdr").read_bytes() == header + body


def test_a_variants_texels_and_a_normal_map_of_the_same_image_stay(tmp_path):
    scene, pixels = Gltf(), np.full((8, 16, 3), 10, np.uint8)
    scene.square(scene.material(pixels), uv_scale=(0.5, 1))
    right = {"index": 0, "extensions": {"KHR_texture_transform": {"offset": [0.5, 0]}}}
    variant = scene.add("materials", {"pbrMetallicRoughness": {"baseColorTexture": right}})
    scene.tree["materials"][0]["normalTexture"] = {"index": 0}
    scene.tree["meshes"][0]["primitives"][0]["extensions"] = {
        "KHR_materials_variants": {"mappings": [{"material": variant, "variants": [0]}]}
    }
    assert said(load(scene.save(tmp_path / "a.glb")), "normalTexture")
    tree, views = split_glb(rewritten(tmp_path / "a.glb", "b.glb"))
    colour, normal = (
        pixels_of(io.BytesIO(views[tree["images"][tree["textures"][index]["source"]]["bufferView"]]))
        for index in (0, tree["materials"][0]["normalTexture"]["index"])
    )
    assert colour[0, :, 0].tolist() == [245] * 8 + [10] * 8
    np.testing.assert_array_equal(normal, pixels)


@pytest.mark.parametrize("textured", [True, False])
def test_draco_is_decoded_and_its_bytes_are_kept(tmp_path, textured):
    path, content = draco_scene(tmp_path / "a.glb", textured)
    document, result = load(path), load(output := rewritten(path, "b.glb"))
    assert content in split_glb(output)[1]
    assert document.surface.area == pytest.approx(1)
    if textured:
        np.testing.assert_allclose(
            shown(document, (1 / 16, 3 / 16, 0))[0] * 255, noise(8, 8, 3)[1, 0], atol=0.1
        )
    np.testing.assert_allclose(own_picture(result)(VERTICES), 1 - own_picture(document)(VERTICES), atol=0.03)


def test_one_cortex_of_a_cifti_series_is_filtered_and_the_rest_kept(tmp_path):
    axes, listed = nib.cifti2.cifti2_axes, np.arange(25) >= 5
    places = axes.BrainModelAxis.from_mask(listed, "cortex_left") + axes.BrainModelAxis.from_mask(
        listed, "cortex_right"
    )
    places += axes.BrainModelAxis.from_mask(np.ones((2, 2, 2)), "thalamus_left", np.eye(4))
    values = noise(3, 48).astype(np.float32)
    nib.save(nib.Cifti2Image(values, (axes.SeriesAxis(0, 2, 3), places)), data := tmp_path / "a.dtseries.nii")
    assert "--hemisphere" in refusal(load, plain_obj(tmp_path / "m.obj", VERTICES, FACES), data=data)
    for mesh, options in (("m.obj", {"hemisphere": "right"}), ("sub-1_hemi-R_pial.obj", {})):
        result = nib.load(
            rewritten(plain_obj(tmp_path / mesh, VERTICES, FACES), "b.dtseries.nii", data=data, **options)
        )
        np.testing.assert_allclose(
            result.get_fdata(), np.where(np.arange(48) // 20 == 1, 1 - values, values), atol=1e-4
        )
        assert (result.header.get_axis(0).step, result.header.get_axis(1)) == (2, places)


def test_a_netcdf_file_keeps_all_but_the_chosen_values(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.title = "mine"
        for name, size in (("time", None), ("y", 4), ("x", 6)):
            file.createDimension(name, size)
        for name, units, size in (("y", "degrees_north", 4), ("x", "degrees_east", 6)):
            file.createVariable(name, "f4", name)[:] = np.arange(size)
            file[name].units = units
        stored = noise(2, 6, 4).astype(np.int16)
        stored[0, 0, :3] = -1, -2, 999
        for name in ("ocean/sst", "other"):
            variable = file.createVariable(name, "i2", ("time", "x", "y"), zlib=True, fill_value=-1)
            variable[:] = stored
            variable.setncatts(
                {"missing_value": np.int16(-2), "valid_max": np.int16(300), "scale_factor": 0.5}
            )
    assert "--property" in refusal(load, tmp_path / "a.nc")
    output = rewritten(
        tmp_path / "a.nc", "b.nc", lambda _: painting(lambda p: 0 * p[:, :2] + 20.2), properties="ocean/sst"
    )
    with netCDF4.Dataset(output) as file:
        file.set_auto_maskandscale(False)
        np.testing.assert_array_equal(
            file["ocean/sst"][:], np.where((stored < 0) | (stored > 300), stored, 40)
        )
        np.testing.assert_array_equal(file["other"][:], stored)
        assert (file.title, file["ocean/sst"].filters()["zlib"]) == ("mine", True)


@pytest.mark.parametrize("binary", [True, False])
def test_a_vtu_surface_with_second_order_and_solid_cells(tmp_path, binary):
    cells = [
        ("triangle6", [[0, 2, 10, 1, 6, 5]]),
        ("quad9", [[12, 14, 24, 22, 13, 19, 23, 17, 18]]),
        ("tetra", [[0, 4, 20, 8]]),
    ]
    data = {"point_data": {"u": VERTICES[:, 0]}, "cell_data": {"part": [[1], [2], [3]]}}
    meshio.Mesh(VERTICES, cells, **data).write(tmp_path / "a.vtu", binary=binary)
    document, result = load(tmp_path / "a.vtu"), meshio.read(rewritten(tmp_path / "a.vtu", "b.vtu"))
    assert document.surface.area == pytest.approx(1 / 8 + 1 / 4)
    assert said(document, "1 cells are solids")
    assert said(document, "part per face")
    is_used = np.isin(np.arange(25), cells[0][1][0] + cells[1][1][0])
    np.testing.assert_allclose(result.point_data["u"], np.where(is_used, 1 - VERTICES[:, 0], VERTICES[:, 0]))
    assert [block.type for block in result.cells] == [kind for kind, _ in cells]


@pytest.mark.parametrize(
    ("module", "extra", "name", "content"),
    [
        ("OpenEXR", "hdr", "a.exr", b"\x76\x2f\x31\x01"),
        ("imagecodecs", "hdr", "a.hdr", b"#?R\n\n-Y 2 +X 2\n"),
        ("netCDF4", "netcdf", "a.nc", b"CDF"),
        ("DracoPy", "draco", "a.glb", None),
    ],
)
def test_a_missing_extra_names_its_command(tmp_path, monkeypatch, module, extra, name, content):
    path = tmp_path / name
    path.write_bytes(content or draco_scene(path, True)[0].read_bytes())
    monkeypatch.setitem(sys.modules, module, None)
    advice = refusal(load, path, **({"surface": "sphere"} if content else {})).partition(" -m pip install ")
    extras = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert advice[0].endswith(sys.executable)
    assert advice[2].split() == [need.split(">")[0] for need in extras["optional-dependencies"][extra]]


@pytest.mark.parametrize(
    ("name", "content", "options", "words"),
    [
        ("a.zip", b"PK\3\4", {}, "archive: unpack"),
        ("a.obj", b"PK\3\4", {}, "archive: unpack"),
        ("a.usdz", b"PK\3\4", {}, "USD scene: open it in Blender"),
        ("a.fbx", b"Kaydara FBX", {}, "FBX scene: open it in Blender"),
        ("a.obj.gz", b"\x1f\x8b", {}, "compressed: unpack"),
        ("a.ply", b"version https://git-lfs.github.com/spec/v1", {}, "git lfs pull"),
        ("zarr.json", b"{}", {}, "give its folder as --data"),
        ("a.dscalar.nii", b"x", {}, "give this as --data"),
        ("a.heic", b"\0\0\0\x18ftypheic", {"surface": "sphere"}, "HEIF or AVIF image: save it as"),
    ],
)
def test_a_foreign_file_is_named_with_its_cure(tmp_path, name, content, options, words):
    (tmp_path / name).write_bytes(content)
    assert words in refusal(load, tmp_path / name, **options)


def test_a_material_without_colour_has_its_maps_named(tmp_path):
    path = textured_obj(tmp_path, noise(8, 8, 3))
    (tmp_path / "scan.mtl").write_text("newmtl skin\nmap_Ke skin.png\n")
    assert "only the maps skin: to filter one, name it with --map" in refusal(load, path)
    assert load(path, texture=tmp_path / "skin.png").is_colour


def test_every_output_that_a_refusal_offers_is_taken(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.ones((8, 8, 3), np.float32), photometric="rgb")
    document = load(textured_obj(tmp_path, noise(8, 8, 3)), texture=tmp_path / "a.tif")
    offered = refusal(document.check_output, tmp_path / "b.png").split("one of ")[1].split(", ")
    assert {".obj", ".exr"} < set(offered)
    assert all(document.check_output(tmp_path / f"b{suffix}") for suffix in offered)
