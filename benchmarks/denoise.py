"""PSNR of `denoise` with no option, beside OpenCV's non-local means on the flat texture.

    python -m benchmarks.denoise DATA pairs head white camera

DATA is the folder of scans and photographs. It needs the extra "benchmark". PSNR is over the texels in use.
Non-local means comes in two forms, on RGB and on Lab, and each is tuned on blocks of the true picture.
"""

import argparse
import io
import itertools
import logging
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import trimesh
from PIL import Image, ImageDraw
from scipy import ndimage

import chunkcpm as cpm
from benchmarks import patterns
from benchmarks.commands import chunkcpm, cost_of

Pixels = np.ndarray
"""Eight bits, shape (height, width, 3)."""

PART = 512
CASES = Path(__file__).parents[1] / "tests" / "data" / "cases"
SUBJECTS = {
    "head": ("head/Map-COL.jpg", "head/head.obj", (128, 256)),
    "spot": ("spot/spot_texture.png", "spot/spot_triangulated.obj", (32, 160)),
    "banana": ("banana/texture_map.png", "banana/textured_simple_reoriented.obj", (540, 2360)),
    "jupiter": ("images/jupiter.jpg", None, ()),
    "rosewood": ("images/rosewood_veneer1_diff_1k.jpg", None, ()),
}
"""The picture, its mesh, and the top left texel of the part that stands for it without --whole."""


def load(path: Path, reduction: int = 1) -> Pixels:
    return np.asarray(Image.open(path).convert("RGB").reduce(reduction))


def psnr(picture: Pixels, clean: Pixels, where: Any = ...) -> float:
    error = np.mean((picture[where] / 255 - clean[where] / 255) ** 2)
    return -10 * np.log10(error) if error else np.inf


def with_white_noise(clean: Pixels, deviation: float) -> Pixels:
    noise = np.random.default_rng(0).normal(0, 255 * deviation, clean.shape)
    return (clean + noise).round().clip(0, 255).astype(np.uint8)


def with_camera_noise(clean: Pixels, deviation: float) -> Pixels:
    """Blurred by 0.75 pixels, of that deviation at mid-grey and a third at black, as JPEG of quality 80."""
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=clean.shape), (0.75, 0.75, 0))
    noise *= 255 * deviation / noise.std() * np.sqrt(1 / 9 + 16 / 9 * (clean / 255))
    return as_jpeg((clean + noise).round().clip(0, 255).astype(np.uint8), 80)


def as_jpeg(picture: Pixels, quality: int) -> Pixels:
    Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.asarray(Image.open(file))


def non_local_means(noisy: Pixels, clean: Pixels, in_use: np.ndarray) -> dict[str, Pixels]:
    def on_rgb(picture: Pixels, h: float, _: float, patch: int) -> Pixels:
        return cv2.fastNlMeansDenoising(picture, None, h, patch, 21)

    def on_lab(picture: Pixels, h: float, chroma: float, patch: int) -> Pixels:
        return cv2.fastNlMeansDenoisingColored(picture[..., ::-1].copy(), None, h, chroma, patch, 21)[
            ..., ::-1
        ]

    corners = np.argwhere(ndimage.maximum_filter(in_use, 8)[32:-31:64, 32:-31:64]) * 64
    corners = corners[np.linspace(0, len(corners) - 1, min(16, len(corners))).astype(int)]
    sample, truth, counted = (
        np.hstack([whole[y : y + 64, x : x + 64] for y, x in corners]) for whole in (noisy, clean, in_use)
    )
    start = 0.7 * float(np.std(sample[counted] - truth[counted].astype(float)))

    def tuned(form: Callable[..., Pixels], moves: list[tuple[float, float, int]]) -> Pixels:
        best = (start, start, 5)
        score = psnr(form(sample, *best), truth, counted)
        for luma, chroma, wider in moves:
            while (trial := (best[0] * luma, best[1] * chroma, best[2] + wider))[2] >= 3:
                if (found := psnr(form(sample, *trial), truth, counted)) <= score:
                    break
                best, score = trial, found
        return form(noisy, *best)

    def steps(factor: float) -> list[tuple[float, float, int]]:
        return [(factor, 1, 0), (1 / factor, 1, 0)]

    patches, chromas = [(1, 1, -2), (1, 1, 2)], [(1, 1.3, 0), (1, 1 / 1.3, 0)]
    return {
        "NLM, RGB": tuned(on_rgb, [*steps(1.3), *patches, *steps(1.1)]),
        "NLM, Lab": tuned(on_lab, [*steps(1.3), *chromas, *patches, *steps(1.1)]),
    }


def write_obj(path: Path, corners: np.ndarray, uv: np.ndarray) -> Path:
    """Both arrays have a row for each triangle, and in it one for each corner."""
    lines = [f"v {x:.8g} {y:.8g} {z:.8g}" for x, y, z in corners.reshape(-1, 3)]
    lines += [f"vt {u:.8g} {v:.8g}" for u, v in uv.reshape(-1, 2)]
    lines += ["f " + " ".join(f"{n}/{n}" for n in range(3 * f + 1, 3 * f + 4)) for f in range(len(uv))]
    path.write_text("\n".join(lines) + "\n")
    return path


@dataclass
class Subject:
    name: str
    clean: Pixels
    mesh: Path | None
    """None for a panorama."""
    folder: Path
    has_peers: bool = True

    @cached_property
    def triangles(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners in space, and in UV."""
        mesh = trimesh.load_mesh(self.mesh, process=False)
        return mesh.vertices[mesh.faces], mesh.visual.uv[mesh.faces]

    @cached_property
    def in_use(self) -> np.ndarray:
        height, width = self.clean.shape[:2]
        mask = Image.new("1", (width, height), self.mesh is None)
        for corners in (self.triangles[1] * [1, -1] + [0, 1]) * (width, height) - 0.5 if self.mesh else ():
            ImageDraw.Draw(mask).polygon(corners.round().ravel().tolist(), fill=1)
        return np.asarray(mask)

    def part(self, left: int, top: int) -> "Subject":
        """A square of the texture, and the triangles that lie within it."""
        (corners, uv), side = self.triangles, len(self.clean)
        uv = (uv * side - [left, side - top - PART]) / PART
        is_inside = ((uv >= 0) & (uv <= 1)).all(axis=(1, 2))
        mesh = write_obj(self.folder / "part.obj", corners[is_inside], uv[is_inside])
        return replace(self, clean=self.clean[top : top + PART, left : left + PART], mesh=mesh)

    def arguments(self, picture: Pixels) -> tuple[Path, Path, dict[str, Any]]:
        Image.fromarray(picture).save(image := self.folder / "in.png", compress_level=1)
        if self.mesh is None:
            return image, self.folder / "out" / "x.png", {"surface": "sphere"}
        return self.mesh, self.folder / "out" / "x.obj", {"texture": image}

    def denoised(self, picture: Pixels, **options: Any) -> Pixels:
        input, output, reading = self.arguments(picture)
        written = cpm.denoise_file(input, output, **reading, **options)
        return load(next(path for path in written if path.suffix == ".png"))

    def compare(self, label: str, noisy: Pixels, **regions: np.ndarray) -> dict[str, float]:
        results = {
            "noisy": noisy,
            **(non_local_means(noisy, self.clean, self.in_use) if self.has_peers else {}),
        }
        results["denoise"] = self.denoised(noisy)
        for region, where in (regions | {"all": self.in_use}).items():
            scores = {name: psnr(picture, self.clean, where) for name, picture in results.items()}
            report(f"{self.name}, {label}, {region}", scores)
        return scores


def report(label: str, scores: dict[str, float]) -> None:
    print(f"{label:44}" + "".join(f"  {name} {score:6.2f}" for name, score in scores.items()), flush=True)


class Benchmark:
    def __init__(self, asked: argparse.Namespace, folder: Path) -> None:
        self.data, self.names, self.whole, self.folder = asked.data, asked.subjects, asked.whole, folder
        self.has_peers, self.beside = not asked.alone, asked.beside

    def subject(self, name: str, whole: bool = False) -> Subject:
        """A name that is not among the subjects is the path of a photograph."""
        picture, mesh, corner = SUBJECTS.get(name) or (Path(name).resolve(), None, ())
        name = Path(name).stem
        whole = whole or self.whole
        subject = Subject(
            name, load(self.data / picture), mesh and self.data / mesh, self.folder / name, self.has_peers
        )
        subject.folder.mkdir(exist_ok=True)
        if name == "jupiter":
            return subject if whole else replace(subject, clean=load(self.data / picture, 4))
        if mesh is None:  # Bent into half a pipe.
            across = np.arange(64)[:, None, None] + [[0, 1, 1], [0, 1, 0]]
            u, v = np.broadcast_arrays(across / 64, [[0, 0, 1], [0, 1, 1]])
            corners = np.stack([np.cos(np.pi * u) / np.pi, np.sin(np.pi * u) / np.pi, v], axis=-1)
            subject.mesh = write_obj(
                subject.folder / "pipe.obj", corners, np.stack([u, v], -1).reshape(-1, 3, 2)
            )
            top, left = np.maximum(np.subtract(subject.clean.shape[:2], 384) // 16 * 8, 0)
            return subject if whole else replace(subject, clean=subject.clean[top:, left:][:384, :384])
        return subject if whole else subject.part(*corner)

    def subjects(self) -> Iterator[Subject]:
        return map(self.subject, self.names)

    def pairs(self) -> None:
        """Real photographs, each with a clean one of the same scene, on half a pipe."""
        rows = [replace(pair, has_peers=True).compare("real", noisy) for pair, noisy in self._pairs()]
        noisy, peer, own = np.array(
            [(r["noisy"], max(r["NLM, RGB"], r["NLM, Lab"]), r["denoise"]) for r in rows]
        ).T
        shares = (own - noisy) / (peer - noisy)
        report(
            "pairs",
            {"noisy": noisy.mean(), "NLM": peer.mean(), "denoise": own.mean(), "least share": shares.min()},
        )

    def resaved(self) -> None:
        """The same photographs, cropped off their blocks and saved again as JPEG of quality 75."""
        rows = [
            replace(pair, clean=pair.clean[3:, 5:]).compare("resaved", as_jpeg(noisy[3:, 5:], 75))
            for pair, noisy in self._pairs()
        ]
        gains = [row["denoise"] - row["noisy"] for row in rows]
        report("resaved", {"mean gain": np.mean(gains), "least gain": min(gains)})

    def _pairs(self) -> Iterator[tuple[Subject, Pixels]]:
        for path in sorted(self.data.glob("camera-noise/*_clean.png")):
            yield (
                self.subject(str(path), whole=True),
                load(path.with_name(path.name.replace("clean", "noisy"))),
            )

    def patterns(self) -> None:
        """Ribs, weaves, print and stars, with other seeds than the tests have."""
        for pattern, is_grey in itertools.product(patterns.PATTERNS, (True, False)):
            kept = [patterns.kept(pattern, is_grey, seed, self.folder) for seed in range(100, 125)]
            levels = enumerate((0.005, 0.01, 0.02, 0.05, 0.1), 100)
            gains = [patterns.gained(pattern, is_grey, seed, level, self.folder) for seed, level in levels]
            scores = {"clean, least": min(kept), "changed": sum(score < 199 for score in kept)}
            scores |= {"least gain": min(gains), "mean gain": np.mean(gains)}
            report(f"{pattern.__name__}, {'grey' if is_grey else 'coloured'}", scores)

    def drill(self) -> None:
        """The saturation that is left of a scan's vivid vertex colours."""
        cpm.denoise_file(path := self.data / "drill/obj_000008.ply", output := self.folder / "drill.ply")
        before, after = (
            trimesh.load_mesh(file, process=False).visual.vertex_colors[:, :3] / 255
            for file in (path, output)
        )
        saturations = [
            np.ptp(colours, axis=1) / colours.max(axis=1).clip(1e-9) for colours in (before, after)
        ]
        is_vivid = (saturations[0] > 0.5) & (before.max(axis=1) > 0.2)
        report("drill", {"kept, %": 100 * saturations[1][is_vivid].mean() / saturations[0][is_vivid].mean()})

    def columns(self) -> None:
        """Measurements in five units on the cortex, together and each alone."""
        cortex = self._cortex()
        x, y, z = cortex[0].T
        clean = np.c_[2.5 + np.sin(x / 9), 1e3 + 300 * np.sin(y / 14), 1e-6 * (z > 20), np.cos(z / 6), x * y]
        noisy = clean + np.random.default_rng(0).normal(size=clean.shape) * [0.2, 100, 2e-7, 0.05, 300]
        alone = np.column_stack([cpm.denoise_values(cortex, column) for column in noisy.T])
        for count in (2, 3, 5):
            together = cpm.denoise_values(cortex, noisy[:, :count])
            errors = [(each[:, :count] - clean[:, :count]).std(axis=0) for each in (noisy, alone, together)]
            gains, behind = 20 * np.log10(errors[0] / errors[2]), 20 * np.log10(errors[2] / errors[1])
            report(f"{count} columns", {"least gain": gains.min(), "most behind alone": behind.max()})

    def frames(self) -> None:
        """300 frames of noise on the cortex, in 2 GiB."""
        np.save(
            frames := self.folder / "frames.npy",
            np.random.default_rng(0).normal(size=(len(self._cortex()[0]), 300)).astype("f4"),
        )
        arguments = (
            self.data / "cortex/pial_left.gii",
            self.folder / "out.npy",
            "--data",
            frames,
            "--memory=2GiB",
        )
        cost = cost_of(chunkcpm("denoise", *arguments))
        print(f"300 frames: {cost}; a deviation of {np.load(arguments[1]).std():.2f} is left", flush=True)

    def _cortex(self) -> tuple[np.ndarray, np.ndarray]:
        import nibabel

        return nibabel.load(self.data / "cortex/pial_left.gii").agg_data()

    def head(self) -> None:
        head = self.subject("head", whole=True)
        rim = head.in_use & (ndimage.distance_transform_edt(head.in_use) <= 3)
        head.compare("whole, white 0.05", with_white_noise(head.clean, 0.05), seams=rim)

    def white(self) -> None:
        self._table("white", with_white_noise, (0.02, 0.05, 0.1))

    def camera(self) -> None:
        self._table("camera", with_camera_noise, (0.02, 0.05))

    def clean(self) -> None:
        for each in self.subjects():
            report(
                f"{each.name}, clean", {"denoise": psnr(each.denoised(each.clean), each.clean, each.in_use)}
            )

    def coarse(self) -> None:
        for each in self.subjects():
            extent = np.pi if each.mesh is None else float(np.ptp(each.triangles[0], axis=(0, 1)).max())
            for deviation in (0, 0.02):
                noisy = with_white_noise(each.clean, deviation)
                pictures = {f"h = size/{n}": each.denoised(noisy, h=extent / n) for n in (150, 50, 10)}
                scores = {
                    k: psnr(v, each.clean, each.in_use) for k, v in ({"noisy": noisy} | pictures).items()
                }
                report(f"{each.name}, white {deviation}", scores)

    def seams(self) -> None:
        """A scanner leaves the unused texels blank."""
        spot = self.subject("spot", whole=True)
        noisy = with_white_noise(spot.clean, 0.05) * ndimage.binary_dilation(spot.in_use)[..., None]
        rim = spot.in_use & (ndimage.distance_transform_edt(spot.in_use) <= 3)
        spot.compare("whole, white 0.05", noisy, seams=rim)

    def triangles(self) -> None:
        """The head, baked into an atlas with a chart of 5 by 5 texels for each triangle, in no order."""
        head, leg, cell = self.subject("head"), 5, 8
        corners, uv = head.triangles
        across = int(np.ceil(np.sqrt(len(uv))))
        cells = np.random.default_rng(0).permutation(across**2)
        y, x = np.indices((across * cell, across * cell))
        a, b = ((x % cell - 0.75) / leg).clip(0, 1), ((y % cell - 0.75) / leg).clip(0, 1)
        weights = np.stack([(1 - a - b).clip(0), a, b], axis=-1) / np.maximum(a + b, 1)[..., None]
        owners = np.argsort(cells)[y // cell * across + x // cell] % len(uv)
        source = (np.einsum("yxc,yxcd->dyx", weights, uv[owners]).T * [1, -1] + [0, 1]).T * len(
            head.clean
        ) - 0.5
        bands = [
            ndimage.map_coordinates(band, source[::-1], order=1) for band in np.moveaxis(head.clean, 2, 0)
        ]
        origins = np.column_stack(np.divmod(cells[: len(uv)], across)[::-1]) * cell + 1.25
        placed = (origins[:, None] + [[0, 0], [leg, 0], [0, leg]]) / (across * cell) * [1, -1] + [0, 1]
        atlas = Subject(
            "triangles",
            np.dstack(bands),
            write_obj(self.folder / "t.obj", corners, placed),
            self.folder,
            self.has_peers,
        )
        # Texels whose centres lie within a triangle; the others only pad it.
        atlas.in_use = (
            (a > 0) & (b > 0) & (a + b < 1) & (np.argsort(cells)[y // cell * across + x // cell] < len(uv))
        )
        atlas.compare("white 0.05", with_white_noise(atlas.clean, 0.05))

    def vertices(self) -> None:
        """The head, subdivided twice, against the best number of means over each vertex's neighbours."""
        head = self.subject("head")
        mesh = trimesh.load_mesh(head.mesh, process=False)
        both, faces = np.column_stack([mesh.vertices, mesh.visual.uv]), mesh.faces
        for _ in range(2):
            both, faces = trimesh.remesh.subdivide(both, faces)
        _, firsts, places = np.unique(both[:, :3].round(6), axis=0, return_index=True, return_inverse=True)
        x, y = ((both[firsts, 3:] * [1, -1] + [0, 1]) * len(head.clean)).astype(int).T
        clean = head.clean[y % len(head.clean), x % len(head.clean)]
        noisy = with_white_noise(clean, 0.05)
        fine = trimesh.Trimesh(both[firsts, :3], places[faces], vertex_colors=noisy, process=False)
        fine.export(self.folder / "v.ply")
        cpm.denoise_file(self.folder / "v.ply", output := self.folder / "out" / "v.ply")
        denoised = trimesh.load_mesh(output, process=False).visual.vertex_colors[:, :3]
        mean, smoothed, scores = trimesh.smoothing.laplacian_calculation(fine), noisy.astype(float), []
        for _ in range(20):
            smoothed = (smoothed + mean @ smoothed) / 2
            scores.append(psnr(smoothed, clean))
        report(
            "vertices",
            {"noisy": psnr(noisy, clean), "smoothed": max(scores), "denoise": psnr(denoised, clean)},
        )

    def ground(self) -> None:
        for case, square in (("control", 32), ("coarse_ground", 32), ("fine_detail", 8)):
            scan, output = CASES / case / "scan.obj", self.folder / case / "scan.obj"
            is_light = (np.indices((128, 128)) // square).sum(axis=0)[..., None] % 2 == 0
            clean = 255 * np.where(is_light, (0.75, 0.6, 0.4), (0.25, 0.35, 0.5))
            seconds = cost_of(chunkcpm("denoise", scan, output)).seconds
            result = next(image for image in map(load, output.parent.glob("*.png")) if len(image) == 128)
            noisy = load(scan.with_name("tex.png"))
            report(
                case, {"noisy": psnr(noisy, clean), "denoise": psnr(result, clean), "CPU seconds": seconds}
            )

    def time(self) -> None:
        """The whole head, beside another checkout if one is named."""
        head = self.subject("head", whole=True)
        input, output, reading = head.arguments(with_white_noise(head.clean, 0.05))
        command = chunkcpm("denoise", input, output, "--texture", reading["texture"])
        seconds = {"here": cost_of(command, 2).seconds}
        if self.beside:
            seconds["beside"] = cost_of(command, 2, self.beside).seconds
            seconds["ratio"] = seconds["beside"] / seconds["here"]
        report("head, CPU seconds", seconds)

    def _table(self, kind: str, with_noise: Callable[..., Pixels], deviations: tuple[float, ...]) -> None:
        rows = [
            each.compare(f"{kind} {deviation}", with_noise(each.clean, deviation))
            for each in self.subjects()
            for deviation in deviations
        ]
        for peer in ("NLM, RGB", "NLM, Lab") if self.has_peers else ():
            leads = [row["denoise"] - row[peer] for row in rows]
            report(f"{kind}: the lead over {peer}", {"mean": np.mean(leads), "least": min(leads)})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "data", type=lambda name: Path(name).resolve(), help="the folder of scans and photographs"
    )
    tables = [name for name in vars(Benchmark) if not name.startswith(("_", "subject"))]
    parser.add_argument("tables", nargs="+", choices=tables)
    parser.add_argument("--subjects", nargs="+", default=list(SUBJECTS), help="their names, or photographs")
    parser.add_argument("--whole", action="store_true", help="whole pictures, in place of a part of each")
    parser.add_argument("--alone", action="store_true", help="leave out non-local means, but for the pairs")
    parser.add_argument(
        "--beside", type=lambda name: Path(name).resolve(), help="another checkout, to time as well"
    )
    asked = parser.parse_args()
    logging.getLogger("chunkcpm").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as name:
        for table in asked.tables:
            getattr(Benchmark(asked, Path(name)), table)()
