import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree

from chunkcpm.denoising.measuring import measure
from chunkcpm.denoising.noise import noises_from_record
from chunkcpm.denoising.patches import Patches, choose_centres

SIDE = 320


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(SIDE, SIDE, *shape))


def scene():
    y, x = np.indices((SIDE, SIDE)) / SIDE
    shade = 0.3 + 0.3 * x + 0.15 * (np.sin(11 * x + 3 * y) * np.cos(9 * y) > 0.3)
    return shade[..., None] * [1.1, 1.0, 0.8]


def grain():
    """A texture with no flat place, whose power falls as a photograph's does."""
    frequency = np.hypot(*np.meshgrid(np.fft.fftfreq(SIDE), np.fft.fftfreq(SIDE))) + 0.02
    texture = np.fft.ifft2(np.fft.fft2(normal(seed=1)) / frequency**1.2).real
    return 0.5 + 0.1 * texture[..., None] / texture.std()


def measured_groups(picture, is_colour=True, level=None):
    tiles = picture.reshape(SIDE // 16, 16, SIDE // 16, 16, -1).swapaxes(1, 2)
    return measure(Patches.of_tiles(tiles.reshape(-1, *tiles.shape[2:])), is_colour, level)


def measured(picture, **options):
    (noise,) = measured_groups(picture, **options)
    return noise


def as_jpeg(picture, quality):
    Image.fromarray((255 * picture).round().clip(0, 255).astype(np.uint8)).save(
        file := io.BytesIO(), "JPEG", quality=quality
    )
    return np.asarray(Image.open(file)) / 255


@pytest.mark.parametrize("level", [0.01, 0.05])
@pytest.mark.parametrize("channels", [1, 3])
def test_white_noise_is_found(level, channels):
    noise = measured(scene()[..., :channels] + level * normal(channels))
    assert noise.deviations == pytest.approx([level] * channels, rel=0.1)


@pytest.mark.parametrize("tint", [[1], [1, 1, 1], [1, 0.7, 0.4]])
def test_a_clean_texture_is_not_taken_for_noise(tint):
    assert measured((255 * grain() * tint).round() / 255).deviations.max() < 0.005


def test_noise_is_found_under_a_texture():
    assert measured(grain() * [1, 0.7, 0.4] + 0.02 * normal(3)).deviations == pytest.approx(
        [0.02] * 3, rel=0.15
    )


def test_blurred_and_coded_noise_is_found_in_the_long_waves():
    blurred = ndimage.gaussian_filter(normal(3), (0.75, 0.75, 0))
    noisy = as_jpeg(scene() + 0.04 * blurred / blurred.std(), 80)
    noise = measured(noisy)
    assert noise.deviations == pytest.approx((noisy - scene()).std(axis=(0, 1)), rel=0.35)
    assert (noise.power[0] > 10 * noise.power[-1]).all()


def test_grain_is_found_after_jpeg_has_taken_its_colour():
    grain = ndimage.gaussian_filter(normal(1) + 0.3 * normal(3, seed=1), (0.6, 0.6, 0))
    noisy = as_jpeg(scene() + 0.02 * grain / grain.std(), 75)
    assert measured(noisy).deviations == pytest.approx((noisy - scene()).std(axis=(0, 1)), rel=0.35)


@pytest.mark.parametrize("period", [3, 6, 11.5])
def test_noise_is_found_beside_bold_ribs(period):
    y, x = np.indices((SIDE, SIDE, 1))[:2]
    ribs = 0.5 + 0.3 * np.sin(2 * np.pi / period * (0.87 * x + 0.49 * y))
    assert measured(ribs + 0.01 * normal(1)).deviations == pytest.approx([0.01], rel=0.25)


@pytest.mark.parametrize("share", [0.25, 0.5])
def test_a_smooth_fill_does_not_hide_the_noise(share):
    is_seen = (np.arange(SIDE) > share * SIDE)[:, None]
    picture = (255 * (scene() + 0.03 * normal(3) * is_seen)).round() / 255
    assert measured(picture).deviations == pytest.approx([0.03] * 3, rel=0.15)


def test_noise_grows_with_brightness():
    ramp = np.linspace(0.15, 0.8, SIDE)[:, None, None] * np.ones((SIDE, 3))
    noise = measured(ramp + 0.05 * np.sqrt(ramp) * normal(3))
    dark, light = noise.factor((np.array([[0.25] * 3, [0.75] * 3]) - noise.centre) @ noise.basis[:, 0])
    assert light / dark == pytest.approx(3, rel=0.25)


def test_each_channel_keeps_its_unit_and_a_constant_one_has_no_noise():
    units = np.array([1e-12, 1, 1e9, 0])
    picture = (scene()[..., [0, 1, 2, 0]] + 0.03 * normal(4)) * units + [0, 0, 0, 7]
    deviations = np.concatenate([noise.deviations for noise in measured_groups(picture, is_colour=False)])
    assert deviations == pytest.approx(0.03 * units, rel=0.1, abs=0)


def test_three_columns_are_taken_together_only_if_they_share_their_detail():
    noise, own = 0.01 * normal(3), np.dstack([grain(), grain()[::-1], grain()[:, ::-1]])
    assert len(measured_groups(grain() + noise, is_colour=False)) == 1
    assert len(measured_groups(own + noise, is_colour=False)) == 3


def test_scattered_pixels_give_the_same_level():
    points = np.column_stack([np.random.default_rng(2).random((6000, 2)), np.zeros(6000)])
    values = np.sin(9 * points[:, :1]) + 0.1 * normal().reshape(-1, 1)[:6000]
    patches = Patches.of_scattered(
        points, values, KDTree(points).query(points, 7)[1], choose_centres(6000, 100)
    )
    assert measure(patches, False)[0].deviations == pytest.approx([0.1], rel=0.15)


def test_a_record_gives_the_same_noise_back():
    noise = measured(scene() + 0.05 * normal(3))
    assert (noises_from_record([noise.record()])[0].deviations == noise.deviations).all()


def test_a_record_of_version_2_is_split_into_its_channels():
    turned = {"centre": [1, 2], "basis": [[0.6, 0.8], [0.8, -0.6]], "power": [[4, 1]] * 6}
    noises = noises_from_record(turned | {"brightness": [0, 1], "factors": [1, 1], "is_clipped": False})
    assert [noise.variances[0] for noise in noises] == pytest.approx([2.08, 2.92])


def test_noise_is_found_where_a_channel_clips():
    noise = measured(([1.0, 0.8, 0.8] + 0.05 * normal(3)).clip(0, 1))
    assert noise.deviations[1:] == pytest.approx([0.05] * 2, rel=0.1)
    assert noise.clipped[1, 0] == pytest.approx(0.05, rel=0.1)


def test_sharp_edges_in_every_patch_are_not_noise():
    blocks = np.random.default_rng(3).random((SIDE // 5, SIDE // 5, 3))
    assert measured(blocks.repeat(5, axis=0).repeat(5, axis=1)).deviations.max() < 1e-6
