"""A textured scan as trimesh reads it, so that results are judged by other code than made them."""

import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import trimesh
from PIL import Image
from scipy.ndimage import map_coordinates
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import chunkcpm as cpm

FILES = {"room": "room/poly.glb", "meshroom": "meshroom/texturedMesh.obj", "head": "head/head.obj"}
Image.MAX_IMAGE_PIXELS = None


@dataclass
class Scan:
    corners: np.ndarray
    """Shape (faces, 3, 3)."""
    uv: np.ndarray
    image: np.ndarray
    path: Path | None = None

    @classmethod
    def read(cls, path: Path) -> "Scan":
        (mesh,) = trimesh.load_scene(path, process=False).dump()
        material = mesh.visual.material
        image = getattr(material, "baseColorTexture", None) or material.image
        return cls(
            mesh.vertices[mesh.faces], mesh.visual.uv[mesh.faces], np.array(image.convert("RGB")), path
        )

    def write_glb(self, path: Path) -> Path:
        rows, faces = np.unique(
            np.dstack([self.corners, self.uv]).reshape(-1, 5), axis=0, return_inverse=True
        )
        material = trimesh.visual.material.PBRMaterial(baseColorTexture=Image.fromarray(self.image))
        visual = trimesh.visual.TextureVisuals(rows[:, 3:], material)
        trimesh.Trimesh(rows[:, :3], faces.reshape(-1, 3), visual=visual, process=False).export(path)
        return path

    def repaired(self, image: np.ndarray, folder: Path, **options: object) -> np.ndarray:
        """Repair the scan with another texture, which is kept free of JPEG's losses."""
        Image.fromarray(image).save(folder / "damaged.png", compress_level=1)
        cpm.repair_file(self.path, folder / "repaired.png", texture=folder / "damaged.png", **options)
        return np.array(Image.open(folder / "repaired.png"))

    def for_texproc(self, image: np.ndarray, folder: Path, *time: float) -> list[str]:
        """Write what benchmarks/texproc.py reads, and spell the command that runs it."""
        np.savez(folder / "in.npz", corners=self.corners, uv=self.uv)
        Image.fromarray(image).save(folder / "in.png", compress_level=1)
        return [
            sys.executable,
            "-P",
            str(Path(__file__).parents[1] / "texproc.py"),
            *map(str, (folder, *time)),
        ]

    @cached_property
    def texels(self) -> np.ndarray:
        """The corners' x and y, where a texel's centre is whole."""
        height, width = self.image.shape[:2]
        return self.uv * [width, -height] + [-0.5, height - 0.5]

    @cached_property
    def owners(self) -> np.ndarray:
        """The face that covers each texel's centre, or -1."""
        owners = np.full(self.image.shape[:2], -1, np.int32)
        lows = np.ceil(self.texels.min(axis=1)).astype(int).clip(0)
        highs = np.minimum(self.texels.max(axis=1).astype(int) + 1, owners.shape[::-1])
        for face, ((left, top), (right, bottom)) in enumerate(zip(lows, highs, strict=True)):
            y, x = np.ogrid[top:bottom, left:right]
            (ax, ay), (bx, by), (cx, cy) = ((u - x, v - y) for u, v in self.texels[face])
            a, b, c = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
            owners[top:bottom, left:right][(a * b > 0) & (a * c > 0)] = face
        return owners

    @property
    def is_used(self) -> np.ndarray:
        return self.owners >= 0

    @cached_property
    def points(self) -> np.ndarray:
        """Where the texels in use lie."""
        y, x = np.nonzero(self.is_used)
        sides = self.texels[:, 1:] - self.texels[:, :1]
        to_space = np.linalg.pinv(sides) @ (self.corners[:, 1:] - self.corners[:, :1])
        faces = self.owners[y, x]
        offsets = np.column_stack([x, y]) - self.texels[faces, 0]
        return self.corners[faces, 0] + np.einsum("ni,nij->nj", offsets, to_space[faces])

    @cached_property
    def texel_sizes(self) -> np.ndarray:
        """Of each face."""
        (a, b), (c, d) = ((each[:, 1:] - each[:, :1]).swapaxes(0, 1) for each in (self.corners, self.texels))
        areas = np.abs(c[:, 0] * d[:, 1] - c[:, 1] * d[:, 0])
        return np.sqrt(np.linalg.norm(np.cross(a, b), axis=1) / areas.clip(1e-9))

    @cached_property
    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """The two faces at each edge, and the texels of its two ends in both."""
        places = np.unique(self.corners.reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 3)
        ends = np.stack([places, np.roll(places, -1, axis=1)], axis=2).reshape(-1, 2)
        texels = np.stack([self.texels, np.roll(self.texels, -1, axis=1)], axis=2).reshape(-1, 2, 2)
        texels = np.where((ends[:, 0] > ends[:, 1])[:, None, None], texels[:, ::-1], texels)
        keys = ends.min(axis=1) * places.size + ends.max(axis=1)
        order = np.argsort(keys)
        firsts = np.flatnonzero(np.diff(keys[order]) == 0)
        pairs = np.stack([order[firsts], order[firsts + 1]])
        return pairs // 3, texels[pairs]

    @property
    def is_seam(self) -> np.ndarray:
        return np.abs(self.edges[1][0] - self.edges[1][1]).max(axis=(1, 2)) > 1e-3

    @cached_property
    def charts(self) -> np.ndarray:
        """Of each face."""
        pairs = self.edges[0][:, ~self.is_seam]
        return connected_components(coo_array((np.ones(pairs.shape[1]), pairs), (len(self.uv),) * 2))[1]

    @cached_property
    def seam_texels(self) -> np.ndarray:
        """Shape (2, n, 2): points a third of a texel apart along the seams, on both banks."""
        ends = self.edges[1][:, self.is_seam]
        counts = np.ceil(3 * np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2).max(axis=0)).astype(int)
        ends, shares = np.repeat(ends, counts, axis=1), np.random.default_rng(0).random((counts.sum(), 1))
        return ends[:, :, 0] + shares * (ends[:, :, 1] - ends[:, :, 0])

    def mismatch(self, image: np.ndarray) -> float:
        """The mean difference of bilinear colours across the seams, in levels."""
        return float(np.abs(np.subtract(*(bilinear(image, bank) for bank in self.seam_texels))).mean())

    def shown(self, faces: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return bilinear(self.image, np.einsum("nc,ncx->nx", weights, self.texels[faces]))


def bilinear(image: np.ndarray, texels: np.ndarray) -> np.ndarray:
    bands = np.moveaxis(image, 2, 0)
    return np.column_stack([map_coordinates(band, texels.T[::-1], float, 1, "grid-wrap") for band in bands])


def psnr(result: np.ndarray, truth: np.ndarray, less_gain: bool = False) -> float:
    result, truth = result.astype(np.float32), truth.astype(np.float32)
    if less_gain:
        result *= (result * truth).sum(dtype=float) / (result * result).sum(dtype=float)
    error = np.mean((result - truth) ** 2, dtype=float)
    return float(10 * np.log10(255**2 / error)) if error else np.inf
