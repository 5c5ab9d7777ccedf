"""Noisy writing on a roll whose turns are closer than the band is wide: with one band, and with sheets."""

from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import map_coordinates

from chunkcpm.diffusion import EdgeEnhancing
from chunkcpm.experiments.demo import Demo
from chunkcpm.experiments.procedural import Array
from chunkcpm.experiments.texture import textured
from chunkcpm.surfaces import Mesh, Points

H = 0.0125
_LENGTH, _WIDTH = 3.0, 2.0
# In pixels.
_INNER_RADIUS, _GAP, _LETTER_HEIGHT = 7.0, 1.5, 34
_NOISE = 0.15
_LINES = ("Colour stays", "on its own turn", "of the roll, and", "does not cross.")


@dataclass(frozen=True)
class Roll:
    """An Archimedean spiral about the x axis. Places on the paper are (along, up), from its corner."""

    along: Array
    profile: Array

    @classmethod
    def wound(cls, pixel: float) -> "Roll":
        along, rise = np.linspace(0, _LENGTH, round(2 * _LENGTH / pixel)), _GAP * pixel / (2 * np.pi)
        radius = np.sqrt((_INNER_RADIUS * pixel) ** 2 + 2 * rise * along)
        return cls(along, radius * np.array([np.sin(radius / rise), np.cos(radius / rise)]))

    def points(self, places: Array) -> Points:
        y, z = (np.interp(places[:, 0], self.along, coordinate) for coordinate in self.profile)
        return np.column_stack([places[:, 1], y, z])

    @property
    def corners(self) -> Array:
        return np.column_stack([np.repeat(self.along, 2), np.tile([0, _WIDTH], len(self.along))])

    def mesh(self) -> Mesh:
        faces = 2 * np.arange(len(self.along) - 1)[:, None] + [0, 2, 1, 1, 2, 3]
        return Mesh(self.points(self.corners), faces.reshape(-1, 3))

    def places(self, mesh: Mesh, points: Points) -> Array:
        faces, weights = mesh.locate(points)
        return (self.corners[mesh.faces[faces]] * weights[:, :, None]).sum(axis=1)


def run(demo: Demo) -> None:
    pixel = H * demo.coarseness
    roll, shape = Roll.wound(pixel), (round(_WIDTH / pixel), round(_LENGTH / pixel))
    rows, columns = np.indices(shape).reshape(2, -1) + 0.5
    places = np.column_stack([columns / shape[1], 1 - rows / shape[0]]) * (_LENGTH, _WIDTH)
    clean = (
        _writing(shape) if demo.pixels is None else _fitted(demo.pixels, places, pixel).reshape(*shape, -1)
    )
    noisy = clean + np.random.default_rng(0).normal(0, _NOISE, clean.shape)
    mesh, unrolled = roll.mesh(), {"Noisy": noisy}

    def painting(points: Points) -> Array:
        along, up = (roll.places(mesh, points) / (_LENGTH, _WIDTH)).T
        at = (1 - up) * shape[0] - 0.5, along * shape[1] - 0.5
        return np.column_stack([map_coordinates(each, at, order=1, mode="nearest") for each in noisy.T.mT])

    method = EdgeEnhancing(sigma=demo.time(1e-4), rho=demo.time(4e-4), lambda_rel=0.04)
    for title, label, sheets in (("One band", "one-band", False), ("Sheets", "sheets", True)):
        band = demo.band(mesh, sheets=sheets)
        u = demo.diffuse(band, band.sample(painting), method, label, time=demo.time(3e-4))
        unrolled[title] = band.evaluate(u, roll.points(places)).reshape(clean.shape).astype(float)
    demo.show(band, {"The roll": u}, 50, 20)
    demo.show_flat(unrolled, clean)
    demo.save_figure(columns=2)


def _writing(shape: tuple[int, int]) -> Array:
    """Dark on light, with shape (rows, columns, 1)."""
    page = Image.new("L", shape[::-1], 210)
    font, pen = ImageFont.load_default(_LETTER_HEIGHT), ImageDraw.Draw(page)
    for number, line in enumerate(_LINES):
        pen.text((4, 1.12 * _LETTER_HEIGHT * number), line, 50, font, stroke_width=1, stroke_fill=50)
    return np.asarray(page)[..., None] / 255


def _fitted(pixels: Array, places: Array, pixel: float) -> Array:
    def chart(at: Array) -> tuple[Array, Array]:
        return 2 * at[:, 0] / _LENGTH - 1, 2 * at[:, 1] / _WIDTH - 1

    return textured(pixels, chart, (_LENGTH, _WIDTH), pixel)(places)
