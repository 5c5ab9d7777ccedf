"""Fine patterns that denoising must spare. No code here drew a picture that its rules were fitted on."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw
from scipy import ndimage

import chunkcpm as cpm

Pattern = Callable[[Generator, float], np.ndarray]

SHAPE = 96, 192
Y, X = np.indices(SHAPE)


def ribs(rng: Generator, size: float) -> np.ndarray:
    angle = rng.uniform(0, np.pi) * rng.integers(2)
    wave = np.sin(2 * np.pi * (X * np.cos(angle) + Y * np.sin(angle)) / size + rng.uniform(0, 6))
    return wave > 0 if rng.integers(2) else (1 + wave) / 2


def weave(rng: Generator, size: float) -> np.ndarray:
    warp, weft = (np.abs(np.sin(np.pi * (axis + 0.5) / size)) for axis in (X, Y))
    return np.where((X // size + Y // size) % 2, warp, weft) if rng.integers(2) else warp * weft


def print_(rng: Generator, size: float) -> np.ndarray:
    """Draw letters of three strokes each, that are `size` pixels wide."""
    pen = ImageDraw.Draw(page := Image.new("L", (4 * SHAPE[1], 4 * SHAPE[0])))
    for top, left in np.ndindex(int(SHAPE[0] / size / 1.7) + 1, int(SHAPE[1] / size) + 1):
        corners = (rng.integers(3, size=(4, 2)) * (0.3, 0.55) + (left, 1.7 * top)) * 4 * size
        pen.line(corners.ravel().tolist(), 255, max(round(size / 1.6), 3))
    return np.asarray(page.reduce(4)) / 255


def stars(rng: Generator, size: float) -> np.ndarray:
    sky = np.zeros(SHAPE)
    count = round(sky.size / size**2)
    sky.flat[rng.choice(sky.size, count, replace=False)] = rng.uniform(0.2, 1, count)
    return np.minimum(ndimage.gaussian_filter(sky, 0.6) * 2.2, 1) if rng.integers(2) else sky


PATTERNS = ribs, weave, print_, stars


def drawn(pattern: Pattern, is_grey: bool, seed: int) -> np.ndarray:
    """Draw a pattern of 3 to 12 pixels. Seed 0 gives the finest."""
    rng = np.random.default_rng(seed)
    cover = pattern(rng, rng.uniform(3, 12) if seed else 3)[..., None]
    dark, light = rng.uniform(0.05, 0.35, 3), rng.uniform(0.55, 0.95, 3)
    ground, ink = (light, dark) if pattern is print_ else (dark, light)
    picture = ground + cover * (ink - ground)
    return picture[..., :1].repeat(rng.choice([1, 3]), axis=2) if is_grey else picture


def through_denoise(picture: np.ndarray, folder: Path) -> Iterator[np.ndarray]:
    """Yield the picture as it is stored in eight bits, and as `denoise` leaves it."""
    stored = (255 * picture).round().clip(0, 255).astype(np.uint8).squeeze()
    Image.fromarray(stored).save(folder / "in.png")
    (output,) = cpm.denoise_file(folder / "in.png", folder / "out.png", surface="sphere")
    return (image.reshape(picture.shape) / 255 for image in (stored, np.asarray(Image.open(output))))


def kept(pattern: Pattern, is_grey: bool, seed: int, folder: Path) -> float:
    """Return the PSNR of a clean pattern after denoising."""
    return _psnr(*through_denoise(drawn(pattern, is_grey, seed), folder))


def gained(pattern: Pattern, is_grey: bool, seed: int, level: float, folder: Path) -> float:
    """Return by how many decibels denoising improves a pattern with white noise."""
    clean = drawn(pattern, is_grey, seed)
    noise = np.random.default_rng(seed).normal(0, level, (*SHAPE, 1 if is_grey else 3))
    before, after = through_denoise(clean + noise, folder)
    return _psnr(after, clean) - _psnr(before, clean)


def _psnr(picture: np.ndarray, clean: np.ndarray) -> float:
    return float(-10 * np.log10(np.mean((picture - clean) ** 2) + 1e-20))
