"""Try a reaction on a few rows before a run, to learn how fast it is and to know it again."""

import numpy as np

from chunkcpm.diffusion.reaction import Rate, runge_kutta
from chunkcpm.kernels.rows import as_rows
from chunkcpm.kernels.stencils import Rows

CHANGE_IN_A_STEP = 0.5
"""The default step is this share of the reaction's shortest time."""

_TIMES = 257
_FEWEST_STEPS, _MOST_STEPS = 16, 200
_NUDGE, _POWER_ITERATIONS = 1e-3, 6


def blends(u: Rows) -> Rows:
    """Mix each row with another, as diffusion will."""
    random = np.random.default_rng(0)
    share = random.random((len(u), 1), np.float32)
    return u + share * (random.permutation(u) - u)


def fastest_rate(rate: Rate, u: Rows, time: float) -> float:
    """Estimate the largest relative rate at which the reaction changes, with u or with time.

    The rows react on their own for a while, so that states which the picture has yet to reach count too.
    """
    fastest, now = _rate_in_time(rate, u, time), 0.0
    for _ in range(_MOST_STEPS):
        fastest = max(fastest, _spectral_radius(rate, u, now))
        step = min(time / _FEWEST_STEPS, 1 / fastest if fastest else np.inf)
        if now + step > time:
            break
        after = runge_kutta(rate, u, now, step)[0]
        u, now = np.where(np.isfinite(after), after, u), now + step
    return fastest


def answers(rate: Rate, u: Rows, time: float) -> list[float]:
    """Sum up the reaction's values over these rows, rows near them, and the run's time."""
    random = np.random.default_rng(0)
    states = u + _scales(u) * random.random(u.shape, np.float32) * (np.arange(len(u))[:, None] % 2)
    values = np.nan_to_num(
        [rate(states.copy(), now) for now in np.linspace(0, time, 33).tolist()], posinf=0, neginf=0
    )
    weighted = values * random.random(values.shape)
    return [*np.maximum(weighted, 0).sum(axis=(0, 1)), *np.minimum(weighted, 0).sum(axis=(0, 1))]


def _scales(u: Rows) -> Rows:
    sizes = np.abs(u).max(axis=0)
    return np.where(sizes > 0, sizes, sizes.max() or 1).astype(np.float32)


def _rate_in_time(rate: Rate, u: Rows, time: float) -> float:
    values = np.array([rate(u.copy(), now) for now in np.linspace(0, time, _TIMES).tolist()], float)
    values[~np.isfinite(values)] = 0
    sizes, changes = np.abs(values).max(axis=(0, 1)), np.abs(np.diff(values, axis=0)).max(axis=(0, 1))
    return float((changes / np.where(sizes > 0, sizes, 1)).max() * (_TIMES - 1) / time)


def _spectral_radius(rate: Rate, u: Rows, time: float) -> float:
    """Find the largest of the rows' Jacobians by power iteration.

    Each difference is taken to the side where it is smaller, so that a jump does not pass for a slope.
    """
    nudge, here = _NUDGE * _scales(u), rate(u.copy(), time)
    vector, growths = np.random.default_rng(0).standard_normal(u.shape, np.float32), []
    for _ in range(_POWER_ITERATIONS):
        vector /= np.linalg.norm(vector, axis=1, keepdims=True)
        ahead, behind = (
            (rate(as_rows(u + side * nudge * vector), time) - here) / (side * nudge) for side in (1, -1)
        )
        lengths = [np.linalg.norm(each, axis=1, keepdims=True) for each in (ahead, behind)]
        vector = np.where((lengths[0] <= lengths[1]) | np.isnan(lengths[1]), ahead, behind)
        growths.append(np.fmin(*lengths))
    radii = np.exp(np.log(growths[2:]).mean(axis=0))  # The first two still show the start.
    return float(radii[np.isfinite(radii)].max(initial=0))
