import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from chunkcpm.denoising.measuring import measure
from chunkcpm.denoising.noise import Noise
from chunkcpm.denoising.patches import Patches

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


def measured(picture, is_colour=True):
    tiles = picture.reshape(SIDE // 16, 16, SIDE // 16, 16, -1).swapaxes(1, 2)
    return measure(Patches.of_tiles(tiles.reshape(-1, *tiles.shape[2:])), is_colour)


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
    noisy = (255 * (scene() + 0.04 * blurred / blurred.std())).clip(0, 255).astype(np.uint8)
    Image.fromarray(noisy).save(file := io.BytesIO(), "JPEG", quality=80)
    noisy = np.asarray(Image.open(file)) / 255
    noise = measured(noisy)
    assert noise.deviations == pytest.approx((noisy - scene()).std(axis=(0, 1)), rel=0.35)
    assert (noise.power[0] > 10 * noise.power[-1]).all()


def test_noise_grows_with_brightness():
    ramp = np.linspace(0.15, 0.8, SIDE)[:, None, None] * np.ones((SIDE, 3))
    noise = measured(ramp + 0.05 * np.sqrt(ramp) * normal(3))
    dark, light = noise.factor((np.array([[0.25] * 3, [0.75] * 3]) - noise.centre) @ noise.basis[:, 0])
    assert light / dark == pytest.approx(3, rel=0.25)


def test_each_channel_keeps_its_unit_and_a_constant_one_has_no_noise():
    units = np.array([1e-12, 1, 1e9, 0])
    noise = measured((scene()[..., [0, 1, 2, 0]] + 0.03 * normal(4)) * units + [0, 0, 0, 7], is_colour=False)
    assert noise.deviations[:3] == pytest.approx(0.03 * units[:3], rel=0.1, abs=0)
    assert noise.deviations[3] < 1e-9


def test_scattered_pixels_that_repeat_give_the_same_level():
    points = np.column_stack([np.random.default_rng(2).random((6000, 2)), np.zeros(6000)])
    values = np.sin(9 * points[:, :1]) + 0.1 * normal().reshape(-1, 1)[:6000]
    patches = Patches.of_scattered(np.tile(points, (3, 1)), np.tile(values, (3, 1)), 100)
    assert measure(patches, False).deviations == pytest.approx([0.1], rel=0.15)


def test_a_record_gives_the_same_noise_back():
    noise = measured(scene() + 0.05 * normal(3))
    assert (Noise.from_record(noise.record()).deviations == noise.deviations).all()


def test_noise_is_found_where_a_channel_clips():
    noise = measured(([1.0, 0.8, 0.8] + 0.05 * normal(3)).clip(0, 1))
    assert noise.deviations == pytest.approx([0.05] * 3, rel=0.1)


def test_sharp_edges_in_every_patch_are_not_noise():
    blocks = np.random.default_rng(3).random((SIDE // 5, SIDE // 5, 3))
    assert measured(blocks.repeat(5, axis=0).repeat(5, axis=1)).deviations.max() < 1e-6
