import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
import trimesh
import typer
from PIL import Image
from shapes import box
from stored_runs import FLAGS, contents

from chunkcpm.cli import app


@pytest.fixture
def scan(tmp_path):
    """A box with a colour at each of its many vertices."""
    mesh = box(1, 0.8, 0.15)
    mesh = trimesh.Trimesh(mesh.vertices, mesh.faces).subdivide().subdivide().subdivide()
    mesh.visual.vertex_colors = np.random.default_rng(0).integers(0, 256, (len(mesh.vertices), 3), np.uint8)
    mesh.export(tmp_path / "scan.ply")
    return "scan.ply"


def test_help_imports_nothing_heavy():
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules))"
    script += "; from chunkcpm.cli import main; main()"
    words = subprocess.run(
        [sys.executable, "-c", script, "--help"], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "filter" in words
    assert not {"numpy", "numba", "dask", "xarray", "zarr", "matplotlib"} & set(words)


@pytest.mark.parametrize(
    "command", ["denoise", "repair", "filter", "resume", "info", "export", "render", "demo"]
)
def test_help_ends_with_examples_that_parse(cli, command):
    examples = cli(command, "--help")[1].split("Examples:\n")[1].splitlines()
    assert examples
    for example in map(shlex.split, examples):
        assert example[:2] == ["chunkcpm", command]
        typer.main.get_command(app).commands[command].make_context(command, example[2:])


def test_help_lists_each_flag_in_its_group(cli):
    groups = dict(re.findall(r"^(\w[\w ]+):\n((?: .*\n)+)", cli("filter", "--help")[1], re.MULTILINE))
    homes = {"--fwhm": "Filtering", "--seed": "Adding noise", "--store": "Running", "--workers": "Workers"}
    for flag, title in homes.items():
        assert [each for each in groups if f"\n  {flag} " in f"\n{groups[each]}"] == [title]


def test_filter_prints_its_choices_and_warns_where_colour_crosses_gaps(cli, scan, tmp_path):
    status, output, errors = cli("filter", scan, "out/clean.ply", "--h", 0.2, "--preview", "out/clean.png")
    assert status == 0
    assert "edge: h 0.2, sigma 0.0256, rho 0.1024, lambda_rel 0.04, time 0.308 (52 steps)" in output
    assert errors == ""
    errors = cli("filter", scan, "out/classic.ply", "--h", 0.2, "--scheme", "classic")[2]
    assert "% of the surface has creases and thin parts, where colour crosses gaps" in errors
    before, after = (trimesh.load(tmp_path / name, process=False) for name in (scan, "out/clean.ply"))
    np.testing.assert_array_equal(before.vertices, after.vertices)
    assert after.visual.vertex_colors[:, :3].std() < before.visual.vertex_colors[:, :3].std() / 3
    assert Image.open(tmp_path / "out/clean.png").width > 1000


def test_a_finer_h_refines_the_same_filter(cli, panorama):
    lines = [
        cli("filter", panorama, "o.png", "--surface", "sphere", "--dry-run", *h)[1].split("\n")[0]
        for h in ([], ["--h", 0.01])
    ]
    assert lines[0] != lines[1]
    assert lines[0].split(",")[1:4] == lines[1].split(",")[1:4]


def test_a_dry_run_prints_the_plan_and_writes_nothing(cli, panorama, tmp_path):
    status, output, _ = cli("filter", panorama, "out.png", *FLAGS, "--store", "run.zarr", "--dry-run")
    assert status == 0
    assert [line.split()[0] for line in output.splitlines()[1:]] == [
        "nodes",
        "chunks",
        "sweeps",
        "memory",
        "disk",
        "time",
    ]
    assert list(tmp_path.iterdir()) == [panorama]


def test_noise_and_a_palette_are_seeded(cli, scan, tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        options = (
            "--steps",
            1,
            "--noise",
            0.05,
            "--replace",
            0.9,
            "--palette",
            "#0000ff",
            "--palette",
            "0,0,0.5",
        )
        assert cli("filter", scan, f"{name}.ply", *options, "--seed", seed)[0] == 0
    a, b, c = (trimesh.load(tmp_path / f"{name}.ply").visual.vertex_colors[:, :3] for name in "abc")
    assert (a == b).all()
    assert (a != c).any()
    np.testing.assert_allclose(a.mean(axis=0) / 255, [0.05, 0.05, 0.725], atol=0.03)


def test_info_export_and_render(cli, panorama, tmp_path):
    cli("filter", panorama, "out.png", *FLAGS, "--store", "run.zarr")
    status, output, _ = cli("info", "run.zarr", "--check")
    assert status == 0
    assert all(word in output for word in ("finished", "mean drift", "are whole"))
    assert cli("export", "run.zarr", "again.png")[0] == 0
    assert (tmp_path / "again.png").read_bytes() == (tmp_path / "out.png").read_bytes()
    assert cli("render", "run.zarr", "run.png", "--step", 5)[0] == 0
    assert cli("render", panorama, "file.png", "--surface", "sphere", "--azimuth", 20)[0] == 0
    assert all(np.asarray(Image.open(tmp_path / name)).std() > 20 for name in ("run.png", "file.png"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.ply out.ply", "does not exist"),
        ("scan.ply scan.ply", "would be overwritten"),
        ("scan.ply out.docx", "cannot hold"),
        ("scan.ply out.ply --preview out.ply", "cannot hold a picture"),
        ("scan.ply out.ply --h -1", "h is -1"),
        ("scan.ply out.ply --h fine", "--h"),
        ("scan.ply out.ply --h 2e-6", "of disk"),
        ("scan.ply out.ply --steps 2 --time 1", "only one"),
        ("scan.ply out.ply --method blur", "choose one of gaussian"),
        ("scan.ply out.ply --alpha 0.1", "edge has no alpha"),
        ("scan.ply out.ply --fwhm 1", "--method gaussian"),
        ("scan.ply out.ply --sigma nan", "sigma is nan"),
        ("scan.ply out.ply --weights 1,2", "2 weights for 3 channels"),
        ("scan.ply out.ply --replace 0.5", "palette"),
        ("scan.ply out.ply --replace 0.5 --palette blue", "#rrggbb"),
        ("scan.ply out.ply --memory 1MB", "allow at least"),
        ("scan.ply out.ply --checkpoint-every 3", "store"),
        ("scan.ply run/out.ply --store run", "inside the store"),
        ("scan.ply out.ply --workers 0", "whole number"),
        ("scan.ply out.ply --scheduler cluster.json", "neither a file"),
        ("scan.ply", "OUTPUT"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(cli, scan, tmp_path, arguments, cause):
    before = contents(tmp_path)
    status, output, errors = cli("filter", *arguments.split())
    assert status in (1, 2)
    assert (output, errors.count("\n")) == ("", 1)
    assert cause in errors
    assert contents(tmp_path) == before


def test_a_diverged_run_leaves_no_output(cli, scan, tmp_path):
    status, _, errors = cli(
        "filter", scan, "out/x.ply", "--h", 0.09, "--steps", 500, "--method", "coherence", "--scheme", "paper"
    )
    assert status == 1
    assert 'use the scheme "auto"' in errors.splitlines()[-1]
    assert not (tmp_path / "out").exists()
