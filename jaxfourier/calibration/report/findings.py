"""From the solver's best point to figures and findings."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...quotes import moneyness_and_delta
from ...runtime.layout import Layout
from ..problem import feller
from ..problem.objective import ModelFamily, Solved, named_slacks, pricer
from ..problem.space import Space
from ..problem.target import Target
from ..refit import Setup
from ..search.multistart import pose
from ..thresholds import AT_LIMIT, LEAST_NOISE, NUDGE
from .result import Calibration
from .wings import regions, rmse, spoiled_notes

# A parameter that is unidentified at this share of the way to its horizon is on its way out.
_FAR = 0.03
# A direction changes nothing if its singular value is below this power of the precision,
_NULL_POWER = 0.6
_IN_NULL_SPACE = 1e-3  # and leaves a parameter unknown if it has this component along it.

_ONE_EXPIRY = "With one expiry, the model's prices at any other are an extrapolation."
NO_START = (
    "No start could price these quotes: the model's prices were not finite, not accurate, or at "
    "their upper bound. Start from a valid model that is nearer the market, or set bounds."
)


class _Doubts(NamedTuple):
    """How far to trust each of the model's numbers."""

    standard_error: np.ndarray
    runaway: np.ndarray
    unidentified: np.ndarray
    bounded: np.ndarray


def report(
    family: ModelFamily, space: Space, target: Target, outcome: Solved, max_steps: int
) -> Calibration:
    """Everything that a `Calibration` says."""
    layout, box, quotes, details = family.layout, space.box, target.quotes, outcome.details
    # In single precision a limit comes back rounded.
    values = np.clip(details.values.astype(float), box.lower, box.upper)
    model = layout.build(values)
    moneyness = np.exp(target.rows.log_strike[target.place])
    intrinsic = np.maximum(np.where(quotes.is_call, 1 - moneyness, moneyness - 1), 0)
    price = target.asset * (details.price[target.place] + intrinsic)
    vol = details.vol[target.place].astype(float)
    residuals = 100 * (vol - quotes.implied_vol)

    spare = int((target.rows.weight > 0).sum() - space.free.sum())
    doubts = _doubts(space, outcome, values, spare)
    tight = _tight_constraints(family, space, values)

    def named(mask: np.ndarray) -> tuple[str, ...]:
        return tuple(name for name, chosen in zip(space.names, mask, strict=True) if chosen)

    misses = int((~details.accurate[target.place]).sum())
    # Prices too small to resolve have no slope, which looks like a minimum.
    outcome = outcome._replace(converged=outcome.converged and details.accurate[target.place].any())
    runaway, unidentified = named(doubts.runaway), named(doubts.unidentified)
    fellers = list(map(_tightest_piece, feller.sides(model)))
    money, wings = regions(quotes.maturity, moneyness_and_delta(quotes)[1])
    again = pose(layout, target, space, outcome.point.astype(float), max_steps, is_given=True)
    notes = [
        *_search_notes(outcome, max_steps),
        *spoiled_notes(target, outcome, money, wings),
        *_parameter_notes(runaway, unidentified, named(doubts.bounded), spare),
        *(f"The fit presses against the constraint {rule}." for rule in tight),
        *([_ONE_EXPIRY] if np.ptp(quotes.maturity) == 0 else []),
        *_accuracy_notes(layout, misses, outcome),
        *map(_feller_note, fellers),
    ]
    errors = doubts.standard_error[space.free].tolist()
    return Calibration(
        model=model,
        quotes=quotes,
        parameters=dict(zip(space.names, values.tolist(), strict=True)),
        standard_errors=dict(zip(named(space.free), errors, strict=True)),
        price=price,
        implied_vol=vol,
        residuals=residuals,
        rmse=math.sqrt(np.mean(residuals**2)),
        within_bid_ask=_share_within(price, quotes.bid, quotes.ask),
        converged=bool(outcome.converged),
        on_bound=named(np.any([doubts.bounded, *tight.values()], axis=0)),
        runaway=runaway,
        unidentified=unidentified,
        feller=all(x.reversion >= x.diffusion for x in fellers) if fellers else None,
        notes=tuple(notes),
        steps=int(outcome.steps),
        rmse_at_the_money=rmse(residuals[money]),
        rmse_in_the_wings=rmse(residuals[wings]),
        _setup=Setup(target, again, family.feller),
    )


def _doubts(space: Space, outcome: Solved, values: np.ndarray, spare: int) -> _Doubts:
    """From the Jacobian at the optimum, with `spare` degrees of freedom."""
    box = space.box
    measurable = spare > 0 and np.isfinite(outcome.cost)
    noise = math.sqrt(outcome.cost / spare) if measurable else LEAST_NOISE
    spread = _spread_per_vol_point(outcome.details.jacobian, space.free)
    # One unit of a coordinate is the parameter's own scale.
    vague = space.free & (spread * max(noise, LEAST_NOISE) > 1)
    errors = spread * np.where(vague, max(noise, LEAST_NOISE), noise)
    errors = errors * box.scale * np.cosh(outcome.point) + (0 if measurable else math.inf)

    at_limit = space.free & (abs(outcome.point - np.array(box.ends)) < AT_LIMIT)
    distance = values - box.origin
    limit = np.where(distance > 0, box.upper, box.lower) - box.origin
    escaping = np.where(distance > 0, *space.is_horizon[::-1]) & (abs(distance) > _FAR * abs(limit))
    runaway = (at_limit & space.is_horizon).any(axis=0) | (escaping & vague)
    bounded = (at_limit & ~space.is_horizon).any(axis=0)
    return _Doubts(errors, runaway, vague & ~runaway & ~bounded, bounded)


def _spread_per_vol_point(jacobian: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The root of the diagonal of (J'J)^-1; infinite along directions that change nothing."""
    spread = np.zeros(len(free))
    if free.any():
        # With fewer quotes than parameters, rows of zeros bring out the missing directions.
        rows = np.vstack([jacobian[:, free], np.zeros((free.sum(),) * 2)])
        _, singular, directions = np.linalg.svd(rows, False)
        null = singular <= np.finfo(jacobian.dtype).eps ** _NULL_POWER * max(singular[0], 1)
        seen = np.linalg.norm(directions[~null] / singular[~null, None], axis=0)
        is_unknown = np.linalg.norm(directions[null], axis=0) > _IN_NULL_SPACE
        spread[free] = np.where(is_unknown, math.inf, seen)
    return spread


def _slacks(family: ModelFamily, values: np.ndarray) -> list[tuple[str, float]]:
    rules = named_slacks(family.layout.build(values), family.feller)
    return [(rule, slack) for rule, slacks in rules for slack in np.ravel(slacks).tolist()]


def _tight_constraints(
    family: ModelFamily, space: Space, values: np.ndarray
) -> dict[str, np.ndarray]:
    """The joint rules that a nudge would break, and which parameters take part in each."""
    slacks = _slacks(family, values)
    if not slacks:
        return {}
    nudges = NUDGE * np.hypot(space.box.scale, values - space.box.origin) * space.free
    nudged = [[slack for _, slack in _slacks(family, row)] for row in values + np.diag(nudges)]
    tight: dict[str, np.ndarray] = {}
    for (rule, slack), moved in zip(slacks, np.transpose(nudged), strict=True):
        if slack < abs(moved - slack).max():
            tight[rule] = tight.get(rule, False) | (moved != slack)
    return tight


def _share_within(
    price: np.ndarray, bid: np.ndarray | None, ask: np.ndarray | None
) -> float | None:
    if bid is None or ask is None:
        return None
    return float(np.mean((bid <= price) & (price <= ask)))


def _search_notes(outcome: Solved, max_steps: int) -> Iterator[str]:
    if outcome.converged:
        return
    if not np.isfinite(outcome.cost):
        yield NO_START
    elif outcome.steps >= max_steps:
        yield (
            f"The fit was still improving after {max_steps} steps. Continue from this model, "
            "allow more steps, or fix a parameter."
        )
    else:
        yield (
            "The search stalled short of a minimum: better parameters nearby are invalid or too "
            "hard to price. Try tighter bounds or, against outliers, weights or a robust loss."
        )


def _parameter_notes(
    runaway: tuple[str, ...], unidentified: tuple[str, ...], bounded: tuple[str, ...], spare: int
) -> Iterator[str]:
    if runaway:
        yield f"Running away: {', '.join(runaway)}. Set a bound, or try another model."
    if unidentified:
        yield (
            f"Not identified by these quotes: {', '.join(unidentified)}. Very different values "
            "fit as well. Fix a parameter, or add expiries and strikes."
        )
    if bounded:
        yield (
            f"On a bound: {', '.join(bounded)}. Standard errors are only a rough guide there, "
            "and a search from a single start may have been trapped."
        )
    if spare <= 0:
        yield "There are no more quotes than parameters, so standard errors cannot be estimated."


def _accuracy_notes(layout: Layout, misses: int, outcome: Solved) -> Iterator[str]:
    if misses:
        yield (
            f"At {misses} of the quotes the model's price is too small or too hard to compute to "
            f"{pricer(layout).rtol:g} of itself, so its vol there is approximate or an upper bound."
        )
    if outcome.point.dtype != np.float64:
        yield 'Fitted in float32. For full accuracy, set jax.config.update("jax_enable_x64", True).'


def _tightest_piece(sides: feller.Sides) -> feller.Sides:
    """Of a process with pieces, the one that is nearest to breaking Feller's condition."""
    pieces = map(feller.Sides, np.ravel(sides.reversion), np.ravel(sides.diffusion))
    return min(pieces, key=lambda piece: piece.reversion - piece.diffusion)


def _feller_note(sides: feller.Sides) -> str:
    left, right = sides
    verdict = "holds" if left >= right else "does not hold, so the variance can touch 0"
    return f"Feller's condition {verdict}: 2 kappa theta = {left:.3g}, sigma^2 = {right:.3g}."
