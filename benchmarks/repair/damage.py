"""Known damage. Each function takes a generator of random numbers."""

from dataclasses import replace

import cv2
import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree

from benchmarks.repair.scans import Scan

ORANGE = (255, 127, 39)
Random = np.random.Generator


def levels(image: np.ndarray) -> np.ndarray:
    return np.rint(image).clip(0, 255).astype(np.uint8)


def exposure_steps(scan: Scan, random: Random, variation: float = 0.0) -> np.ndarray:
    """Each chart, with its gutter, gets a gain of up to ±15%, ±3% for each channel, and perhaps a slope."""
    nearest = distance_transform_edt(~scan.is_used, return_distances=False, return_indices=True)
    charts, count = scan.charts[scan.owners[tuple(nearest)]], scan.charts.max() + 1
    gains = random.uniform(0.85, 1.15, (count, 1)) * random.uniform(0.97, 1.03, (count, 3))
    image = scan.image * gains.astype(np.float32)[charts]
    if variation:
        angles = random.uniform(0, 2 * np.pi, count)
        along = (np.cos(angles)[charts] * nearest[1] + np.sin(angles)[charts] * nearest[0]).ravel()
        low, high = np.full(count, along.max()), np.full(count, along.min())
        np.minimum.at(low, charts.ravel(), along)
        np.maximum.at(high, charts.ravel(), along)
        place = (along.reshape(charts.shape) - (low + high)[charts] / 2) / (high - low).clip(1)[charts]
        image *= 1 + variation * place[..., None]
    return levels(image)


def blots(scan: Scan, random: Random, count: int) -> np.ndarray:
    """Balls of radius 6 to 12 texels. Every other one is centred on a seam."""
    rows = np.cumsum(scan.is_used.ravel()).reshape(scan.is_used.shape) - 1
    x, y = np.rint(scan.seam_texels[0]).astype(int).T % np.array(rows.shape[::-1])[:, None]
    centres = random.integers(0, len(scan.points), count)
    centres[::2] = random.choice(rows[y, x][scan.is_used[y, x]], len(centres[::2]))
    sizes = scan.texel_sizes[scan.owners[scan.is_used]]
    in_texels = random.uniform(6, 12, count)
    radii = in_texels * np.minimum(sizes[centres], 1.5 * np.median(sizes))
    tree = KDTree(scan.points, 64, False, balanced_tree=False)
    marked = np.zeros(len(scan.points), bool)
    balls = tree.query_ball_point(scan.points[centres], radii)
    for centre, radius, ball in zip(scan.points[centres], in_texels, map(np.array, balls), strict=True):
        # Beyond a seam the texels may be far finer, and the blot is no wider in those.
        marked[ball[np.linalg.norm(scan.points[ball] - centre, axis=1) <= radius * sizes[ball]]] = True
    mask = np.zeros_like(scan.is_used)
    mask[scan.is_used] = marked
    return mask


def scratches(scan: Scan, random: Random, count: int) -> np.ndarray:
    """Lines in the texture, 4 texels wide and 60 long."""
    mask, used = np.zeros(scan.is_used.shape, np.uint8), np.argwhere(scan.is_used)
    for (y, x), angle in zip(random.choice(used, count), random.uniform(0, np.pi, count), strict=True):
        dx, dy = 30 * np.cos(angle), 30 * np.sin(angle)
        cv2.line(mask, (int(x - dx), int(y - dy)), (int(x + dx), int(y + dy)), 1, 3)
    return (mask > 0) & scan.is_used


def unseen(scan: Scan, random: Random, share: float) -> tuple[Scan, np.ndarray]:
    """Move a share of the faces, in patches of about 60, to an orange spot."""
    count, pairs = len(scan.uv), scan.edges[0]
    is_moved = np.zeros(count, bool)
    while is_moved.mean() < share:
        patch = np.arange(count) == random.integers(count)
        for _ in range(20):
            if patch.sum() < 50:
                patch[pairs[:, patch[pairs].any(axis=0)]] = True
        is_moved |= patch
    room = distance_transform_edt(np.pad(~scan.is_used, 1))[1:-1, 1:-1]
    y, x = np.unravel_index(room.argmax(), room.shape)
    image, uv = scan.image.copy(), scan.uv.copy()
    # No camera saw those faces, so the atlas does not hold their picture either.
    is_gone = scan.is_used & is_moved[scan.owners]
    nearest = distance_transform_edt(~scan.is_used | is_gone, return_distances=False, return_indices=True)
    image[is_gone] = image[tuple(nearest[:, is_gone])]
    image[y - 2 : y + 3, x - 2 : x + 3] = ORANGE
    uv[is_moved] = (x + 0.5) / image.shape[1], 1 - (y + 0.5) / image.shape[0]
    return replace(scan, uv=uv, image=image), is_moved


def dark_dots(image: np.ndarray, is_used: np.ndarray, random: Random, share: float = 0.004) -> np.ndarray:
    """Squares of 1 to 3 texels, with a twentieth to a quarter of their brightness."""
    result, used = image.copy(), np.argwhere(is_used)
    for y, x in random.choice(used, int(share * len(used))):
        square = np.s_[y : y + (size := random.integers(1, 4)), x : x + size]
        result[square] = image[square] * random.uniform(0.05, 0.25)
    return result


def impulses(image: np.ndarray, is_used: np.ndarray, random: Random) -> np.ndarray:
    result, chosen = image.copy(), is_used & (random.random(is_used.shape) < 0.08)
    result[chosen] = random.integers(0, 256, (chosen.sum(), 3))
    return result


def dark_rims(image: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    is_rim = is_used & (cv2.erode(is_used.astype(np.uint8), np.ones((3, 3), np.uint8)) == 0)
    return np.where(is_rim[..., None], levels(0.6 * image), image)


def blurred(scan: Scan, deviation: float) -> np.ndarray:
    """Blur the texture as an image: within each chart, and over the scanner's padding."""
    return levels(cv2.GaussianBlur(scan.image.astype(np.float32), (0, 0), deviation))


def blurred_on_surface(scan: Scan, deviation: float) -> np.ndarray:
    """Blur over the surface, as a camera does: near the borders of charts, by distance in space."""
    is_used, result = scan.is_used, blurred(scan, deviation)
    depths = distance_transform_edt(is_used)
    rows, sources = (
        np.flatnonzero(depths[is_used] < 3 * deviation),
        np.flatnonzero(depths[is_used] < 7 * deviation),
    )
    tree, colours = KDTree(scan.points[sources]), scan.image[is_used]
    values = result[is_used]
    for part in np.array_split(rows, len(rows) // 20_000 + 1):
        distances, near = tree.query(scan.points[part], 60)
        # Sixty texels fill a disc of this radius.
        weights = np.exp(-0.5 * (distances / (deviation * distances[:, -1:] / np.sqrt(60 / np.pi))) ** 2)
        values[part] = levels(
            np.einsum("nk,nkc->nc", weights / weights.sum(axis=1)[:, None], colours[sources[near]])
        )
    result[is_used] = values
    # The padding repeats the chart's edge.
    return result[tuple(distance_transform_edt(~is_used, return_distances=False, return_indices=True))]
