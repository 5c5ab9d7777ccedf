"""Stitch the texture in a folder's in.npz with `lagrange.texproc`, of the package adobe-lagrange."""

import sys
from pathlib import Path

import lagrange
import numpy as np


def main(folder: Path) -> None:
    scan, mesh = np.load(folder / "in.npz"), lagrange.SurfaceMesh()
    (vertices, faces), (uv, uv_faces) = (
        np.unique(each.reshape(-1, each.shape[2]), axis=0, return_inverse=True)
        for each in (scan["corners"], scan["uv"])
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
    result = lagrange.texproc.texture_stitching(mesh, scan["image"].astype(np.float32) / 255)
    np.save(folder / "out.npy", np.rint(255 * np.asarray(result)).clip(0, 255).astype(np.uint8))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
