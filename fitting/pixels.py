"""Fit the rule of each stage at the pixels in turn, to the highest mean PSNR over many pictures."""

from collections.abc import Iterator, Mapping

import numpy as np

from chunkcpm.denoising.finest import STAGES, Refinement
from chunkcpm.denoising.measuring import measure_group
from chunkcpm.denoising.noise import Noise
from chunkcpm.denoising.rules import Network
from fitting.descent import fit_network
from fitting.examples import SIDE, Example, rows_of
from fitting.scenes import log_uniform

_CLEAN_SHARE, _GIVEN_SHARE = 0.25, 0.15
_CORNER = 64
"""A corner of each picture is enough, since what counts is to see many pictures."""
_PIXELS_OF_A_PICTURE = 400
_ROUNDING = 0.0015**2
"""An error below this power is lost when a picture is saved."""
_LEAST_ERROR = 0.015
"""Of the noise's variance. A picture that is all but flat would otherwise outweigh the others."""
_LEAST_IF_CLEAN = 1.0
"""A clean picture that was taken for noisy must not make the rules timid with all that are."""


class Case:
    def __init__(self, example: Example, noise: Noise, from_band: np.ndarray) -> None:
        rows = np.arange(SIDE**2).reshape(SIDE, SIDE)[:_CORNER, :_CORNER].ravel()
        own, places = np.arange(len(rows)), np.full(SIDE**2, -1)
        places[rows] = own
        near = places[example.neighbours[rows]]
        neighbours = np.where(near < 0, own[:, None], near).astype(np.uint32)
        self.refinement = Refinement(
            rows_of(example.shot.noisy)[rows], neighbours, rows if example.mesh is None else None, noise
        )
        self.least_error = _LEAST_ERROR if example.shot.level else _LEAST_IF_CLEAN
        self.clean = self.refinement.in_planes(rows_of(example.shot.clean)[rows])
        self.from_band = rows_of(from_band)[rows].astype(np.float32)


def noisy_examples(
    components: int, pictures: int, rules: Mapping[str, np.ndarray]
) -> Iterator[tuple[Example, Noise]]:
    """The noise is measured as in use, so that the rules learn how far to trust that. Some is given."""
    for number in range(pictures):
        example, rng = (
            Example.draw((2, components, number), components, _CLEAN_SHARE),
            np.random.default_rng(number),
        )
        level = None
        if example.shot.level and rng.random() < _GIVEN_SHARE:
            level = example.shot.level * log_uniform(rng, 0.9, 1.15)
        noise = measure_group(example.patches(example.shot.noisy), example.is_colour, level, rules)
        if noise.power.any() and noise.power.shape[1] == components:
            yield example, noise


def fit_stages(cases: list[Case], steps: int) -> Iterator[Network]:
    for stage in range(STAGES):
        rng = np.random.default_rng(stage)
        rule = _fit(
            *map(np.concatenate, zip(*(_sample(case, stage, rng) for case in cases), strict=True)), steps
        )
        yield rule
        for case in cases if stage < STAGES - 1 else ():
            case.refinement.accept(case.refinement.proposal(stage, case.from_band), rule)


def _sample(case: Case, stage: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Return features, proposed changes and the change that is wanted, at some pixels. PSNR weighs them."""
    refinement = case.refinement
    proposal, units = refinement.proposal(stage, case.from_band), refinement.units[:, None]
    wanted = units * (case.clean - refinement.estimate)
    offered = refinement.offered(proposal, slice(None))
    # The first stage is judged by the error that it may hope to leave.
    left = wanted if stage else _left_by_ideal_shares(wanted, units * offered)
    error = np.mean(left**2) + case.least_error * np.mean(units**2) + _ROUNDING
    # Most of the error lies at a few edges, so pixels are drawn by how much there is to get wrong.
    stakes = np.sqrt((offered**2).sum(axis=(0, 1), dtype=float)) + 1e-9
    chances = np.minimum(stakes, 4 * np.median(stakes)) + stakes.mean() / 2
    pixels = rng.choice(len(chances), _PIXELS_OF_A_PICTURE, p=chances / chances.sum())
    weights = np.sqrt(chances.mean() / chances[pixels] / error)
    changes = (units * weights * offered[..., pixels]).transpose(2, 0, 1).astype(np.float32)
    return (
        refinement.features(proposal, pixels).T,
        changes,
        (weights * wanted[:, pixels]).T.astype(np.float32),
    )


def _left_by_ideal_shares(wanted: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Return the error after the best share of each layer, if that had to be the same at every pixel."""
    each = zip(wanted, changes.transpose(1, 2, 0), strict=True)
    return np.array([own - offered @ np.linalg.lstsq(offered, own)[0] for own, offered in each])


def _fit(features: np.ndarray, changes: np.ndarray, wanted: np.ndarray, steps: int) -> Network:
    def slope(answers: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        offered = changes[chosen]
        shares = np.tanh(answers).reshape(offered.shape)
        error = np.einsum("nkc,nkc->nc", shares, offered) - wanted[chosen]
        return (error[:, None] * offered * (1 - shares**2)).reshape(answers.shape).clip(-60, 60)

    return fit_network(
        np.ascontiguousarray(features), (80, 48, changes[0].size), slope, steps, 1024, decay=0.02
    )
