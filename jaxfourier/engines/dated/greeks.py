"""The Greeks of dated trades: a forward derivative of the replayed price in each direction."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from ..legs import Sensitivities, withhold
from .solver import BY_MODEL, BY_RATE, BY_SPOT, BY_TIME, Wanted
from .solving import Findings, Pricer, replay, search, with_derivatives
from .trades import Trades


def sensitivities(pricer: Pricer, trades: Trades, is_valid_row: Array) -> Sensitivities:
    """They can themselves be differentiated."""

    def solve(trades: Trades, is_valid_row: Array) -> tuple[Array, Findings]:
        price, findings = search(pricer, trades, is_valid_row)
        findings = findings.only(findings.accurate > 0)
        return _replayed(pricer, trades, findings)._replace(price=price).as_table(), findings

    def again(trades: Trades, findings: Findings) -> Array:
        return _replayed(pricer, trades, findings).as_table()

    table, findings = with_derivatives(solve, again)(trades, is_valid_row)
    return Sensitivities.from_table(withhold(findings.accurate[None] > 0, table))


def _replayed(pricer: Pricer, trades: Trades, findings: Findings) -> Sensitivities:
    """The last solver is the most general, and says which of its Greeks need checking."""
    along, last = functools.partial(_along, pricer, trades, findings), len(pricer.solvers) - 1
    return pricer.solvers[last].sensitivities(
        along,
        BY_MODEL + pricer.model.size,
        trades._replace(model=pricer.model.join(trades.model)),
        findings.choices[last],
        findings.solver == last,
    )


def _along(
    pricer: Pricer,
    trades: Trades,
    findings: Findings,
    direction: Array,
    check: Array | float,
    is_wanted: Array | bool,
) -> tuple[Array, Array]:
    """See `Along`."""
    wanted, findings = Wanted(delta=direction == BY_SPOT, check=check), findings.only(is_wanted)

    def moved(steps: Array) -> Array:
        time, by_model = steps[BY_TIME], pricer.model.cut(steps[BY_MODEL:])
        changed = trades._replace(
            spot=trades.spot + steps[BY_SPOT],
            rate=trades.rate + steps[BY_RATE],
            terms=trades.terms.aged(time),
            curves=trades.curves.aged(time),
            schedule=trades.schedule._replace(elapsed=time),
            model=[x + step for x, step in zip(trades.model, by_model, strict=True)],
        )
        return replay(pricer, changed, findings, wanted)

    unit = (jnp.arange(BY_MODEL + pricer.model.size) == direction).astype(float)
    return jax.jvp(moved, [0 * unit], [unit])
