"""From the finished integrals to the rows of an `Inversion`."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ....kernels.fusion import keep
from ..checks import Checks
from ..method import Inversion
from ..smile import Payoff, Smile, block_of
from .integrand import Integrand
from .work import Estimate, Work, within


def weigh_default(smile: Smile, work: Work) -> Work:
    """Find how each variable moves the chance of a jump to 0, which only a user's model has."""
    if smile.inspection.checks is None:
        return work
    ratios, _ = Integrand(smile, work).relative_derivatives(lambda model, t: model.log_survival(t))
    return work._replace(survival=ratios)


def on_this_line(smile: Smile, work: Work, block: Array | int) -> Estimate:
    """One block's estimate, with the frequencies that were left out counted as error."""
    integrand, estimate = Integrand(smile, work), block_of(work.estimate, block)
    log_strike = integrand.log_strike(block)
    rest = integrand.line.weight(log_strike)[None] * integrand.errors(work.grid.rest, 0.0)
    lacking = within(work.grid.lacking, log_strike)[None]
    return estimate._replace(errors=estimate.errors + jnp.where(lacking, rest, 0))


def read(smile: Smile, work: Work, block: Array | int) -> Inversion:
    """Keep values within their bounds, and compare their errors with the tolerance."""
    integrand, best = Integrand(smile, work), work.best
    estimate = on_this_line(smile, work, block) if best is None else block_of(best.estimate, block)
    tol, log_strike = smile.scheme.tol, integrand.log_strike(block)
    moneyness = keep(jnp.exp(log_strike))
    scale = jnp.maximum(moneyness, 1)
    value = _clip(estimate.columns[0], smile.task.payoff, log_strike, moneyness)[None]
    # A derivative that keeps under half the digits, as at a singular peak, is no number.
    allowed = jnp.sqrt(tol) * jnp.maximum(abs(estimate.columns), scale[None])
    columns = jnp.where(estimate.excess <= allowed, estimate.columns, jnp.nan)
    columns = jnp.where(np.arange(len(columns))[:, None] == 0, value, columns)
    if (checks := smile.inspection.checks) is not None:
        columns += _after_default(integrand, checks, smile.log_strike(block), log_strike, moneyness)
    # A strike beyond the period is given 0, which must not hide a formula that gave NaN.
    columns = jnp.where(jnp.isnan(estimate.error)[None], jnp.nan, columns)
    error, is_met = estimate.error[None], estimate.excess[:1] <= tol * scale[None]
    return Inversion(columns, error, missed=jnp.where(is_met, 0.0, 1.0))


def _after_default(
    integrand: Integrand, checks: Checks, actual: Array, shifted: Array, moneyness: Array
) -> Array:
    """The option's gain from the mass at 0. `shifted` is over the forward given survival."""
    at_zero, at_one = integrand.unit_residues
    cash = jnp.where(actual < 0, jnp.exp(actual), 0)[None] * at_one
    cash -= jnp.where(shifted < 0, moneyness, 0)[None] * integrand.residues[1]
    cash = jnp.where((checks.log_survival == 0) & (at_one != 0), 0, cash)
    return cash + at_zero * ((actual >= 0) & (shifted < 0))[None]


def _clip(value: Array, payoff: Payoff, log_strike: Array, moneyness: Array) -> Array:
    """Remove noise that crosses a no-arbitrage bound."""
    if payoff.cash and payoff.asset:
        return jnp.maximum(value, 0)
    if payoff.cash or payoff.asset:
        sign = jnp.where(log_strike < 0, 1.0, -1.0)
        return sign * jnp.clip(sign * value, 0, moneyness if payoff.cash else 1)
    return jnp.clip(value, 0, jnp.minimum(moneyness, 1))
