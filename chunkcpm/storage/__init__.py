"""Where bytes wait: folders, checked zarr arrays, stores and their locks, and scratch."""
