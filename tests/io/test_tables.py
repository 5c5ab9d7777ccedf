"""Per-vertex data in a file of its own, on meshes that have no picture."""

import numpy as np
import pandas as pd
import pytest
import trimesh

from .samples import (
    inverting,
    load,
    noise,
    own_picture,
    painting,
    picture_of,
    plain_obj,
    refusal,
    sheet,
    unfiltered,
)

VERTICES, FACES = sheet(3)
VALUES = np.column_stack([np.arange(9) / 4, -np.arange(9) * 1.5])


@pytest.fixture
def mesh(tmp_path):
    return plain_obj(tmp_path / "mesh.obj", VERTICES, FACES)


@pytest.mark.parametrize(
    "array",
    [VALUES, VALUES[:, 0].astype("f4"), VALUES.T, VALUES.astype(">f4")[:, None], noise(9, 4), np.arange(9)],
)
def test_npy_keeps_its_shape_and_type(tmp_path, mesh, array):
    np.save(tmp_path / "in.npy", array)
    document = load(mesh, data=tmp_path / "in.npy")
    assert document.is_colour == (array.dtype == np.uint8)
    document.write(tmp_path / "out.npy", unfiltered(document))
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), array, strict=True)


def test_nan_and_masked_values_are_holes_and_come_back_unchanged(tmp_path):
    vertices, faces = sheet(5)
    values = np.where(vertices[:, 0] == 1, np.nan, np.where(vertices[:, 0] == 0, 1e9 + 0.1, 1))
    np.save(tmp_path / "in.npy", values)
    np.savetxt(tmp_path / "mask.txt", vertices[:, 0] > 0, "%d")
    document = load(
        plain_obj(tmp_path / "m.obj", vertices, faces), data=tmp_path / "in.npy", mask=tmp_path / "mask.txt"
    )
    assert document.surface.bounds[:, 0].tolist() == [0.25, 0.75]
    assert (picture_of(document, 1.0)(document.surface.closest_point(vertices)) == 1).all()
    assert tmp_path / "mask.txt" in document.files
    document.write(tmp_path / "out.npy", inverting(document))
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), np.where(values == 1, 0, values))


def rows(template, values=VALUES):
    return "".join(template.format(*row, number=number) for number, row in enumerate(values.tolist()))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (rows("{},{}\n"), "ascii"),
        ("a,b\r\n" + rows("{},{}\r\n"), "utf-8-sig"),
        ("épaisseur;µm\n" + rows("{};{}\n").replace(".", ","), "cp1252"),
        ("a\tb\n" + rows("{}\t{}\n"), "utf-16"),
        ("Left hemisphere\n\n# mm\na,b\n" + rows("{},{}\n") + ",\n,\n", "ascii"),
        ("# a b\n" + rows("{} {}\n"), "ascii"),
        (",0,1\n" + rows("{number},{},{}\n"), "ascii"),
        ("vertex,a,site,b\n" + rows('00{number},{},"Paris, TX",{}\n'), "ascii"),
    ],
)
def test_csv_in_any_dialect_comes_back_as_written(tmp_path, mesh, text, encoding):
    (tmp_path / "in.csv").write_bytes(text.encode(encoding))
    document = load(mesh, data=tmp_path / "in.csv")
    np.testing.assert_array_equal(own_picture(document)(VERTICES), VALUES)
    document.write(tmp_path / "out.csv", unfiltered(document))
    assert (tmp_path / "out.csv").read_bytes() == text.encode(encoding)


def test_only_the_named_column_changes_and_empty_cells_are_holes(tmp_path, mesh):
    (tmp_path / "in.csv").write_text("a,b\n#DIV/0!,\n" + "1.50,7\n" * 7 + "1.50,NA\n")
    document = load(mesh, data=tmp_path / "in.csv", properties=("b",))
    document.write(tmp_path / "out.csv", painting(lambda points: 0.125 + 0 * points[:, 0]))
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert (lines[:3], lines[-1]) == (["a,b", "#DIV/0!,", "1.50,0.125"], "1.50,NA")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1.5\n" * 7, "7 rows"),
        ("a\n" + "1.5\n" * 8 + "1.5 mm\n", "row 9"),
        ("0,5\n" * 9, "one number or two"),
        ("a;b\n" + "1,234;5\n" * 9, "thousands"),
        ("a;b\n" + "1;1.200,5\n" * 9, "1.200,5"),
        ("a,b\n" + "1,(2.5)\n" * 9, "(2.5)"),
        ("a,b\n" * 9, "no rows of numbers"),
    ],
)
def test_a_wrong_or_ambiguous_csv_is_refused(tmp_path, mesh, text, cause):
    (tmp_path / "in.csv").write_text(text)
    assert cause in refusal(load, mesh, data=tmp_path / "in.csv")


def test_data_can_go_into_another_kind_of_table_or_into_a_mesh(tmp_path, mesh):
    np.save(tmp_path / "in.npy", VALUES)
    document = load(mesh, data=tmp_path / "in.npy")
    for name in ("out.csv", "out.ply"):
        document.write(tmp_path / name, unfiltered(document))
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "out.csv")[["data_0", "data_1"]], VALUES)
    properties = trimesh.load_mesh(tmp_path / "out.ply").metadata["_ply_raw"]["vertex"]["data"]
    np.testing.assert_array_equal(properties["data_1"], VALUES[:, 1])


@pytest.mark.parametrize("kind", ["stl", "stl_ascii"])
def test_stl_takes_a_row_per_distinct_vertex_or_per_corner(tmp_path, kind):
    trimesh.Trimesh(VERTICES, FACES, process=False).export(tmp_path / "m.stl", kind)
    assert "--data" in refusal(load, tmp_path / "m.stl")
    for order in (list(dict.fromkeys(FACES.ravel())), FACES.ravel()):
        np.save(tmp_path / "in.npy", VALUES[order])
        np.testing.assert_array_equal(
            own_picture(load(tmp_path / "m.stl", data=tmp_path / "in.npy"))(VERTICES), VALUES
        )


@pytest.mark.parametrize("start", ["sep=,\n", "A title,\n,\n"])
def test_a_line_above_bare_columns_hides_none_of_them(tmp_path, mesh, start):
    (tmp_path / "a.csv").write_text(start + "".join(f"{a},{b}\n" for a, b in VALUES))
    np.testing.assert_allclose(own_picture(load(mesh, data=tmp_path / "a.csv"))(VERTICES), VALUES, atol=1e-6)


def test_vertex_colours_never_turn_negative(tmp_path, mesh):
    pd.DataFrame(np.full((9, 3), 0.5), columns=["red", "green", "blue"]).to_csv(tmp_path / "a.csv")
    load(mesh, data=tmp_path / "a.csv").write(tmp_path / "b.csv", painting(lambda points: points - 0.5))
    np.testing.assert_allclose(pd.read_csv(tmp_path / "b.csv", index_col=0), (VERTICES - 0.5).clip(0))
