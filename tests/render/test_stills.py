import subprocess
import sys

import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv
from shapes import box

import chunkcpm as cpm
from chunkcpm import render
from chunkcpm.errors import ChunkcpmError, InputError

LEVEL = render.View(azimuth=0, elevation=0, pixels=96)


def titles(picture):
    return [axes.get_title() for axes in picture.axes if axes.images]


def pixels(picture, panel=0):
    return np.asarray(picture.axes[panel].images[0].get_array()).astype(int)


def bar(picture):
    return picture.axes[-1].get_ylim()


def test_snapshot_looks_like_the_exact_solution_and_has_a_colour_bar(heat_store, ball):
    options = {"view": LEVEL, "limits": (-10, 10)}
    drawn = render.picture(heat_store, **options)
    exact = render.picture(ball, lambda points: 10 * np.exp(-2 * 0.09) * points[:, 2], **options)
    assert np.abs(pixels(drawn) - pixels(exact)).max() <= 3
    assert titles(drawn) == ["step 60"]
    assert bar(drawn) == (-10, 10)
    assert drawn._repr_png_().startswith(b"\x89PNG")


def test_colours_are_kept_unless_a_channel_is_named(ball):
    orange = ball.sample(lambda points: np.tile((1.0, 0.5, 0.0), (len(points), 1)))
    drawn = render.picture(ball, orange, view=LEVEL)
    red, green, blue, _ = pixels(drawn)[72, 72]
    assert (len(drawn.axes), green / red, blue) == (1, pytest.approx(0.5, abs=0.01), 0)
    assert np.mean(bar(render.picture(ball, orange, view=LEVEL, channel=1))) == pytest.approx(0.5)


def test_three_measurements_are_not_taken_for_colours(ball):
    drawn = render.picture(ball, ball.sample(lambda points: 300 + points), view=LEVEL)
    assert drawn.axes[-1].get_ylabel() == "channel 0 of 3"


def test_field_without_channels_is_drawn(ball):
    assert bar(render.picture(ball, ball.dataset["z"], view=LEVEL)) == pytest.approx((-1, 1), abs=0.05)


def test_row_of_snapshots_runs_from_first_to_last(heat_store):
    assert titles(render.snapshots(heat_store, view=LEVEL)) == [f"step {n}" for n in (0, 20, 30, 40, 60)]
    assert titles(render.snapshots(cpm.open_run(heat_store), [10, 50], view=LEVEL)) == ["step 10", "step 50"]


def test_difference_is_signed_and_centred(heat_store):
    drawn = render.difference(heat_store, view=LEVEL)
    loss = 10 * (1 - np.exp(-2 * 0.09))
    assert bar(drawn) == pytest.approx((-loss, loss), rel=0.05)
    red, _, blue, _ = pixels(drawn)[10, 72]
    assert blue > red


def test_difference_of_colours_is_their_root_mean_square(ball):
    before = ball.sample(lambda points: points)
    drawn = render.difference(ball, before, 2 * before, view=LEVEL)
    assert bar(drawn) == pytest.approx((0, 1 / np.sqrt(3)), abs=0.01)


def test_dashes_follow_the_edges(heat_store):
    dashes = np.array(render.coherence(heat_store, view=LEVEL).axes[0].collections[0].get_segments())
    sideways, upward = np.abs(dashes[:, 1] - dashes[:, 0]).T
    assert len(dashes) > 500
    assert upward.max() < 0.02 * sideways.max()


def test_only_a_thin_surface_is_unresolved(ball):
    assert titles(render.unresolved(ball, view=LEVEL))[0].startswith("0.0% unresolved")
    thin = render.unresolved(cpm.Band.build(cpm.Torus(1.0, 0.1), 0.1), view=LEVEL)
    assert float(titles(thin)[0].split("%")[0]) > 50


def test_store_without_its_surface_is_drawn_from_its_nodes(run_without_surface, ball):
    assert run_without_surface.band.surface is None
    options = {"view": LEVEL, "limits": (-1, 1), "cmap": "gray"}
    drawn = pixels(render.picture(run_without_surface, 0, **options))
    exact = pixels(render.picture(ball, lambda points: points[:, 2], **options))
    assert drawn[30:114, 30:114, 3].all()
    assert np.abs(drawn[30:114, 30:114] - exact[30:114, 30:114]).mean() < 6


def test_drawing_never_loads_pyplot(heat_store):
    script = "import sys; from chunkcpm import render; render.picture(sys.argv[1])._repr_png_()"
    subprocess.run(
        [sys.executable, "-c", f"{script}; assert 'matplotlib.pyplot' not in sys.modules", heat_store],
        check=True,
    )


def test_bad_requests_get_one_line(heat_store, ball):
    run = cpm.open_run(heat_store)
    for cause, source, field in (
        ("no snapshots", ball, None),
        ("give a run", run.snapshot(), None),
        ("select down", run, run.dataset["u"]),
        ("give a step", run, 0.5),
        ("nothing to draw", run, {}),
    ):
        with pytest.raises(InputError, match=cause):
            render.picture(source, field, view=LEVEL)
    with pytest.raises(ChunkcpmError, match="7"):
        render.picture(run, 7, view=LEVEL)


def test_sheets_have_colours_of_their_own():
    cube = box(1, 1, 1)

    def hues(band):
        return np.count_nonzero(
            np.histogram(rgb_to_hsv(pixels(render.sheets(band))[..., :3] / 255)[..., 0], 50)[0] > 5000
        )

    assert hues(cpm.Band.build(cube, 0.1)) >= hues(cpm.Band.build(cube, 0.1, sheets=False)) + 2
