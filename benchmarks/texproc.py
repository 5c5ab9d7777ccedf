"""Run `lagrange.texproc`, of the package adobe-lagrange, on a folder's in.npz and in.png, and write out.png.

    python benchmarks/texproc.py FOLDER [TIME]

With a heat time it smooths, by one implicit step of that length. Without one it stitches.
It refuses faces that are mirrored in the atlas, so it gets only those that are wound as most are.
"""

import sys
from pathlib import Path

import lagrange
import numpy as np
from PIL import Image


def main(folder: Path, time: float | None = None) -> None:
    scan, mesh = np.load(folder / "in.npz"), lagrange.SurfaceMesh()
    image = np.asarray(Image.open(folder / "in.png"), np.float32) / 255
    corners, uv = scan["corners"], scan["uv"]
    areas = np.linalg.det(uv[:, 1:] - uv[:, :1])
    way = 1 if np.median(areas) > 0 else -1
    corners, uv = (each[way * areas > 0, ::way] for each in (corners, uv))
    (height, width), side = image.shape[:2], max(image.shape[:2])
    image = np.pad(image, ((side - height, 0), (0, side - width), (0, 0)))  # It takes only squares.
    (vertices, faces), (uv, uv_faces) = (
        np.unique(each.reshape(-1, each.shape[2]), axis=0, return_inverse=True)
        for each in (corners, uv * [width / side, height / side])
    )
    mesh.add_vertices(vertices)
    mesh.add_triangles(faces.reshape(-1, 3).astype(np.uint32))
    mesh.create_attribute(
        "uv",
        element=lagrange.AttributeElement.Indexed,
        usage=lagrange.AttributeUsage.UV,
        initial_values=uv,
        initial_indices=uv_faces.reshape(-1, 3).astype(np.uint32),
    )
    if time is None:
        result = lagrange.texproc.texture_stitching(mesh, image)
    else:  # It scales the surface to an area of 1.
        area = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)), axis=1).sum() / 2
        result = lagrange.texproc.texture_filtering(mesh, image, area / time, 1.0, gradient_scale=0.0)
    levels = np.rint(255 * np.asarray(result)[-height:, :width]).clip(0, 255).astype(np.uint8)
    Image.fromarray(levels).save(folder / "out.png", compress_level=1)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(float, sys.argv[2:]))
