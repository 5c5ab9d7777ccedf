"""The narrow band: finding, ordering and storing its nodes; sampling, evaluating and ghost plans."""

from chunkcpm.band.band import Band, stored_band
from chunkcpm.band.noise import add_noise, replace_nodes
from chunkcpm.band.stored import StoredBand

__all__ = ["Band", "StoredBand", "add_noise", "replace_nodes", "stored_band"]
