"""Trials of quality. Each yields its lines of results. PSNR is over the texels in use, unless it says."""

import json
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import distance_transform_edt, gaussian_filter
from scipy.spatial import KDTree

import chunkcpm as cpm
from benchmarks.repair import damage
from benchmarks.repair.damage import Random, levels
from benchmarks.repair.scans import FILES, Scan, psnr

_VALIDATE = """require("gltf-validator").validateBytes(require("fs").readFileSync(process.argv[1]))
.then(report => console.log(JSON.stringify(report.issues)))"""


def as_it_comes(scan: Scan, folder: Path, random: Random) -> Iterator[str]:
    result = Scan.read(cpm.repair_file(scan.path, folder / scan.path.name)[0]).image
    changed = (result != scan.image).any(axis=2)[scan.is_used].mean()
    yield f"{psnr(result[scan.is_used], scan.image[scan.is_used]):.1f} dB, {changed:.3%} of texels changed"
    yield f"mismatch {scan.mismatch(scan.image):.2f} levels before, {scan.mismatch(result):.2f} after"


def steps(scan: Scan, folder: Path, random: Random) -> Iterator[str]:
    for variation in (0.1, 0.0):
        damaged = damage.exposure_steps(scan, random, variation)
        results = {"damaged": damaged, "repaired": scan.repaired(damaged, folder)}
        results |= {} if variation else _stitched(scan, damaged)
        yield f"gains that vary by {variation:.0%}: " + ", ".join(
            f"{name} {psnr(image[scan.is_used], scan.image[scan.is_used], True):.1f} dB "
            f"(mismatch {scan.mismatch(image):.1f})"
            for name, image in results.items()
        )


def holes(scan: Scan, folder: Path, random: Random) -> Iterator[str]:
    """A scanner's padding repeats the edge of its chart, so OpenCV can read the lost colours from it.

    It is run with the padding whole, and with the padding of the holes lost too. chunkcpm reads no padding.
    """
    masks = {"scratches": damage.scratches(scan, random, 150), "blots": damage.blots(scan, random, 200)}
    depths, nearest = distance_transform_edt(~scan.is_used, return_indices=True)
    for name, mask in masks.items():
        damaged, truth = scan.image * ~mask[..., None], scan.image[mask]
        Image.fromarray(mask).save(folder / "mask.png")
        ours = psnr(scan.repaired(damaged, folder, only="holes", fill=folder / "mask.png")[mask], truth)
        whole, lost = (
            max(
                psnr(cv2.inpaint(damaged, flags.astype(np.uint8), 3, way)[mask], truth)
                for way in (cv2.INPAINT_NS, cv2.INPAINT_TELEA)
            )
            for flags in (mask, mask[tuple(nearest)] & (depths < 16))
        )
        yield (
            f"{name}, in {mask.sum():,} texels: {ours:.1f} dB, OpenCV {whole:.1f} ({ours - whole:+.1f}), "
            f"and without the holes' padding {lost:.1f} ({ours - lost:+.1f})"
        )


def unseen(scan: Scan, folder: Path, random: Random) -> Iterator[str]:
    damaged, is_moved = damage.unseen(scan, random, 0.05)
    cpm.repair_file(damaged.write_glb(folder / "damaged.glb"), folder / "repaired.glb", only="holes")
    result = Scan.read(folder / "repaired.glb")
    areas = (
        np.linalg.norm(np.cross(*(scan.corners[:, 1:] - scan.corners[:, :1]).swapaxes(0, 1)), axis=1)
        * is_moved
    )
    faces, weights = (
        random.choice(len(areas), 50_000, p=areas / areas.sum()),
        random.dirichlet((1, 1, 1), 50_000),
    )
    seen, points = np.flatnonzero(~is_moved), np.einsum("nc,ncx->nx", weights, scan.corners[faces])
    nearest = seen[KDTree(scan.corners[seen].mean(axis=1)).query(points)[1]]
    truth = scan.shown(faces, weights)
    ours = psnr(result.shown(faces, weights), truth)
    plain = psnr(scan.shown(nearest, np.full_like(weights, 1 / 3)), truth)
    others = np.abs(result.uv - damaged.uv)[~is_moved].max(axis=(1, 2)) > 1e-6
    yield f"{ours:.1f} dB, nearest seen face {plain:.1f} ({ours - plain:+.1f}); {others.sum()} others moved"
    yield f"Khronos validator: {_validated(folder / 'repaired.glb')}"


def specks(scan: Scan, folder: Path, random: Random) -> Iterator[str]:
    is_used, truth = scan.is_used, scan.image[scan.is_used]
    for spoil in (damage.impulses, damage.dark_dots):
        damaged = spoil(scan.image, is_used, random)
        ours = psnr(scan.repaired(damaged, folder, only="specks")[is_used], truth)
        flat = max(psnr(cv2.medianBlur(damaged, size)[is_used], truth) for size in (3, 5, 7))
        before = psnr(damaged[is_used], truth)
        yield f"{spoil.__name__}: {before:.1f} dB to {ours:.1f}, best median {flat:.1f} ({ours - flat:+.1f})"


def sharpen(scan: Scan, folder: Path, random: Random) -> Iterator[str]:
    """A halo is a texel that lies more than 5 levels beyond the range that the true picture has nearby."""
    x, y = np.rint(scan.seam_texels.reshape(-1, 2)).astype(int).T % np.array(scan.image.shape[1::-1])[:, None]
    is_far, truth = np.ones(scan.is_used.shape, bool), scan.image[scan.is_used]
    is_far[y, x] = False
    is_near = (distance_transform_edt(is_far) <= 3)[scan.is_used]
    low, high = (way(scan.image, np.ones((9, 9), np.uint8))[scan.is_used] for way in (cv2.erode, cv2.dilate))

    def judged(result: np.ndarray) -> str:
        halos = (np.abs(result - result.clip(low, high).astype(np.int16)).max(axis=1) > 5).mean()
        near = psnr(result[is_near], truth[is_near])
        return f"{psnr(result, truth):.1f} dB, {near:.1f} near seams, halos {halos:.3%}"

    for blur in (damage.blurred, damage.blurred_on_surface):
        damaged, masks = blur(scan, 1.5), []
        own = damaged[scan.is_used].astype(np.float32)
        for deviation in (0.6, 0.8, 1.0, 1.5, 2.0):
            detail = own - cv2.GaussianBlur(damaged.astype(np.float32), (0, 0), deviation)[scan.is_used]
            amount = ((truth - own) * detail).sum(dtype=float) / (detail * detail).sum(dtype=float)
            masks.append(levels(own + amount * detail))
        ours = scan.repaired(damaged, folder, only="holes", sharpen=1)[scan.is_used]
        flat = max(masks, key=lambda result: psnr(result, truth))
        yield f"{blur.__name__}: {judged(ours)}; best unsharp mask {judged(flat)}"


def other_commands(scan: Scan, folder: Path, random: Random) -> Iterator[str]:
    """Measure the seams after the other commands, on a grid of three texels."""
    h = 3 * float(np.median(scan.texel_sizes[scan.owners[scan.is_used]]))
    commands = {
        "filter": lambda output: cpm.filter_file(scan.path, output, "gaussian", h=h, steps=2),
        "denoise": lambda output: cpm.denoise_file(scan.path, output, h=h),
    }
    for name, command in commands.items():
        result = np.array(Image.open(command(folder / f"{name}.png")[0]).convert("RGB"))
        yield f"mismatch {scan.mismatch(scan.image):.2f} before {name}, {scan.mismatch(result):.2f} after"


def clean(data: Path, folder: Path, random: Random) -> Iterator[str]:
    pictures = {f"print of {size} pixels": _print(size) for size in (9, 14, 22)}
    pictures |= {f"stars of deviation {size}": _stars(size, random) for size in (0, 0.7)}
    for name in ("fingerprint_nist.png", "starry_night.jpg", "jupiter.jpg"):
        pictures[name] = np.array(Image.open(data / "images" / name))
    sheet = Scan(np.empty(0), np.empty(0), np.empty(0), folder / "sheet.obj")
    sheet.path.write_text(
        "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nvt 0 0\nvt 1 0\nvt 1 1\nvt 0 1\nf 1/1 2/2 3/3 4/4\n"
    )
    room = Scan.read(data / FILES["room"])
    for name, scan, picture in [
        *((name, sheet, each) for name, each in pictures.items()),
        ("room", room, room.image),
    ]:
        is_changed = np.atleast_3d(scan.repaired(picture, folder) != picture).any(axis=2)
        yield f"{name}: {is_changed.mean():.3%} of the texels changed"


def _print(size: int) -> np.ndarray:
    page = Image.new("RGB", (600, 600), (235, 230, 220))
    words = "In a fine print, i.e. this; its dots: 3.14, Mr. J. Finch is in a jiffy. Wait... "
    for line, top in enumerate(range(0, 600, size + 4)):
        ImageDraw.Draw(page).text(
            (2, top), (3 * words)[5 * line % 70 :], (15, 15, 15), ImageFont.load_default(size)
        )
    return np.array(page)


def _stars(deviation: float, random: Random) -> np.ndarray:
    sky = np.zeros((600, 600, 3))
    sky[tuple(random.integers(0, 600, (2, 900)))] = random.uniform(0.3, 1, (900, 1)) * random.uniform(
        0.8, 1, (900, 3)
    )
    sky = gaussian_filter(sky, (deviation, deviation, 0))
    return levels(12 + 240 * sky / sky.max() + random.normal(0, 1.5, sky.shape))


def _stitched(scan: Scan, image: np.ndarray) -> dict[str, np.ndarray]:
    """Stitch with `lagrange.texproc`, in another process: it is optional, and ends on some meshes."""
    with tempfile.TemporaryDirectory() as folder:
        command = scan.for_texproc(image, Path(folder))
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=120)
        except subprocess.TimeoutExpired as expired:
            print(f"lagrange.texproc did not end in {expired.timeout:.0f} s")
            return {}
        if done.returncode:
            print(
                "lagrange.texproc did not run:", (done.stderr.strip().splitlines() or [done.returncode])[-1]
            )
            return {}
        return {"lagrange": np.array(Image.open(Path(folder, "out.png")))}


def _validated(path: Path) -> str:
    """This needs Node.js, with the package gltf-validator on NODE_PATH."""
    done = shutil.which("node") and subprocess.run(
        ["node", "-e", _VALIDATE, path], capture_output=True, check=False
    )
    if not done or done.returncode:
        return "not run"
    issues = json.loads(done.stdout)
    return f"{issues['numErrors']} errors, {issues['numWarnings']} warnings"
