"""Rounds on dask, and their memory plan. It runs whatever sweeps it is given."""
