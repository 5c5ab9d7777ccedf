import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import chunkcpm as cpm
from chunkcpm.runtime.context import Context

ROOT = Path(__file__).parents[1]
LAYERS = [
    "cli",
    "jobs",
    "experiments",
    "render",
    "repair",
    "runs",
    "denoising",
    "diffusion",
    "io",
    "engine",
    "band",
    "runtime",
    "storage",
    "kernels",
    "surfaces",
    "options",
]


def imported_by(part):
    for path in (ROOT / "chunkcpm" / part).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("part", LAYERS)
def test_imports_point_down(part):
    used = {name.split(".")[1] for name in imported_by(part) if name.startswith("chunkcpm.")}
    assert not used & set(LAYERS[: LAYERS.index(part)])


def test_kernels_and_surfaces_know_nothing_of_storage():
    assert not {name.split(".")[0] for part in ("kernels", "surfaces") for name in imported_by(part)} & {
        "dask",
        "zarr",
        "xarray",
    }


def test_every_public_name_exists():
    assert [name for name in cpm.__all__ if not callable(getattr(cpm, name))] == ["render"]


def test_compiling_needs_no_writable_cache():
    # With this locator only, Numba finds no place for its cache, as in a read-only install.
    environment = os.environ | {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": "",
    }
    script = "from chunkcpm.kernels.keys import morton_keys, np; print(morton_keys(np.ones((1, 3), 'i4')))"
    assert (
        subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True).stdout
        == "[7]\n"
    )


def test_blas_has_one_thread_until_the_last_job_ends():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, first, second = threads(), Context().__enter__(), Context().__enter__()
        first.__exit__()
        during = threads()
        second.__exit__()
        assert during <= {1} and threads() == before
