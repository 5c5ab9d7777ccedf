"""Whole jobs: from a user's file, through a run's store, back to a file."""

from chunkcpm.jobs.files import denoise_file, export, filter_file, resume
from chunkcpm.jobs.latlon import filter_latlon
from chunkcpm.jobs.repairing import repair_file
from chunkcpm.jobs.values import denoise_values, filter_values

__all__ = [
    "denoise_file",
    "denoise_values",
    "export",
    "filter_file",
    "filter_latlon",
    "filter_values",
    "repair_file",
    "resume",
]
