"""A run: its cost, its way through the steps, its checkpoints, and reading it afterwards."""

from chunkcpm.runs.analysis import roughness, structure
from chunkcpm.runs.calculus import divergence, gradient, laplacian
from chunkcpm.runs.entry import denoise, diffuse
from chunkcpm.runs.run import Run, open_run
from chunkcpm.runs.solving import solve

__all__ = [
    "Run",
    "denoise",
    "diffuse",
    "divergence",
    "gradient",
    "laplacian",
    "open_run",
    "roughness",
    "solve",
    "structure",
]
