"""Bad input gets one clear line, odd input a right result, and nothing is lost."""

import numpy as np
import pytest
from atlases import opened, psnr, save, waves
from walls import PAINT, bent, disc, grainy, repair, repaired, squares, wall, with_specks, write_obj

import chunkcpm as cpm
from chunkcpm.jobs import repairing

MAGENTA = (1, 0, 1)


def flat(uv, height=0.0):
    return np.c_[uv, np.full(len(uv), height)]


def holed(folder):
    picture = wall(64)
    picture[disc(64, 0.6, 0.6, 0.18)] = MAGENTA
    return bent(folder, picture)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--fill", "small.png"], "small.png is 10×20, and its texture is 64×64"),
        (["--fill", "all.png"], "nothing to fill from"),
        (["--fill", "all.png", "--fill", "all.png"], "one for each texture"),
        (["--fill", "few.txt"], "few.txt"),
        (["--fill", "absent.png"], "absent.png"),
        (["--fill", "ff00ff"], "'#ff00ff'"),
        (["--fill", "#f0f"], "six hex digits"),
        (["--fill", "#ff00ff", "--only", "seams"], "--only holes"),
        (["--only", "cracks"], "seams"),
        (["--sharpen", "-1"], "sharpen"),
        (["--sharpen", "nan"], "sharpen"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(cli, tmp_path, options, words):
    holed(tmp_path)
    save(tmp_path / "small.png", np.ones((20, 10)))
    save(tmp_path / "all.png", np.ones((64, 64)))
    (tmp_path / "few.txt").write_text("0\n1\n0\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, _, errors = cli("repair", "scan.obj", "out/scan.obj", *options)
    assert status == 1 and words in errors and len(errors.splitlines()) == 1
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_neither_the_input_nor_the_mask_is_overwritten(tmp_path):
    path, mask = holed(tmp_path), save(tmp_path / "mask.png", disc(64, 0.6, 0.6, 0.12))
    for output in (path, tmp_path / "scan.png", mask):
        before = output.read_bytes()
        with pytest.raises(cpm.InputError):
            cpm.repair_file(path, output, fill=mask)
        assert output.read_bytes() == before


def test_a_dry_run_gives_the_diagnosis_and_writes_nothing(cli, tmp_path):
    bent(tmp_path, with_specks(grainy(wall()), 40))
    status, *said = cli("repair", "scan.obj", "out/scan.obj", "--dry-run", "--store", "run.zarr")
    assert status == 0 and "Specks:" in "".join(said) and "No seams, holes or rims" in "".join(said)
    assert not (tmp_path / "out").exists() and not (tmp_path / "run.zarr").exists()


def test_a_part_that_is_all_hole_is_left_though_another_lies_close(tmp_path):
    picture = np.hstack([wall(48), np.broadcast_to(MAGENTA, (48, 48, 3))])
    picture[24:36, 24:36] = MAGENTA
    (uv,) = squares(1)
    polygons = [(flat(uv), uv * [0.5, 1]), (flat(uv, 0.03), uv * [0.5, 1] + [0.5, 0])]
    result, said = repaired(write_obj(tmp_path, picture, polygons), fill="#ff00ff")
    assert "2,304 pixels of holes touch nothing known" in said
    assert (result[:, 48:] == MAGENTA).all()
    assert psnr(result[:, :48], wall(48), np.s_[24:36, 24:36]) > 35


def test_a_hole_beyond_faces_without_texels_is_filled(tmp_path):
    picture = np.hstack([np.broadcast_to(PAINT, (48, 48, 3)), np.broadcast_to(MAGENTA, (48, 48, 3))])
    (uv,) = squares(1)
    between = flat(uv * [0.001, 1] + [1, 0]), uv * [0.0001, 1] + [0.25, 0]
    beyond = flat(np.add(uv, [1.001, 0])), uv * [0.4, 1] + [0.6, 0]
    polygons = [(flat(uv), uv * [0.2, 1]), between, beyond]
    result, said = repaired(write_obj(tmp_path, picture, polygons), fill="#ff00ff")
    assert "touch nothing known" not in said
    np.testing.assert_allclose(result[:, 60:], np.broadcast_to(PAINT, (48, 36, 3)), atol=0.01)


@pytest.mark.parametrize("layout", ["mirrored", "repeated"])
def test_texels_that_faces_share_are_mended_once(tmp_path, layout):
    (uv,) = squares(1)
    other = uv * [-1, 1] if layout == "mirrored" else uv + np.array([1, 0])
    damaged = with_specks(wall(), 40)
    damaged[disc(96, 0.6, 0.6, 0.08) | disc(96, 0, 0.5, 0.06)] = MAGENTA
    path = write_obj(tmp_path, damaged, [(flat(uv), uv), (flat(other), uv)])
    result, said = repaired(path, fill="#ff00ff")
    assert "Seams" not in said
    assert psnr(result, wall()) > 38 and np.abs(result - wall())[disc(96, 0.6, 0.6, 0.08)].max() < 0.02


def test_a_chart_for_each_triangle(tmp_path):
    count, cell = 8, 14
    atlas, is_used = (
        np.zeros((count * cell, 2 * count * cell, 3)),
        np.zeros((count * cell, 2 * count * cell), bool),
    )
    truth, polygons, random = atlas.copy(), [], np.random.default_rng(0)
    y, x = (np.mgrid[:cell, :cell] - 1.5) / 10
    for number, square in enumerate(squares(count)):
        for half, corners in enumerate((square[[0, 1, 3]], square[[2, 3, 1]])):
            top, left = cell * (number // count), cell * (2 * (number % count) + half)
            own = np.s_[top : top + cell, left : left + cell]
            points = (
                corners[0]
                + x[..., None] * (corners[1] - corners[0])
                + y[..., None] * (corners[2] - corners[0])
            )
            truth[own], is_used[own] = (
                0.8 * waves(np.dstack([points / 2, 0 * x])),
                (x > 0) & (y > 0) & (x + y < 1),
            )
            atlas[own] = truth[own] * random.uniform(0.85, 1.15)
            atlas[own][np.hypot(*(points - 0.5).transpose(2, 0, 1)) < 0.1] = MAGENTA
            texels = np.array([(2, 2), (12, 2), (2, 12)]) + np.array([left, top])
            polygons.append((flat(corners), texels / atlas.shape[1::-1] * [1, -1] + [0, 1]))
    result, said = repaired(write_obj(tmp_path, atlas, polygons), fill="#ff00ff")
    assert "Seams:" in said
    assert psnr(result * truth[is_used].mean() / result[is_used].mean(), truth, is_used) > 40


def test_a_hole_on_an_edge_with_three_faces(tmp_path):
    (uv,) = squares(1)
    picture = grainy(np.broadcast_to(PAINT, (32, 120, 3)))
    polygons = []
    for number, angle in enumerate((0, 2, 4)):
        picture[10:22, 40 * number : 40 * number + 10] = MAGENTA
        points = np.c_[uv[:, 0] * np.cos(angle), uv[:, 0] * np.sin(angle), uv[:, 1]]
        polygons.append((points, uv * [32 / 120, 1] + [(40 * number + 4) / 120, 0]))
    result, _ = repaired(write_obj(tmp_path, picture, polygons), fill="#ff00ff")
    assert np.abs(result - PAINT).reshape(32, 3, 40, 3)[:, :, 3:37].max() < 0.05


def test_a_stored_repair_resumes_and_takes_no_other_work(tmp_path, monkeypatch):
    path, store = holed(tmp_path), tmp_path / "run.zarr"
    expected, _ = repaired(path, name="whole.obj", fill="#ff00ff")
    solve, calls = repairing._Runs.solve, []

    def interrupted(runs, level):
        calls.append(level)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return solve(runs, level)

    monkeypatch.setattr(repairing._Runs, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        repair(path, "resumed.png", fill="#ff00ff", store=store)
    assert not (tmp_path / "out" / "resumed.png").exists()
    with pytest.raises(cpm.StoreError, match=r"holds a repair.*resume"):
        cpm.export(store, tmp_path / "exported.png")
    cpm.resume(store)
    assert (opened(tmp_path / "out" / "resumed.png") == expected).all()
    with pytest.raises(cpm.StoreError, match="other work"):
        repair(path, fill="#000000", store=store)
