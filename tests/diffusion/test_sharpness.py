"""The sharp step keeps ridges at any angle, and solves the paper's equation."""

from functools import partial

import numpy as np
import pytest
from ridges import GROUNDS, contrast_kept, denoised_ridges, distance_from_a_finer_run
from shapes import in_cells, sphere_points

import chunkcpm as cpm


@pytest.mark.parametrize("ground", GROUNDS)
@pytest.mark.parametrize(("period", "least"), [(6, 0.85), (4, 0.6)])
def test_ridges_keep_their_contrast(ground, period, least):
    for degrees in (45, *np.random.default_rng(period).uniform(0, 180, 2)):
        assert contrast_kept(ground, period, degrees) > least


def test_noisy_ridges_come_out_cleaner_than_in_the_papers_scheme():
    assert denoised_ridges("tilted plane", "auto") > denoised_ridges("tilted plane", "paper") + 6


@pytest.mark.parametrize("name", ["edge", "coherence"])
def test_it_converges_to_the_papers_equation(name):
    distance = partial(distance_from_a_finer_run, name, radius=0.35)
    assert distance(0.05, "auto", "classic") < distance(0.05, "paper", "classic")
    # First order would give a third, and second a fifth.
    assert distance(0.025, "auto", "auto") < distance(0.05, "auto", "auto") / 3.5


@pytest.mark.parametrize("name", ["edge", "coherence"])
def test_a_hard_edge_does_not_ring(name):
    band, points = cpm.Band.build(cpm.Sphere(15), 1.0), 15 * sphere_points(20_000)
    u = cpm.diffuse(band, band.sample(lambda at: at[:, 0] + at[:, 1] / 3 > 2), in_cells(name, 1.0), time=20)
    assert 0 <= u.min() <= u.max() <= 1
    distance = np.abs(points[:, 0] + points[:, 1] / 3 - 2)
    values = band.evaluate(u, points[distance > 5])
    assert np.minimum(values, 1 - values).max() < 0.01


def test_a_chessboard_fades():
    band = cpm.Band.build(cpm.PlanePatch(40, 40), 1.0)
    board = ((band.dataset.i + band.dataset.j) % 2 - 0.5).values[:, None]
    u0 = 0.1 * board + band.sample(lambda points: np.tanh(points[:, 0] - 15)).values
    u = cpm.diffuse(band, u0, in_cells("edge", 1.0), time=7.7).values
    flat = (np.maximum(np.abs(band.dataset.x + 5), np.abs(band.dataset.y)) < 10).values
    assert abs(np.mean((u[flat] - u[flat].mean()) * board[flat])) < 1e-3 * np.mean(0.1 * board**2)
