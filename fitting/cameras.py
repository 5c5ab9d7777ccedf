"""How a picture gets its noise: sensors and their pipelines, film, renderers, and JPEG after them."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from fitting.scenes import Picture, blurred, log_uniform, normal, region, resized, swell


class Shot(NamedTuple):
    noisy: Picture
    clean: Picture
    """The picture that denoising should give, before it undoes clipping."""
    quiet: Picture | None
    """If it was saved as JPEG, the file as it would be without noise."""
    level: float
    """The deviation that a user who knew the camera would give, or 0 if there is no noise."""


def shoot(rng: Generator, scene: Picture, is_image: bool, is_colour: bool, is_noisy: bool) -> Shot:
    """Add noise. Only an image has a sensor's lattice or JPEG, and only colours are clipped and rounded."""
    clean, noise, source = scene, np.zeros_like(scene), None
    if is_noisy:
        sources = (_white, _grain, _sensor, _rays)
        chances = (0.33, 0.2, 0.44, 0.03) if is_image and is_colour else (0.75, 0.2, 0, 0.05)
        source = sources[rng.choice(4, p=chances)]
        clean, noise = _uneven(rng, *source(rng, scene))
    level, noisy, quiet = float(noise.std()), clean + noise, clean
    if not is_colour:
        return Shot(noisy, clean, None, level)
    if source is _white:
        clean = _mean_once_clipped(clean, np.sqrt(blurred(noise**2, 2.5)) + 1e-6)
    files = [(255 * picture.clip(0, 1) + 0.5).astype(np.uint8) for picture in (noisy, quiet)]
    is_jpeg = is_image and rng.random() < 0.42
    if is_jpeg:
        shift = rng.choice([0, 0, 0, rng.integers(8)])  # A picture that was cropped has its blocks elsewhere.
        for _ in range(rng.choice([1, 1, 2])):
            sampling = rng.choice([cv2.IMWRITE_JPEG_SAMPLING_FACTOR_420] * 2 + [0x111111, 0x211111])
            options = [
                cv2.IMWRITE_JPEG_QUALITY,
                rng.choice([75, *rng.integers(60, 99, 4)]),
                cv2.IMWRITE_JPEG_SAMPLING_FACTOR,
                sampling,
            ]
            files = [_through_jpeg(file, list(map(int, options)), shift) for file in files]
    noisy, quiet = (file / np.float32(255) for file in files)
    return Shot(noisy, clean, quiet if is_jpeg else None, level)


def _white(rng: Generator, scene: Picture) -> tuple[Picture, Picture]:
    noise = log_uniform(rng, 0.006, 0.16) * normal(rng, *scene.shape)
    return scene, noise * _growth(rng, scene) if rng.random() < 0.25 else noise


def _grain(rng: Generator, scene: Picture) -> tuple[Picture, Picture]:
    """Neighbouring pixels share this noise, and the channels may."""
    shared = rng.choice([0, 0, 0, *rng.uniform(0, 1, 2), 1])
    noise = np.zeros_like(scene)
    for channels, share in ((1, shared), (scene.shape[2], 1 - shared)):
        part = blurred(normal(rng, *scene.shape[:2], channels), rng.uniform(0.25, 1.1))
        noise += float(np.sqrt(share)) * part / part.std()
    return scene, log_uniform(rng, 0.006, 0.09) * noise * _growth(rng, scene)


def _rays(rng: Generator, scene: Picture) -> tuple[Picture, Picture]:
    """A renderer counts the rays that reach the light."""
    rays, light = round(log_uniform(rng, 12, 500)), scene.mean(axis=2, keepdims=True).clip(1e-3, 1)
    return scene, (rng.binomial(rays, light) / rays - light).astype(np.float32) * scene / light


def _sensor(rng: Generator, scene: Picture) -> tuple[Picture, Picture]:
    """Count photons behind a colour mosaic; then apply demosaicing, the camera's filters, and gamma."""
    if rng.random() < 0.6:  # At its full size, a photograph has far more pixels than details.
        part = round(len(scene) / rng.uniform(1.5, 5))
        scene = resized(scene[:part, :part], len(scene)).reshape(scene.shape).clip(0, 1)
    scene = blurred(scene, log_uniform(rng, 0.45, 1.5))  # No lens is as sharp as a pixel.
    scene = scene * log_uniform(rng, 0.25, 1) if rng.random() < 0.3 else scene
    channels, gamma = scene.shape[2], rng.uniform(1.8, 2.4)
    gains = np.float32([rng.uniform(1.4, 2.6), 1, rng.uniform(1.3, 2.4)])
    saturation = rng.uniform(1, 1.9)
    to_rgb = (saturation * np.eye(3) + (1 - saturation) * rng.dirichlet([3, 6, 3], 3)).T.astype(np.float32)
    dark = log_uniform(rng, 0.04, 0.2)  # Tone curves are straight near black.
    light = ((np.broadcast_to(scene, (*scene.shape[:2], 3)) + dark) / (1 + dark)) ** gamma
    raw = (light @ np.linalg.inv(to_rgb)).clip(0) / gains
    noise = normal(rng, *raw.shape) * np.sqrt(raw + log_uniform(rng, 0.001, 0.1))
    noise = _demosaiced(rng, noise * gains) @ to_rgb
    noise *= gamma * log_uniform(rng, 0.012, 0.15) / (noise * light ** (1 / gamma - 1)).std()
    noise = (light + noise).clip((dark / (1 + dark)) ** gamma, 1) ** (1 / gamma) - light ** (1 / gamma)

    luma = noise @ np.float32([[0.3], [0.59], [0.11]])
    chroma = noise - luma
    is_raw = rng.random() < 0.3
    if not is_raw:
        chroma = blurred(chroma, log_uniform(rng, 0.7, 4)) * log_uniform(rng, 0.5, 1.6)
    if not is_raw and rng.random() < 0.5:
        fine = luma - blurred(
            luma, rng.uniform(0.6, 2)
        )  # The camera takes what is faint, and leaves the peaks.
        luma = luma - rng.uniform(0.4, 1) * fine / (1 + (fine / (log_uniform(rng, 1.5, 8) * fine.std())) ** 2)
    if not is_raw and rng.random() < 0.6:
        luma = luma + rng.uniform(0.3, 1.5) * (luma - blurred(luma, rng.uniform(0.7, 1.6)))
    noise = luma + chroma if channels == 3 else luma
    if rng.random() < 0.25:  # A texture is resampled from its photographs.
        scale, side = rng.uniform(1, 1.7), len(scene)
        noise = cv2.resize(noise, None, fx=scale, fy=scale)[:side, :side].reshape(scene.shape)
    return scene, noise


def _demosaiced(rng: Generator, full: Picture) -> Picture:
    """Keep one colour of each pixel and interpolate the others, as they are or as differences from green."""
    mosaic = np.zeros_like(full)
    mosaic[::2, ::2, 0] = mosaic[::2, 1::2, 1] = mosaic[1::2, ::2, 1] = mosaic[1::2, 1::2, 2] = 1
    tent = np.outer([1, 2, 1], [1, 2, 1]).astype(np.float32)

    def spread(values: Picture) -> Picture:
        return cv2.filter2D(values * mosaic, -1, tent) / cv2.filter2D(mosaic, -1, tent)

    plain = np.where(mosaic, full, spread(full))
    if rng.random() < 0.3:
        return plain
    own = (full * mosaic).sum(axis=2, keepdims=True)
    green = plain[..., 1:2] + (1 - mosaic[..., 1:2]) * rng.uniform(0, 0.5) * own
    return green + spread(full - green) * np.float32([1, 0, 1])


def _growth(rng: Generator, scene: Picture) -> Picture:
    light = scene if rng.random() < 0.5 else scene.mean(axis=2, keepdims=True)
    growth = (light + rng.uniform(0.04, 0.4)) ** float(rng.choice([0, 0.5, 0.5, -0.4]))
    return growth / growth.mean()


def _uneven(rng: Generator, clean: Picture, noise: Picture) -> tuple[Picture, Picture]:
    """A scan joins photographs with different noise, and fills what none of them saw."""
    side, kind = len(clean), rng.random()
    if kind < 0.08:
        return clean, noise * np.exp(rng.uniform(0.1, 0.5) * swell(rng, side))
    if kind < 0.24:
        part = region(rng, side, rng.uniform(0.1, 0.55))
        if kind < 0.14:
            return clean, np.where(part, float(rng.choice([0, 0.3, 0.6])) * noise, noise)
        return np.where(part, blurred(clean, rng.uniform(3, 8)), clean), noise * ~part
    return clean, noise


def _mean_once_clipped(clean: Picture, deviation: Picture) -> Picture:
    inside = np.minimum(clean, 1 - clean) / deviation
    shift = deviation * (np.exp(-np.minimum(inside**2, 60) / 2) * 0.39894 - inside * ndtr(-inside))
    return (clean - np.copysign(shift, clean - 0.5)).astype(np.float32)


def _through_jpeg(file: Picture, options: list[int], shift: int) -> Picture:
    padded = np.pad(file[..., ::-1], ((shift, 0), (shift, 0), (0, 0)), "edge") if shift else file[..., ::-1]
    decoded = cv2.imdecode(cv2.imencode(".jpg", padded, options)[1], cv2.IMREAD_UNCHANGED)
    return decoded.reshape(padded.shape)[shift:, shift:, ::-1]
