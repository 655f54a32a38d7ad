"""The fit's error at the money and in the wings, and whether the wings have spoiled it."""

import math
from collections.abc import Iterator

import numpy as np

from ...core.keywords import keyword
from ..problem.objective import Solved, soften
from ..problem.target import Target

AT_THE_MONEY, WINGS = 0.4, 0.05  # Deltas: at least the first, and under the second.
_NEAR_ENOUGH = 0.25  # The delta of an expiry's nearest quote, for it to stand in.
_POOR = 0.5  # Vol points at the money.
_CURED = 0.5  # The share of that error that must be left without the wings.


def regions(maturity: np.ndarray, delta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which quotes are at the money, and which in the wings."""
    expiry = np.unique(maturity, return_inverse=True)[1]
    largest = np.zeros(expiry.max() + 1)
    np.maximum.at(largest, expiry, delta)
    return delta >= np.clip(largest[expiry], _NEAR_ENOUGH, AT_THE_MONEY), delta < WINGS


def rmse(residuals: np.ndarray) -> float | None:
    """The root mean square, or None of no residuals."""
    return math.sqrt(np.mean(residuals**2)) if residuals.size else None


def spoiled_notes(
    target: Target, outcome: Solved, money: np.ndarray, wings: np.ndarray
) -> Iterator[str]:
    """A warning if one Gauss-Newton step without the wings would cure a poor fit at the money."""
    rows, details = target.rows, outcome.details
    money, wings = money[target.order], wings[target.order]
    error = rmse(100 * (details.vol - rows.vol)[money]) or 0.0
    if not (wings.any() and error > _POOR and np.isfinite(outcome.cost)):
        return
    errors = details.price - rows.price if target.options.in_price else details.vol - rows.vol
    residuals = soften(np.nan_to_num(rows.weight * errors), target.options)[0]
    step = np.linalg.lstsq(details.jacobian[~wings], -residuals[~wings])[0]
    left = np.linalg.norm((residuals + details.jacobian @ step)[money])
    if left < _CURED * np.linalg.norm(residuals[money]):
        cure = keyword("min_delta", WINGS)
        cure = cure if cure.startswith("--") else f"quotes.select({cure})"
        if not target.weighting.by_vega:
            cure = f"{keyword('weights', 'vega')}, or {cure}"
        yield (
            f"Warning: the {wings.sum():,} quotes under {100 * WINGS:g} delta have pulled the fit "
            f"{error:.2g} vol points off at the money. To cure that, use {cure}."
        )
