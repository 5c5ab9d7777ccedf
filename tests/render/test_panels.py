import numpy as np
import pytest
from PIL import Image

from chunkcpm.errors import InputError
from chunkcpm.render.colours import Colouring, usual_range
from chunkcpm.render.panels import save_panels
from chunkcpm.surfaces import Mesh

TRIANGLE = Mesh(np.eye(3), [[0, 1, 2]])


def plain(*colour):
    return lambda sites: np.tile(colour, (len(sites.points), 1))


def test_panels_stand_side_by_side_in_their_own_colours(tmp_path):
    path = tmp_path / "new" / "preview.png"
    save_panels(path, TRIANGLE, {"red $": plain(1, 0, 0), "blue": plain(0, 0, 1)}, colour=True)
    pixels = np.asarray(Image.open(path))
    left, right = (half[len(half) // 2, half.shape[1] // 2] for half in np.array_split(pixels, 2, axis=1))
    assert (left[:3] > 128).tolist() == [True, False, False]
    assert (right[:3] > 128).tolist() == [False, False, True]
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "painting", "cause"),
    [
        ("picture.obj", plain(1), "wrong suffix"),
        ("file/picture.png", plain(1), "be written"),
        ("picture.png", lambda sites: sites.points.T, "gave shape"),
    ],
)
def test_failure_is_one_line_and_leaves_nothing(tmp_path, name, painting, cause):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=cause):
        save_panels(tmp_path / name, TRIANGLE, {"": painting}, colour=False)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_one_scale_spans_all_fields_and_ignores_outliers_and_gaps():
    first, second = np.linspace(0, 1, 1000)[:, None], np.linspace(9, 10, 1000)[:, None]
    second[:2, 0] = np.nan, 1e9
    scale = Colouring().scale([first, second], is_colour=False)
    assert scale.limits == pytest.approx((0, 10), abs=0.02)
    assert np.ptp(scale.colours(second)[0]) == 0


@pytest.mark.parametrize("value", [0.0, -3.0, 1e-20])
def test_constant_field_sits_inside_its_limits(value):
    low, high = usual_range(np.full(10, value))
    assert low < value < high


@pytest.mark.parametrize("wrong", [{"cmap": "plaid"}, {"limits": (1, 1)}, {"limits": 3}, {"channel": 3}])
def test_bad_colouring_is_refused(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Colouring(**wrong).scale([np.zeros((4, 3))], is_colour=True)
