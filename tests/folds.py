"""Paper that is folded, pleated or rolled, and a cortex of our own. Lengths are in cells."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from shapes import grid_faces, hull, in_cells, psnr, sphere_points, turned

import chunkcpm as cpm

LENGTH, WIDTH = 96, 40


class Strip(NamedTuple):
    mesh: cpm.Mesh
    unrolled: np.ndarray
    """Where each vertex lies on the flat strip."""
    along: np.ndarray
    profile: np.ndarray
    turn: np.ndarray

    def flattened(self, points):
        faces, weights = self.mesh.locate(points)
        return (self.unrolled[self.mesh.faces[faces]] * weights[:, :, None]).sum(axis=1)

    def points(self, flat):
        x, z = (np.interp(flat[:, 0], self.along, column) for column in self.profile.T)
        return turned(np.stack([x, flat[:, 1], z], axis=1), self.turn)


def strip(headings, rng, soup=False, jitter=0.0, rows=11):
    """Of equal pieces, each with its heading in the x-z plane, turned at random in the grid."""
    along = np.linspace(0, LENGTH, len(headings) + 1)
    steps = LENGTH / len(headings) * np.stack([np.cos(headings), np.sin(headings)], axis=1)
    profile, turn = np.vstack([[0, 0], np.cumsum(steps, axis=0)]), Rotation.random(rng=rng).as_matrix()
    flat = np.stack(np.meshgrid(along, np.linspace(0, WIDTH, rows), indexing="ij"), axis=-1).reshape(-1, 2)
    faces = grid_faces(len(along), rows)
    if soup:
        faces = np.where(rng.random((len(faces), 1)) < 0.3, faces[:, ::-1], faces)[
            rng.permutation(len(faces))
        ]
        flat, faces = flat[faces.ravel()], np.arange(faces.size).reshape(-1, 3)
    vertices = Strip(None, flat, along, profile, turn).points(flat)
    mesh = cpm.Mesh(vertices + jitter * rng.uniform(-1, 1, vertices.shape), faces)
    return Strip(mesh, flat, along, profile, turn)


def zigzag(degrees, folds=5):
    return np.repeat(np.radians(degrees) * (np.arange(folds + 1) % 2), 4)


def roll(gap=1.2, radius=5.0):
    """An Archimedean spiral."""
    along = (np.arange(128) + 0.5) * LENGTH / 128
    rise = gap / (2 * np.pi)
    return (np.sqrt(radius**2 + 2 * rise * along) - radius) / rise


BENDS = {
    "flat": lambda rng: zigzag(0),
    "folded": lambda rng: zigzag(90),
    "pleated": lambda rng: zigzag(rng.uniform(170, 179)),
    "rolled": lambda rng: roll(),
}


def rough_stripes(rng):
    """Oblique stripes with noise, as a function of the flat position."""
    angles, phases = rng.uniform(0, 2 * np.pi, (2, 200))
    waves = rng.uniform(0.3, 1.5, 200) * np.stack([np.cos(angles), np.sin(angles)])

    def picture(flat):
        stripes = 0.3 * np.tanh(3 * np.sin(0.3 * flat[:, 0] + 0.22 * flat[:, 1] + np.sin(flat[:, 1] / 7)))
        return 0.5 + stripes + 0.01 * np.sin(flat @ waves + phases).sum(axis=1)

    return picture


PIXELS = np.stack(np.meshgrid(np.arange(0.25, LENGTH, 0.5), np.arange(0.25, WIDTH, 0.5)), axis=-1)


def unrolled_results(paper, picture, names, sheets=True, **options):
    band = cpm.Band.build(paper.mesh, 1.0, sheets=sheets)
    u0, points = band.sample(lambda at: picture(paper.flattened(at))), paper.points(PIXELS.reshape(-1, 2))
    runs = (cpm.diffuse(band, u0, in_cells(name, 1.0), time=7.7, **options) for name in names)
    return [band.evaluate(u, points).reshape(PIXELS.shape[:2]) for u in runs]


def bent_against_flat(bend, seed, names, soup=False, jitter=0.0, **options):
    """For each method the PSNR between the two, and the bent one's picture."""
    rng = np.random.default_rng(seed)
    picture, flat, bent = (
        rough_stripes(rng),
        strip(zigzag(0), rng),
        strip(BENDS[bend](rng), rng, soup, jitter),
    )
    expected, found = (unrolled_results(paper, picture, names, **options) for paper in (flat, bent))
    return list(map(psnr, expected, found)), found


def crumpled(count, seed=0, noise=0.08):
    """A closed surface with edges about 1 long, noisy normals, and deep folds whose banks touch."""
    rng, sphere = np.random.default_rng(seed), hull(sphere_points(count))
    radius, folds = np.sqrt(count / 14.5), rng.normal(size=(3, 24))
    folds *= radius / 4.5 / np.linalg.norm(folds, axis=0)
    points, phases = sphere.vertices, rng.uniform(0, 2 * np.pi, 24)

    def across(points):
        return np.sin(points @ folds + phases).sum(axis=1) / np.sqrt(12)

    depth = np.exp(-((across(points) / 0.55) ** 2))
    for _ in range(12):  # The banks are drawn toward the fold's floor.
        slope = np.cos(points @ folds + phases) @ folds.T / np.sqrt(12)
        slope -= (slope * points).sum(axis=1, keepdims=True) * points
        pull = across(points) * np.exp(-((across(points) / 0.8) ** 2)) / (radius / 4.5) ** 2
        points = points - 0.45 * pull[:, None] * slope
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    vertices = points * (0.8 * radius - 7 * depth)[:, None]
    return cpm.Mesh(vertices + noise * rng.normal(size=vertices.shape), sphere.faces)
