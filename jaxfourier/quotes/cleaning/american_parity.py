"""Rates and forwards from American calls and puts, for which parity does not hold.

For a trial rate, each expiry gets the forward at which a call and a put of one strike have one
American vol near the money. What is left at the other strikes says how likely that rate is. The
rate and the premium pull parity's slope opposite ways, so a local search could go astray; all
rates on a grid are tried instead, and neighbouring expiries then share what they know.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import spaced
from ...engines.boundary.premium import rough_premium
from ..curves import intrinsic, invert
from . import parity
from .parity import Pairs

# The rates that are priced, closest together where rates usually are.
_TRIALS = np.array([-2, -1, 0, 0.5, 1, 2, 3, 4, 5, 6, 7, 8.5, 10, 12, 15, 20, 25]) / 100
_RATES = np.arange(-100, 1251) * 2e-4  # Where the residuals are interpolated.
_MOST_PAIRS, _WIDTH = 24, 3.0  # An expiry's, and how many deviations from the forward.
_ROUNDS = 7  # Of solving in turn for the vols, their exercise premiums and the forward.
_EVIDENCE = 4.0  # The log-likelihood by which a model must beat the straight line.
_LOSS_RATIO = 1.5  # Before that, the model's own loss is multiplied by this.
_LEAST_PAIRS = 5  # So many of an expiry's are kept, however far they are from the forward.
_ROOT_HALF_PI = 1.25  # A straddle at the money is worth forward * deviation over this.
_MEDIAN_TO_DEVIATION = 1.5  # About a normal law's deviation over its median absolute value.
_FREEDOM = 4  # Degrees of freedom of the residuals' Student law.
_OUTLIER = 3  # Residuals lose weight from about so many times the typical one.
_REWEIGHTINGS = 5
_VOLS = (1e-2, 10)  # Between which premiums are found.
_LEAST_SLOPE = 0.3  # Of a secant, which limits its step.
_LEAST_NOISE, _ASSUMED_NOISE = 0.1, 0.3  # In half-spreads. The second is for too few pairs.
_STRAIGHT = 1e-9  # Of the forward: residuals this small leave nothing to explain.


class JoinedPairs(NamedTuple):
    """The pairs of several expiries, end to end."""

    expiry: np.ndarray
    maturity: np.ndarray
    strike: np.ndarray
    difference: np.ndarray
    put: np.ndarray
    precision: np.ndarray
    forward: np.ndarray  # A first guess, from the pair nearest the money.
    deviation: np.ndarray  # A first guess at the vol times the root of maturity.

    @classmethod
    def of(cls, pairs: list[Pairs]) -> "JoinedPairs":
        """Every strike of these expiries."""
        columns = []
        for number, own in enumerate(pairs):
            forward = max(
                own.strike[at := abs(own.difference).argmin()] + own.difference[at], 1e-300
            )
            straddle = 2 * own.put[at] + own.difference[at]
            deviation = (
                _ROOT_HALF_PI * max(straddle - abs(own.difference[at]) / 2, 0) / forward + 1e-6
            )
            fields = (
                number,
                own.maturity,
                own.strike,
                own.difference,
                own.put,
                parity.precisions(own),
            )
            columns.append(np.broadcast_arrays(*fields, forward, deviation))
        return cls(*map(np.concatenate, zip(*columns, strict=True)))

    @property
    def distance(self) -> np.ndarray:
        """From the forward, in standard deviations."""
        return np.log(self.strike / self.forward) / self.deviation

    @property
    def starts(self) -> np.ndarray:
        """The index of each expiry's first pair."""
        return np.flatnonzero(np.diff(self.expiry, prepend=-1))

    def by_expiry(self, values: np.ndarray) -> list[np.ndarray]:
        """The values of each expiry, split along the last axis."""
        return np.split(values, self.starts[1:], axis=-1)

    def thinned(self) -> "JoinedPairs":
        """A spread of the strikes around each forward."""
        chosen = []
        for own in self.by_expiry(np.arange(len(self.strike))):
            distance = abs(self.distance[own])
            near = own[distance <= max(_WIDTH, np.sort(distance)[:_LEAST_PAIRS][-1])]
            chosen += [*near[spaced(len(near), _MOST_PAIRS)]]
        return JoinedPairs(*(column[chosen] for column in self))


def _balance(joined: JoinedPairs, spot: float, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Call less put without their premiums, and what parity leaves of that, for rows of rates."""
    strike, maturity, expiry = joined.strike, joined.maturity, joined.expiry
    discount, is_call = np.exp(-rate * maturity), strike >= joined.forward
    forward = joined.forward + 0 * discount
    premiums, last = np.zeros((2, *forward.shape)), None
    weight = nearness = joined.precision**2 / (1 + joined.distance**2) ** 2
    for _ in range(_ROUNDS):
        price = np.where(
            is_call, joined.put + joined.difference - premiums[0], joined.put - premiums[1]
        )
        time_value = price / discount - intrinsic(forward, strike, is_call)
        vol = np.clip(invert(time_value, forward, strike, maturity), *_VOLS)
        dividend = rate - np.log(forward / spot) / maturity
        signs = np.reshape([1.0, -1.0], (2, *[1] * forward.ndim))
        premiums = np.nan_to_num(rough_premium(spot, strike, maturity, signs, rate, dividend, vol))
        difference = joined.difference - premiums[0] + premiums[1]
        gaps = difference / discount + strike - forward
        total, weighted = (np.add.reduceat(x, joined.starts, -1) for x in (weight, weight * gaps))
        gap = (weighted / total)[..., expiry]
        residuals = (gaps - gap) * discount * joined.precision
        weight = nearness / (
            1 + (residuals / _OUTLIER) ** 2 / np.maximum(np.median(residuals**2), 1)
        )
        # A secant step, since the premiums take back part of any move.
        slope = 1.0
        if last is not None:
            slope = np.clip((last[1] - gap) / (forward - last[0] + 1e-300), _LEAST_SLOPE, 1)
        last, forward = (forward, gap), np.maximum(forward + gap / slope, forward / 2)
    return difference, residuals


def without_premiums(pairs: list[Pairs], spot: float, rates: np.ndarray) -> list[Pairs]:
    """The pairs of the equivalent European options, given each expiry's zero rate."""
    joined = JoinedPairs.of(pairs)
    differences = joined.by_expiry(_balance(joined, spot, rates[joined.expiry])[0])
    return [own._replace(difference=new) for own, new in zip(pairs, differences, strict=True)]


def _scale(residuals: np.ndarray, has_spreads: bool) -> float:
    """The noise, which with spreads is at least a tenth of half of one."""
    deviation = _MEDIAN_TO_DEVIATION * float(np.median(abs(residuals)))
    return max(deviation, _LEAST_NOISE if has_spreads else 1e-300)


def _loss(residuals: np.ndarray, scale: float) -> np.ndarray:
    """Minus the log-likelihood, with heavy tails for stale quotes."""
    logs = np.log1p((residuals / scale) ** 2 / _FREEDOM).sum(axis=-1)
    return (_FREEDOM + 1) / 2 * logs / parity.CORRELATION


def _beats_a_line(joined: JoinedPairs, residuals: list[np.ndarray], has_spreads: bool) -> bool:
    evidence = doubt = 0.0
    for own, line in zip(residuals, _off_polynomial(joined, 1), strict=True):
        if len(own) >= parity.ENOUGH_PAIRS:
            scale = _scale(own, has_spreads)
            evidence, doubt = evidence + _loss(line, scale), doubt + _loss(own, scale)
    return bool(evidence > _LOSS_RATIO * doubt + _EVIDENCE)


def _off_polynomial(joined: JoinedPairs, degree: int) -> list[np.ndarray]:
    """Each expiry's residuals from a robust fit in the strike."""
    found = []
    for own in joined.by_expiry(np.arange(len(joined.strike))):
        precision, level = joined.precision[own], joined.strike[own] / joined.forward[own] - 1
        terms = np.vander(level / joined.deviation[own], degree + 1) * precision[:, None]
        target, trust = joined.difference[own] * precision, np.ones(len(own))
        for _ in range(_REWEIGHTINGS):
            residuals = target - terms @ np.linalg.lstsq(terms * trust[:, None], target * trust)[0]
            trust = 1 / np.hypot(1, residuals / (_OUTLIER * np.median(abs(residuals)) + 1e-300))
        found.append(residuals)
    return found


def is_nonlinear(pairs: list[Pairs]) -> bool:
    """Whether call less put is no straight line in the strike. It needs no pricing."""
    joined = JoinedPairs.of(pairs).thinned()
    lines = np.concatenate(_off_polynomial(joined, 1)) / joined.precision
    if np.median(abs(lines) / joined.forward) < _STRAIGHT:
        return False
    return _beats_a_line(joined, _off_polynomial(joined, 3), _has_spreads(pairs))


def _has_spreads(pairs: list[Pairs]) -> bool:
    return any(own.noise.any() for own in pairs)


class ImpliedRates(NamedTuple):
    """What the pairs say, if they are American."""

    rates: np.ndarray  # Each expiry's zero rate.
    error: float  # The standard error of the best known.
    is_shown: bool  # Whether early exercise explains them clearly better than parity does.


def estimate(pairs: list[Pairs], spot: float) -> ImpliedRates:
    """The likeliest rates, if they follow a random walk in maturity."""
    from scipy.interpolate import CubicSpline  # Slow to import.

    joined, has_spreads = JoinedPairs.of(pairs).thinned(), _has_spreads(pairs)
    tried = _balance(joined, spot, _TRIALS[:, None])[1]
    residuals = joined.by_expiry(CubicSpline(_TRIALS, tried)(_RATES))
    losses, best = [], []
    for own in residuals:
        best.append(own[abs(own).sum(axis=1).argmin()])
        # With a rate and a forward to spare, two pairs fit exactly and show no noise.
        is_measurable = own.shape[1] >= parity.ENOUGH_PAIRS
        scale = _scale(best[-1], has_spreads) if is_measurable else _ASSUMED_NOISE
        losses.append(_loss(own, scale) if own.shape[1] > 2 else 0 * _RATES)
    beliefs = _along_the_curve(np.array(losses), np.array([own.maturity for own in pairs]))
    beliefs -= beliefs.min(axis=1, keepdims=True)
    # Two standard errors either way cost 2 in log-likelihood.
    error = min(np.ptp(_RATES[belief < 2]) / 4 for belief in beliefs)
    rates = _RATES[beliefs.argmin(axis=1)]
    is_cut_off = rates.min() == _RATES[0] or rates.max() == _RATES[-1]
    return ImpliedRates(
        rates, np.inf if is_cut_off else error, _beats_a_line(joined, best, has_spreads)
    )


def _along_the_curve(losses: np.ndarray, times: np.ndarray) -> np.ndarray:
    """For each expiry and rate, the least loss of any curve through it."""
    squares = (_RATES[:, None] - _RATES) ** 2 / (2 * parity.RATE_WANDER**2)

    def gathered(losses: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        before = [0 * _RATES]
        for loss, gap in zip(losses, gaps, strict=False):
            before.append((before[-1] + loss + squares / max(gap, 1e-6)).min(axis=1))
        return np.array(before)

    gaps = np.diff(times)
    prior = (_RATES / parity.RATE_SCALE) ** 2 / 2
    return prior + losses + gathered(losses, gaps) + gathered(losses[::-1], gaps[::-1])[::-1]
