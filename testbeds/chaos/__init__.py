"""Small runs on a real dask cluster, each with one fault at a random moment.

python -m testbeds.chaos --runs 200

Each must end, or stop with one of our errors and resume, to the same bits as an undisturbed run.
None may hang, and no snapshot that was once committed may be withdrawn or altered.
A run is fixed by its seed, so `--first SEED --runs 1` repeats its fault at its moment.
"""
