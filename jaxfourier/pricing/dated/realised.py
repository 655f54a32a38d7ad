"""The expected square of log returns, from each factor's first two moments."""

import jax.numpy as jnp
from jax import Array, lax

from ...engines.dated.trades import Rows, Shared
from ...kernels import spectral
from ...models.dynamics import SquareRoot, decompose
from ...models.variation import mean_and_variance, quadratic_variation


def fair_variance(shared: Shared, rows: Rows) -> Array:
    """A year's worth, for one group."""
    lead, dynamics = rows.first(), decompose(shared.model)
    drift, noise = mean_and_variance(dynamics.exponent)
    processes = [SquareRoot.of(factor) for factor in dynamics.variances]
    is_continuous = shared.is_continuous > 0
    count = jnp.maximum(shared.count, 1).astype(jnp.int32)

    def add(number: Array, state: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
        start, end = (shared.date(lead.maturity, number + ahead) for ahead in (0, 1))
        moments = [_evolve(p, m, start, end) for p, m in zip(processes, state[1], strict=True)]
        mean = shared.carry(lead, end) - shared.carry(lead, start) + drift * (end - start)
        square = (mean + sum(m[3] for m in moments)) ** 2 + sum(m[5] - m[3] ** 2 for m in moments)
        # With no jumps, the quadratic variation is -2 E[X].
        square = jnp.where(is_continuous, -2 * sum(m[3] for m in moments), square)
        return state[0] + square + noise * (end - start), [m.at[3:].set(0) for m in moments]

    today = [jnp.zeros(6).at[:3].set(jnp.stack([1.0, p.v0, p.v0**2])) for p in processes]
    total = lax.fori_loop(jnp.int32(0), count, add, (jnp.zeros(()), today))[0]
    total += sum(quadratic_variation(factor, lead.maturity) for factor in dynamics.others)
    return jnp.broadcast_to(total / shared.date(lead.maturity, count), rows.spot.shape)


def _evolve(process: SquareRoot, moments: Array, start: Array, end: Array) -> Array:
    """The means of 1, v, v^2, X, X v and X^2, which obey a linear equation."""
    lengths = process.overlaps(start, end)

    def over(piece: Array, moments: Array) -> Array:
        kappa, theta, sigma, rho = (field[piece] for field in process[2:])
        pull = kappa * theta
        rates = lengths[piece] * jnp.array(
            [
                [0, 0, 0, 0, 0, 0],
                [pull, -kappa, 0, 0, 0, 0],
                [0, 2 * pull + sigma**2, -2 * kappa, 0, 0, 0],
                [0, -0.5, 0, 0, 0, 0],
                [0, rho * sigma, -0.5, pull, -kappa, 0],
                [0, 1, 0, 0, -1, 0],
            ]
        )
        change = spectral.expm1(rates, spectral.squarings_for(1e3 * abs(rates).sum()))
        return moments + (change * moments[None]).sum(axis=1)

    return lax.fori_loop(process.piece(start), process.piece(end) + 1, over, moments)
