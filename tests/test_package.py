import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import chunkcpm as cpm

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
PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if "```python" in page.read_text()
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


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs/api.md").read_text()
    assert [name for name in cpm.__all__ if not callable(getattr(cpm, name))] == ["render"]
    assert [name for name in cpm.__all__ if f"`{name}" not in manual] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for example in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(compile(example, page.name, "exec"), namespace)
    assert len(namespace) > 2


def test_links_in_the_manual_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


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
