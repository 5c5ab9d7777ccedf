"""The options of jobs. Each is declared once, and is then a flag of commands and a keyword of functions.

Nothing here imports NumPy, so that --help is instant.
"""

from chunkcpm.options.declaring import accepts, gathered, option
from chunkcpm.options.denoising import DenoiseOptions
from chunkcpm.options.filtering import FilterOptions, NoiseOptions
from chunkcpm.options.reading import ReadOptions
from chunkcpm.options.repairing import RepairOptions
from chunkcpm.options.running import JobOptions

__all__ = [
    "DenoiseOptions",
    "FilterOptions",
    "JobOptions",
    "NoiseOptions",
    "ReadOptions",
    "RepairOptions",
    "accepts",
    "gathered",
    "option",
]
