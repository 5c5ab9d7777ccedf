"""Try a reaction on a few rows before a run, to learn how fast it is and to know it again."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from chunkcpm.diffusion.reaction import Rate, runge_kutta
from chunkcpm.errors import InputError
from chunkcpm.kernels.rows import as_rows
from chunkcpm.kernels.stencils import Rows

CHANGE_IN_A_STEP = 0.5
"""The default step is this share of the reaction's shortest time."""

_TIMES, _PAIRS = 257, 32
_CLOSER, _APPROACHES = 2 * math.e, 6
"""No simple ratio, so that no period divides every lag."""
_FEWEST_STEPS, _MOST_STEPS = 16, 200
_FEW_ROUNDINGS = 20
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


def lost_change(rate: Rate, u: Rows, time: float, step: float) -> tuple[int, float] | None:
    """Find a channel whose change matters, but is mostly rounding in one step. Give it, and that change."""
    rates = np.array([rate(u.copy(), now) for now in np.linspace(0, time, 7).tolist()])
    fastest, rounding = np.abs(np.nan_to_num(rates)).max(axis=(0, 1)), np.spacing(np.abs(u).max(axis=0))
    matters = fastest * time > np.maximum(_FEW_ROUNDINGS * rounding, np.ptp(u, axis=0) / 100)
    lost = np.flatnonzero(matters & (fastest * step < _FEW_ROUNDINGS * rounding))
    return (int(lost[0]), float(fastest[lost[0]] * step)) if len(lost) else None


def answers(rate: Rate, u: Rows, time: float) -> list[float]:
    """Sum up the reaction's values over these rows, rows near them, and the run's time."""
    random = np.random.default_rng(0)
    states = u + _scales(u) * random.random(u.shape, np.float32) * (np.arange(len(u))[:, None] % 2)
    values = _rates_at(rate, states, np.linspace(0, time, 33))
    weighted = values * random.random(values.shape)
    return [*_both_signs(weighted), *_far_answers(rate, u, time)]


def _far_answers(rate: Rate, u: Rows, time: float) -> Iterator[float]:
    """Sum up its values in states far from the first too, since it may have a threshold, as a nerve has."""
    random = np.random.default_rng(1)
    for reach in (_scales(u), 30 * _scales(u), 1, 100):
        states = as_rows(u + reach * random.uniform(-1, 1, u.shape) * (random.random(u.shape) < 0.7))
        try:
            values = _rates_at(rate, states, np.array([0.0, time / 3, time]))
        except InputError:  # It need not be defined there.
            values = np.zeros((1, *u.shape))
        usual = np.median(np.abs(values), axis=(0, 1))
        yield from _both_signs(np.arcsinh(values / np.where(usual > 0, usual, 1)))


def _rates_at(rate: Rate, u: Rows, times: np.ndarray) -> np.ndarray:
    """Give the reaction's values at each time, with 0 for those that are not finite."""
    values = np.array([rate(u.copy(), now) for now in times.tolist()], float)
    return np.where(np.isfinite(values), values, 0)


def _both_signs(values: np.ndarray) -> list[float]:
    return [*np.maximum(values, 0).sum(axis=(0, 1)), *np.minimum(values, 0).sum(axis=(0, 1))]


def _scales(u: Rows) -> Rows:
    sizes = np.abs(u).max(axis=0)
    return np.where(sizes > 0, sizes, sizes.max() or 1).astype(np.float32)


def _rate_in_time(rate: Rate, u: Rows, time: float) -> float:
    """Look at even times for jumps, and then at ever closer pairs for a period that those would miss."""
    at = partial(_rates_at, rate, u)
    lag, times = time / (_TIMES - 1), np.random.default_rng(0).uniform(0, 0.99 * time, _PAIRS)
    even, firsts = at(np.linspace(0, time, _TIMES)), at(times)
    sizes = np.maximum(np.abs(even).max(axis=(0, 1)), np.abs(firsts).max(axis=(0, 1))).clip(1e-300)
    fastest = float((np.abs(np.diff(even, axis=0)) / sizes).max() / lag)
    for closer in lag / _CLOSER ** np.arange(1, _APPROACHES + 1):
        change = np.quantile((np.abs(at(times + closer) - firsts) / sizes).max(axis=(1, 2)), 0.8)
        if change < CHANGE_IN_A_STEP:
            return max(fastest, float(change / closer))
    return fastest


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
