"""Clean pictures: scikit-image's photographs, and drawn ones. Their shape is (side, side, 3); white is 1."""

from functools import cache
from pathlib import Path

import cv2
import numpy as np
import skimage.data
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

Picture = np.ndarray

_PHOTOGRAPHS = (
    *("astronaut.png", "chelsea.png", "coffee.png", "ihc.png", "motorcycle_left.png", "rocket.jpg") * 3,
    *("retina.jpg", "brick.png", "camera.png", "coins.png", "grass.png", "gravel.png", "moon.png"),
)


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def normal(rng: Generator, *shape: int) -> Picture:
    return rng.standard_normal(shape, np.float32)


def blurred(picture: Picture, width: float) -> Picture:
    return cv2.GaussianBlur(picture, (0, 0), width).reshape(picture.shape)


def resized(picture: Picture, side: int) -> Picture:
    method = cv2.INTER_AREA if side < len(picture) else cv2.INTER_CUBIC
    return cv2.resize(picture, (side, side), interpolation=method)


def swell(rng: Generator, side: int, channels: int = 1) -> Picture:
    """Draw a smooth field of about unit size, with a few hills across the picture."""
    hills = rng.integers(2, 6)
    return resized(normal(rng, hills, hills, channels), side).reshape(side, side, channels)


def region(rng: Generator, side: int, share: float) -> Picture:
    field = swell(rng, side)
    return field < np.quantile(field[::4, ::4], share)


def scene(rng: Generator, side: int, is_colour: bool) -> Picture:
    """Draw a picture of any kind, or at times one of two kinds side by side. Measurements are smoother."""
    kinds = (photograph, leaves, cloud, shading, weave, printed, stars)
    chances = (
        (0.37, 0.16, 0.16, 0.03, 0.11, 0.1, 0.07) if is_colour else (0.2, 0.15, 0.2, 0.3, 0.09, 0.03, 0.03)
    )
    first, second = rng.choice(len(kinds), 2, p=chances)
    picture = kinds[first](rng, side)
    if rng.random() < 0.2:
        picture = np.where(region(rng, side, rng.uniform(0.2, 0.6)), kinds[second](rng, side), picture)
    if rng.random() < 0.25:
        picture = blurred(picture, log_uniform(rng, 0.45, 2.5))
    if rng.random() < 0.22:
        picture = picture + _pores(rng, side) * (picture + 0.25)
    if rng.random() < 0.15:
        picture = picture * rng.uniform(0.15, 0.7)
    return np.ascontiguousarray(picture.clip(0, 1), np.float32)


def photograph(rng: Generator, side: int) -> Picture:
    """Cut a part from a photograph that was reduced, so that little of its own noise is left."""
    whole = _reduced(str(rng.choice(_PHOTOGRAPHS)), rng.choice([0.4, 0.5, 0.65]))
    cut = min(round(side / rng.choice([1, 1, 1, 1.5, 2, 3, 5])), *whole.shape[:2])
    top, left = (rng.integers(size - cut + 1) for size in whole.shape[:2])
    part = np.rot90(resized(whole[top : top + cut, left : left + cut], side), rng.integers(4))
    grey = part.mean(axis=2, keepdims=True)
    part = (grey + rng.uniform(0.4, 1.4) * (part - grey))[..., rng.permutation(3)]
    contrast = 1 if rng.random() < 0.6 else log_uniform(rng, 0.15, 1)
    return (contrast * part + (1 - contrast) * _colour(rng)) * (1 + 0.12 * normal(rng, 3))


def leaves(rng: Generator, side: int) -> Picture:
    """Heap up discs, boxes and strokes, as flat as a cartoon or shaded and textured."""
    fine = side * rng.choice([1, 2, 2])
    ground, contrast = _colour(rng), log_uniform(rng, 0.1, 1.5)
    picture = np.full((fine, fine, 3), ground, np.float32)
    for size in sorted(fine * np.exp(rng.uniform(-4, -0.7, int(log_uniform(rng, 3, 120)))), reverse=True):
        colour = (ground + min(contrast, 1) * (_colour(rng) - ground)).tolist()
        at, kind = rng.integers(fine, size=2), rng.integers(4)
        to = (at + 2 * size * rng.normal(size=2)).astype(int).tolist()
        if kind == 0:
            cv2.rectangle(picture, at.tolist(), to, colour, -1)
        elif kind == 1:
            cv2.line(picture, at.tolist(), to, colour, int(rng.integers(1, 9)))
        else:
            axes = int(size) + 1, int(size * rng.uniform(0.3, 1)) + 1
            cv2.ellipse(picture, at.tolist(), axes, rng.uniform(0, 180), 0, 360, colour, -1)
    picture = _lit(rng, resized(picture, side))
    return picture + log_uniform(rng, 0.003, 0.04) * _fractal(rng, side) if rng.random() < 0.4 else picture


def cloud(rng: Generator, side: int) -> Picture:
    """Draw a texture with no flat place, such as stone, skin or wood."""
    amplitude = log_uniform(rng, 0.01, 0.2) * np.exp(rng.uniform(0, 0.5) * swell(rng, side))
    tint = _colour(rng)
    texture = _fractal(rng, side) * (tint + 0.3) + log_uniform(rng, 0.02, 0.4) * _fractal(rng, side) * _hue(
        rng
    )
    return _lit(rng, tint + amplitude * texture)


def shading(rng: Generator, side: int) -> Picture:
    hills = int(log_uniform(rng, 2, side / 5))
    field = resized(normal(rng, hills, hills, 3) * [1, 0.3, 0.3], side).astype(np.float32)
    mixing = np.array([np.ones(3), _hue(rng), _hue(rng)], np.float32)
    return _colour(rng) + log_uniform(rng, 0.02, 0.25) * blurred(field, side / hills / 4) @ mixing


def weave(rng: Generator, side: int) -> Picture:
    """Draw ribs, a grid, a checker, dots or a twill, which may bend, and whose threads may differ."""
    period, angle = log_uniform(rng, 2.4, 20), rng.choice([0, rng.uniform(0, np.pi), rng.uniform(0, np.pi)])
    if rng.random() < 0.3:
        period = max(round(period), 3)
    y, x = np.indices((side, side), np.float32) + rng.choice([0, 0, 1, 4]) * swell(rng, side, 2).T
    u, v = (
        np.float32(2 * np.pi / period) * (x * np.float32(np.cos(turn)) + y * np.float32(np.sin(turn))) + 0.3
        for turn in (angle, angle + np.pi / 2)
    )
    a, b = np.sin(u), np.sin(v * np.float32(rng.choice([1, 1, rng.uniform(0.3, 1)])))
    is_over = np.sin(u / 2) * np.sin(v / 2) > 0
    if rng.random() < 0.3:  # Threads are round, with a sharp cleft between them.
        a, b = (np.sqrt(2 + 2 * wave) - 1 for wave in (a, b))
    pattern = (a, a, a * b, (a + b) / 2, np.maximum(a, b), np.where(is_over, a, b))[rng.integers(6)]
    if rng.random() < 0.45:
        pattern = np.tanh(rng.choice([3, 1000]) * (pattern - rng.choice([0, rng.uniform(-0.6, 0.6)])))
    if rng.random() < 0.25:
        threads = 1 + rng.uniform(0.05, 0.3) * normal(rng, 64)
        pattern = pattern * threads[(np.where(is_over, u, v) // (2 * np.pi)).astype(int) % 64]
    return _inked(rng, (1 + pattern) / 2)


def printed(rng: Generator, side: int) -> Picture:
    """Draw lines of letters or of made-up signs, or a code of square modules."""
    if rng.random() < 0.3:
        return _inked(rng, np.rot90(_signs(rng, side), rng.integers(4)))
    if rng.random() < 0.3:
        size = rng.integers(2, 13)
        modules = rng.random((side // size + 2,) * 2)
        modules = modules if rng.random() < 0.3 else modules < rng.uniform(0.15, 0.5)
        shift = rng.integers(size)
        return _inked(rng, modules.repeat(size, 0).repeat(size, 1)[shift:, shift:][:side, :side])
    height, fineness = round(log_uniform(rng, 3, 22)), rng.choice([1, 2])
    page = _page(height * fineness, bool(fineness > 1 or rng.random() < 0.7))
    top, left = rng.integers(len(page) - side * fineness, size=2)
    ink = resized(page[top:, left:][: side * fineness, : side * fineness], side)
    return _inked(rng, np.rot90(ink / max(ink.max(), 0.1), rng.integers(4)))


def stars(rng: Generator, side: int) -> Picture:
    """Scatter points of light over a dark ground, or dark specks over a light one."""
    is_star = rng.random((side, side, 1)) < log_uniform(rng, 2.6, 20) ** -2
    light = is_star * rng.uniform(rng.choice([0.05, 0.3, 0.9]), 1, is_star.shape) ** rng.choice([1, 1, 3])
    light = (light * (1 - rng.choice([0, 0.3, 0.8]) * rng.random((side, side, 3)))).astype(np.float32)
    if rng.random() < 0.7:
        width = rng.uniform(0.4, 1.3)
        light = blurred(light, width) * 2 * np.pi * width**2
    picture = rng.uniform(0, 0.3) * _colour(rng) + rng.uniform(0.3, 1) * light
    return picture if rng.random() < 0.8 else 1 - picture


def _colour(rng: Generator) -> Picture:
    return (rng.uniform(0.05, 0.95) + rng.choice([0.03, 0.12, 0.3]) * normal(rng, 3)).clip(0, 1)


def _hue(rng: Generator) -> Picture:
    direction = normal(rng, 3)
    return direction - direction.mean()


def _lit(rng: Generator, picture: Picture) -> Picture:
    return picture * (1 + rng.uniform(0, 0.2) * swell(rng, len(picture))) if rng.random() < 0.5 else picture


def _inked(rng: Generator, cover: Picture) -> Picture:
    paper, ink = _colour(rng), _colour(rng)
    if rng.random() < 0.5:
        paper, ink = rng.permutation([0.6 + 0.4 * paper, 0.4 * ink])
    return _lit(rng, (paper + cover[..., None] * (ink - paper)).astype(np.float32))


def _signs(rng: Generator, side: int) -> Picture:
    """Set a script that no font has: a few bent strokes for each sign, drawn finely and then reduced."""
    width = 3 * log_uniform(rng, 2.5, 11)
    cell, page = np.array([width, width * rng.uniform(1, 2)]), np.zeros((3 * side, 3 * side), np.uint8)
    origins = np.indices((len(page) // cell + 1).astype(int)).reshape(2, -1).T * cell
    strokes = origins[:, None] + rng.uniform(0.55, 1) * cell * rng.random(
        (len(origins), rng.integers(3, 6), 2)
    )
    cv2.polylines(page, strokes.astype(np.int32), False, 255, int(rng.integers(1, 2 + width // 5)))
    return resized(page, side) / np.float32(255)


def _pores(rng: Generator, side: int) -> Picture:
    """Draw the faint relief of skin or plaster. It is like grain, but uneven and mottled."""
    fine = blurred(normal(rng, side, side, 1), rng.uniform(0.5, 1.1))
    relief = fine / fine.std() + rng.uniform(0.35, 1.3) * blurred(_fractal(rng, side).astype(np.float32), 0.5)
    strength = log_uniform(rng, 0.008, 0.06) * np.exp(rng.uniform(0.15, 0.55) * swell(rng, side))
    return strength * (relief + rng.uniform(0.02, 0.15) * _fractal(rng, side) * _hue(rng))


def _fractal(rng: Generator, side: int) -> Picture:
    """Draw a random field whose power falls with frequency, at times with a grain in one direction."""
    down, across = np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)
    angle, stretch = rng.choice([0, rng.uniform(0, np.pi)]), rng.choice([1, log_uniform(rng, 1.3, 12)])
    c, s = np.cos(angle), np.sin(angle)
    frequency = np.hypot(stretch * (c * across + s * down), c * down - s * across)
    gain = ((frequency + rng.uniform(0.005, 0.04)) ** -rng.uniform(0.75, 2.0)).astype(np.float32)
    field = np.fft.irfft2(np.fft.rfft2(normal(rng, side, side)) * gain, (side, side))
    return np.rot90((field - field.mean()) / field.std(), rng.integers(2))[..., None]


@cache
def _reduced(name: str, scale: float) -> Picture:
    picture = np.asarray(Image.open(Path(skimage.data.__file__).with_name(name)).convert("RGB"), np.float32)
    return cv2.resize(picture / 255, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


@cache
def _page(height: int, is_smooth: bool) -> Picture:
    rng, page = np.random.default_rng(height), Image.new("L", (512, 512))
    pen, letters = ImageDraw.Draw(page), list("abcdefghijklmnopqrstuvwxyzAEHMRSW0123456789     ")
    pen.fontmode = "L" if is_smooth else "1"
    for top in range(0, 512, round(height * rng.uniform(1, 1.4))):
        pen.text((0, top), "".join(rng.choice(letters, 1400 // height)), 255, ImageFont.load_default(height))
    return np.asarray(page, np.float32) / 255
