"""The narrow band: finding, ordering and storing its nodes; sampling, evaluating and ghost plans."""

from chunkcpm.band.band import Band

__all__ = ["Band"]
