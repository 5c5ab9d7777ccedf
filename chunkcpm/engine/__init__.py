"""Rounds on dask, their memory plan, and checkpoints. It runs whatever sweeps it is given."""
