import numpy as np
import pytest
from PIL import Image

from chunkcpm import io, render
from chunkcpm.errors import InputError
from chunkcpm.render.colours import Colouring, usual_range
from chunkcpm.render.depiction import Depiction
from chunkcpm.render.panels import comparison, side_by_side
from chunkcpm.surfaces import Mesh, Sphere

TRIANGLE = Mesh(np.eye(3), [[0, 1, 2]])
SMALL = render.View(pixels=120)


def plain(*colour):
    return Depiction(TRIANGLE, lambda sites: np.tile(colour, (len(sites.points), 1)), 0.1, is_colour=True)


def images(picture):
    return [np.asarray(axes.images[0].get_array(), float) for axes in picture.axes if axes.images]


def test_panels_stand_side_by_side_in_their_own_colours(tmp_path):
    path = tmp_path / "new" / "preview.png"
    side_by_side({"red $": plain(1, 0, 0), "blue": plain(0, 0, 1)}, SMALL).save(path)
    pixels = np.asarray(Image.open(path))
    left, right = (half[len(half) // 2, half.shape[1] // 2] for half in np.array_split(pixels, 2, axis=1))
    assert (left[:3] > 128).tolist() == [True, False, False]
    assert (right[:3] > 128).tolist() == [False, False, True]
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "painting", "cause"),
    [
        ("picture.obj", lambda points: points, "wrong suffix"),
        ("file/picture.png", lambda points: points, "be written"),
        ("picture.png", lambda points: points.T, "gave shape"),
    ],
)
def test_failure_is_one_line_and_leaves_nothing(ball, tmp_path, name, painting, cause):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=cause):
        render.picture(ball, painting, view=SMALL).save(tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.parametrize("place", [(0, -1, 0), (0, 1, 0), (0.6, 0, -0.8)], ids=["front", "back", "below"])
def test_the_close_up_finds_a_small_change_on_any_side(place):
    ball = Sphere(1.0)

    def spotted(sites):
        return np.where(np.linalg.norm(sites.points - place, axis=1, keepdims=True) < 0.05, (1, 0, 0), 0.5)

    pair = {
        "Before": Depiction(ball, spotted, 0.002, is_colour=True),
        "After": Depiction(ball, lambda sites: np.full((len(sites.points), 3), 0.5), 0.002, is_colour=True),
    }
    whole, _, before, after = (im[..., 0] - im[..., 1] > 60 for im in images(comparison(pair, SMALL)))
    assert before.sum() > 20 * whole.sum() > 0
    assert before[before.shape[0] // 2, before.shape[1] // 2]
    assert not after.any()


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_previews_before_is_the_input_however_coarse_the_grid(textured_square, cli, noise):
    texels = np.random.default_rng(0).integers(0, 2, (64, 64), np.uint8) * 255
    path = textured_square("in", texels)
    smoothing = ("--method", "gaussian", "--h", 0.1, "--noise", noise)
    assert cli("filter", path, "out.obj", *smoothing, "--preview", "both.png")[0] == 0
    both = np.asarray(Image.open("both.png").convert("L"), float)
    height, width = both.shape
    before, after = (both[height // 5 : height // 3, n * width // 8 :][:, : width // 6] for n in (1, 5))
    # Quartiles leave out the frame that marks the close-up.
    assert np.ptp(np.percentile(before, (25, 75))) > 80
    assert np.ptp(np.percentile(after, (25, 75))) < 10


def test_triangles_that_a_filter_leaves_out_are_drawn_all_the_same(textured_square):
    texels = np.full((16, 16, 4), (255, 0, 0, 255), np.uint8)
    texels[np.add.outer(range(16), range(16)) > 11, 3] = 0
    document = io.read(path := textured_square("in", texels))
    assert len(document.surface.faces) == 1
    (image,) = images(render.picture(path, view=render.View(0, 0, pixels=64)))
    assert (image[4:-4, 4:-4, 3] == 255).all()
    assert image[10, 10, 0] > 200 > image[-10, -10, 0] == image[-10, -10, 1]


def test_a_picture_that_needs_a_run_says_so_of_a_file(textured_square):
    with pytest.raises(InputError, match="is a file, and this picture needs a run"):
        render.snapshots(textured_square("in", np.zeros((4, 4), np.uint8)))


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
