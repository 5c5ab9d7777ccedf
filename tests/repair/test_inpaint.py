import numpy as np
import pytest
from walls import listening

import chunkcpm as cpm


@pytest.fixture(scope="module")
def band():
    return cpm.Band.build(cpm.Sphere(1), h=0.07)


def cap(points):
    return points[:, 2] > 0.85


def test_a_cap_is_filled_and_known_values_keep_their_bits(band):
    truth, holes = band.sample(lambda points: points[:, 0]), band.sample(cap)
    result = cpm.inpaint(band, truth.where(holes == 0), holes).values
    assert (result == truth.values)[holes.values == 0].all()
    assert np.abs(result - truth.values).max() < 0.05


def test_an_edge_goes_on_and_each_channel_has_its_own_holes(band):
    truth = band.sample(lambda points: np.column_stack([points[:, 0] > 0.1] * 2))
    holes = band.sample(lambda points: np.column_stack([cap(points), cap(-points)])).values != 0
    errors = np.abs(cpm.inpaint(band, np.where(holes, 7, truth), holes).values - truth.values)
    assert not errors[~holes].any()
    assert (errors[holes] < 0.1).mean() > 0.7, "A smooth filling gets a third of them."


def test_a_piece_that_is_all_hole_is_left():
    square = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], float)
    faces = np.array([(0, 1, 2), (0, 2, 3)])
    band = cpm.Band.build(
        cpm.Mesh(np.r_[square, square + np.array([0, 0, 0.05])], np.r_[faces, faces + 4]), h=0.08
    )
    is_upper = band.sample(lambda points: points[:, 2] > 0.02).values != 0
    holes = is_upper | (band.sample(lambda points: points[:, 0] > 0.7).values != 0)
    with listening() as said:
        result = cpm.inpaint(band, np.where(holes, 9, 2), holes).values
    assert result == pytest.approx(np.where(is_upper, 9, 2)) and "all hole" in "".join(said)


@pytest.mark.parametrize(
    ("value", "hole", "channels", "words"),
    [(1, 1, 1, "nothing to fill from"), (np.nan, 0, 1, "outside its holes"), (1, 0, 2, "2 channels")],
)
def test_bad_input_is_refused(band, value, hole, channels, words):
    with pytest.raises(cpm.InputError, match=words):
        cpm.inpaint(band, np.full((band.nodes, 3), value), np.full((band.nodes, channels), hole))
