"""Image depths and metadata, through the simplest document that has an image."""

import io
import sys
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, PngImagePlugin

from chunkcpm.io.images import Raster, png, read_image, write_image

from .samples import QUAD, SQUARE, UNIT_UV, inverting, load, noise, pixels_of, refusal, save, unfiltered


def through(image, evaluate=inverting, suffix=None):
    (image.parent / "square.obj").write_text(SQUARE + UNIT_UV + QUAD)
    document = load(image.parent / "square.obj", texture=image)
    return document, document.write(image.parent / f"out{suffix or image.suffix}", evaluate(document))[0]


def inverted(pixels):
    colours = 3 if pixels.shape[2] >= 3 else 1
    white = 1 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
    result = np.concatenate([white - pixels[..., :colours], pixels[..., colours:]], axis=2)
    return np.where((pixels[..., colours:] == 0).any(axis=2, keepdims=True), pixels, result)


@pytest.mark.parametrize(
    ("suffix", "bands"),
    [*((".png", n) for n in (1, 2, 3, 4)), (".tif", 2), (".tif", 4), (".tga", 4), (".bmp", 3)],
)
def test_eight_bit_images_keep_their_bands_and_alpha(tmp_path, suffix, bands):
    pixels = noise(8, 8, bands)
    document, output = through(save(tmp_path / f"in{suffix}", pixels.squeeze()))
    assert len(document.channels) == (3 if bands >= 3 else 1)
    np.testing.assert_array_equal(pixels_of(output), inverted(pixels).squeeze(), strict=True)


@pytest.mark.parametrize("bands", [1, 2, 3, 4])
def test_sixteen_bit_png_keeps_every_bit(tmp_path, bands):
    pixels = noise(8, 8, bands, dtype=np.uint16)
    with (tmp_path / "in.png").open("wb") as stream:
        write_image(stream, Raster(pixels, 3 if bands >= 3 else 1, ".png"), ".png")
    _, output = through(tmp_path / "in.png")
    np.testing.assert_array_equal(read_image(output).pixels, inverted(pixels), strict=True)
    # Pillow, as an independent reader, shows only the high bytes of all but plain grey.
    np.testing.assert_array_equal(
        np.atleast_3d(pixels_of(output))[..., 0], inverted(pixels)[..., 0] >> 8 * (bands > 1)
    )


@pytest.mark.parametrize("dtype", ["u2", "f2", "f4"])
@pytest.mark.parametrize(("bands", "planes"), [(1, None), (3, "separate"), (4, "contig")])
def test_deep_tiff_keeps_its_type(tmp_path, dtype, bands, planes):
    pixels = (noise(8, 8, bands) / (1 if dtype == "u2" else 256)).astype(dtype)
    stored = np.moveaxis(pixels, 2, 0) if planes == "separate" else pixels.squeeze()
    tifffile.imwrite(
        tmp_path / "in.tif", stored, photometric="rgb" if planes else None, planarconfig=planes, byteorder=">"
    )
    document, output = through(tmp_path / "in.tif")
    assert document.is_colour
    expected = np.moveaxis(inverted(pixels), 2, 0) if planes == "separate" else inverted(pixels).squeeze()
    np.testing.assert_array_equal(tifffile.imread(output), expected, strict=True)
    assert ".tif" in refusal(document.check_output, tmp_path / "out.jpg")


def test_deep_lzw_tiff_asks_for_its_extra(tmp_path, monkeypatch):
    pytest.importorskip("imagecodecs")
    pixels = noise(8, 8, 3, dtype=np.uint16)
    tifffile.imwrite(tmp_path / "in.tif", pixels, photometric="rgb", compression="lzw")
    np.testing.assert_array_equal(tifffile.imread(through(tmp_path / "in.tif")[1]), inverted(pixels))
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    assert "-m pip install imagecodecs" in refusal(through, tmp_path / "in.tif")


def test_webp_is_written_without_loss(tmp_path):
    _, output = through(save(tmp_path / "in.png", noise(8, 8, 4)), suffix=".webp")
    np.testing.assert_array_equal(pixels_of(output), inverted(noise(8, 8, 4)))


def test_lzw_tiff(tmp_path):
    Image.fromarray(noise(8, 8, 3)).save(tmp_path / "in.tif", compression="tiff_lzw", dpi=(300, 300))
    with Image.open(through(tmp_path / "in.tif")[1]) as result:
        np.testing.assert_array_equal(result, 255 - noise(8, 8, 3))
        assert result.info["dpi"] == (300, 300)


def test_a_palette_image_becomes_rgb_and_keeps_its_transparency(tmp_path):
    Image.fromarray(noise(8, 8, 3)).quantize(5).save(tmp_path / "in.png", transparency=2)
    document, output = through(tmp_path / "in.png")
    with Image.open(tmp_path / "in.png") as original:
        np.testing.assert_array_equal(pixels_of(output), inverted(np.asarray(original.convert("RGBA"))))
    assert any("palette" in note for note in document.notes)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif"])
def test_the_colour_profile_is_kept(tmp_path, suffix):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(noise(8, 8, 3)).save(tmp_path / f"in{suffix}", icc_profile=profile)
    with Image.open(through(tmp_path / f"in{suffix}")[1]) as result:
        assert result.info["icc_profile"] == profile


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_png_in_pieces_is_one_sound_stream(monkeypatch, dtype):
    monkeypatch.setattr(png, "_STRIP_BYTES", 70_000)
    pixels = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (301, 257, 3), dtype)
    write_image(stream := io.BytesIO(), Raster(pixels, 3, ".png"), ".png")
    chunks = [body for _, body in png._read_chunks(stream, {b"IDAT"})]
    assert len(chunks) > 5
    # zlib checks the sum of the whole, which Pillow does not.
    assert len(zlib.decompress(b"".join(chunks))) == pixels.nbytes + len(pixels)
    np.testing.assert_array_equal(read_image(stream.getvalue()).pixels, pixels)


def test_png_text_and_a_jpegs_panorama_tags_are_kept(tmp_path):
    text = PngImagePlugin.PngInfo()
    text.add_text("Author", "Zoë")
    Image.fromarray(noise(8, 8, 3)).save(tmp_path / "in.png", pnginfo=text)
    Image.fromarray(noise(8, 8, 3)).save(tmp_path / "in.jpg", xmp=b"<GPano/>")
    with (
        Image.open(through(tmp_path / "in.png")[1]) as written,
        Image.open(through(tmp_path / "in.jpg")[1]) as jpeg,
    ):
        assert (written.info["Author"], jpeg.info["xmp"]) == ("Zoë", b"<GPano/>")


def test_writing_jpeg_costs_little(tmp_path):
    pixels = 100 + noise(64, 64, 3) // 8
    _, output = through(save(tmp_path / "in.png", pixels), unfiltered, ".jpg")
    assert np.sqrt(np.mean((pixels_of(output) - pixels.astype(float)) ** 2)) < 1.5
