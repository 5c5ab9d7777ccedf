"""An output is written whole or not at all, in its own folder, and never over an input."""

import errno
import os
from pathlib import Path

import pytest

from chunkcpm.errors import ResourceError

from .samples import inverting, load, noise, pixels_of, refusal, save, textured_obj, unfiltered


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def document(tmp_path):
    save(tmp_path / "in" / "bump.png", noise(4, 4))
    return load(textured_obj(tmp_path / "in", noise(8, 8, 3), map_line="skin.png\nbump bump.png"))


def test_outputs_can_share_a_folder_with_the_input_and_each_other(tmp_path, document):
    before = contents(tmp_path)
    first = document.write(tmp_path / "in" / "a.obj", inverting(document))
    second = document.write(tmp_path / "in" / "b.obj", unfiltered(document))
    assert contents(tmp_path).items() > before.items()
    assert set(contents(tmp_path)) == {*before, *first, *second}
    assert (
        pixels_of(tmp_path / "in" / "a_skin.png") == 255 - pixels_of(tmp_path / "in" / "b_skin.png")
    ).all()


@pytest.mark.parametrize(
    "name", ["in/scan.obj", "in/../in/scan.obj", "link/scan.obj", "in/skin.png", "in/scan.OBJ"]
)
def test_no_file_of_the_output_may_be_an_input(tmp_path, document, name):
    (tmp_path / "link").symlink_to(tmp_path / "in")
    assert "is an input" in refusal(document.check_output, tmp_path / name)
    assert "is an input" in refusal(document.write, tmp_path / name, unfiltered(document))


def test_a_place_that_cannot_be_written_is_refused(tmp_path, document, monkeypatch):
    (tmp_path / "a.obj").mkdir()
    assert "is a folder" in refusal(document.check_output, tmp_path / "a.obj")
    assert "not a folder" in refusal(document.check_output, tmp_path / "in" / "skin.png" / "a.obj")
    assert "too long" in refusal(document.check_output, tmp_path / f"{'a' * 300}.obj")
    monkeypatch.setattr(os, "access", lambda *_: False)  # Permissions do not bind a test that runs as root.
    assert "can be written" in refusal(document.check_output, tmp_path / "new" / "a.obj")


def test_a_failed_filter_leaves_nothing(tmp_path, document):
    def interrupted(batches):
        raise KeyboardInterrupt

    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        document.write(tmp_path / "new" / "deep" / "a.obj", interrupted)
    assert contents(tmp_path) == before


def test_a_failure_among_the_renames_leaves_the_earlier_output(tmp_path, document, monkeypatch):
    document.write(tmp_path / "a.obj", unfiltered(document))
    before, replace = contents(tmp_path), Path.replace

    def failing(source, target):
        if target.name == "a.obj" and source.suffix != ".old":
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(ResourceError, match="No space"):
        document.write(tmp_path / "a.obj", inverting(document))
    assert contents(tmp_path) == before


def test_what_a_killed_write_left_is_cleared(tmp_path, document):
    save(tmp_path / "out" / ".a.obj.partial" / "7.png", noise(4, 4))
    written = document.write(tmp_path / "out" / "a.obj", unfiltered(document))
    assert set(contents(tmp_path / "out")) == set(written)


def test_another_models_file_of_the_same_name_is_left_alone(tmp_path, document):
    other = save(tmp_path / "out" / "bump.png", noise(2, 2)).read_bytes()
    document.write(tmp_path / "out" / "a.obj", unfiltered(document))
    assert (tmp_path / "out" / "bump.png").read_bytes() == other
    assert "bump a_bump.png" in (tmp_path / "out" / "a.mtl").read_text()


def test_names_in_a_file_cannot_lead_a_write_out_of_the_folder(tmp_path):
    maps = [save(tmp_path / name, noise(4, 4)) for name in ("up.png", "far.png", "in/link/b.png")]
    path = textured_obj(
        tmp_path / "in",
        noise(8, 8, 3),
        map_line=f"../up.png\nbump ../far.png\ndisp {maps[1]}\nnorm link/b.png",
    )
    out = tmp_path / "a" / "out"
    out.mkdir(parents=True)
    (out / "link").symlink_to(tmp_path / "a")
    document, before = load(path), set(contents(tmp_path))
    document.write(out / "x.obj", unfiltered(document))
    assert {new.parent for new in set(contents(tmp_path)) - before} == {out}


def test_evaluate_is_called_once_and_not_by_the_check(tmp_path, document):
    calls = []
    document.check_output(tmp_path / "a.obj")
    document.write(tmp_path / "a.obj", lambda batches: calls.append(1) or unfiltered(document)(batches))
    assert calls == [1]
