"""Opening NIfTI, CIFTI and MGH files with nibabel, which reads their values only when asked."""

from pathlib import Path
from typing import Any

from chunkcpm.io.parsing.guards import import_extra, quietly

SUFFIXES = (".nii", ".nii.gz", ".mgh", ".mgz")


def load(path: Path) -> Any:
    nibabel = import_extra("nibabel", "neuro")
    with quietly("nibabel.global"):
        return nibabel.load(path.absolute(), mmap=False)


def is_cifti(image: Any) -> bool:
    return hasattr(image, "nifti_header")


def is_mgh(path: Path) -> bool:
    return path.suffix.lower() in (".mgh", ".mgz")
