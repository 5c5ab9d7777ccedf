"""A run: its cost, its way through the steps, its checkpoints, and reading it afterwards."""

from chunkcpm.runs.analysis import roughness, structure
from chunkcpm.runs.entry import denoise, diffuse
from chunkcpm.runs.run import Run, open_run

__all__ = ["Run", "denoise", "diffuse", "open_run", "roughness", "structure"]
