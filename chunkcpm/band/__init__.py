"""The narrow band: finding, ordering and storing its nodes; sampling, evaluating and ghost plans."""

from chunkcpm.band.band import Band, behind
from chunkcpm.band.stored import StoredBand

__all__ = ["Band", "StoredBand", "behind"]
