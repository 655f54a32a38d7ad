"""Forwards and discount factors from put-call parity: call - put = discount (forward - strike).

The level of that line is well determined at every expiry. Its slope is not at short ones,
where an error of 0.0005 over two days is a rate of 9%. So each expiry's rate is weighed,
by its own precision, against its neighbours', and the forward is then fitted alone.
"""

from typing import NamedTuple

import numpy as np

RATE_WANDER = 0.01  # How far zero rates drift over a year of maturity.
RATE_SCALE = 0.1  # How far from zero a rate can be, when the quotes say nothing of it.
CORRELATION = 3.0  # Errors of neighbouring mids go together, so formal errors are too small.
NOTABLE_ERROR = 0.005  # A rate's standard error beyond it is worth telling the user.
_NEAR_THE_MONEY = 20  # The pairs that give the forward. Further out, one leg is stale.
_MAX_PAIRS = 400  # The median of slopes takes their number squared.
_OUTLIER = 7  # A residual of so many times the median one gets no weight.
ENOUGH_PAIRS = 5  # With fewer, an expiry's residuals show neither its noise nor its outliers.
_LEAST_VARIANCE = 0.01  # Assumed for so few: that of a tenth of the half-spread.
_SLOPE_ROUNDS, _LEVEL_ROUNDS = 5, 3  # Of reweighting.


class Pairs(NamedTuple):
    """One expiry's strikes that are quoted on both sides, in increasing order."""

    maturity: float
    strike: np.ndarray
    difference: np.ndarray  # Call minus put.
    noise: np.ndarray  # Half the combined spread; 0 where there is none.
    put: np.ndarray


def precisions(pairs: Pairs) -> np.ndarray:
    """One over each pair's noise."""
    floor = max(float(np.median(pairs.noise)) / 2, 1e-12 * pairs.strike[-1])
    return 1 / np.maximum(pairs.noise, floor)


def _biweight(residuals: np.ndarray) -> np.ndarray:
    """Tukey's weights, which give stale quotes none."""
    scale = _OUTLIER * np.median(np.abs(residuals)) + 1e-300
    return np.square(1 - np.square(np.minimum(np.abs(residuals), scale) / scale))


def slope(pairs: Pairs) -> tuple[float, float]:
    """The discount factor, and its standard error."""
    step = -(-len(pairs.strike) // _MAX_PAIRS)
    x, y, precision = pairs.strike[::step], pairs.difference[::step], precisions(pairs)[::step]
    if len(x) < 2:
        return 1.0, np.inf
    # Theil and Sen's median of slopes is a start that outliers cannot move.
    first, second = np.triu_indices(len(x), 1)
    discount = -np.median((y[second] - y[first]) / (x[second] - x[first]))
    residuals = y + discount * x - np.median(y + discount * x)
    for _ in range(_SLOPE_ROUNDS):
        trust = _biweight(residuals * precision) if len(x) >= ENOUGH_PAIRS else np.ones(len(x))
        weights = trust * precision**2
        dx, dy = x - np.average(x, weights=weights), y - np.average(y, weights=weights)
        leverage = np.sum(weights * dx**2)
        discount = -np.sum(weights * dx * dy) / leverage
        residuals = dy + discount * dx
    variance = np.sum(weights * residuals**2) / max(trust.sum() - 2, 1)
    if len(x) < ENOUGH_PAIRS and pairs.noise.any():
        variance = max(variance, _LEAST_VARIANCE)
    return float(discount), float(np.sqrt(variance / leverage))


def smooth_rates(
    times: np.ndarray, discounts: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, float]:
    """The likeliest zero rates, if rates follow a random walk in maturity; and the best error."""
    from scipy.linalg import solveh_banded  # Slow to import, and only parity needs it.

    rates = -np.log(discounts) / times
    deviations = np.maximum(CORRELATION * errors / discounts / times, 1e-9)
    precision = deviations**-2.0
    stiffness = 1 / (RATE_WANDER**2 * np.maximum(np.diff(times), 1e-6))
    diagonal = precision + np.pad(stiffness, (1, 0)) + np.pad(stiffness, (0, 1))
    diagonal[-1] += RATE_SCALE**-2
    best = float(precision.sum() ** -0.5)
    if len(times) == 1:
        return precision * rates / diagonal, best
    return solveh_banded([np.pad(-stiffness, (1, 0)), diagonal], precision * rates), best


def forward(pairs: Pairs, discount: float) -> float:
    """A robust mean of the forwards that the strikes nearest the money imply."""
    implied = pairs.strike + pairs.difference / discount
    near = np.argsort(np.abs(pairs.strike - np.median(implied)), kind="stable")[:_NEAR_THE_MONEY]
    implied, precision = implied[near], precisions(pairs)[near]
    level = np.median(implied)
    for _ in range(_LEVEL_ROUNDS):
        level = np.average(implied, weights=_biweight(implied - level) * precision**2)
    return float(level)
