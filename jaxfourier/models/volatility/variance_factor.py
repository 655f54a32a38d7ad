"""Heston's variance as a `StateFactor`, whose methods are described there."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...core.validation import Numbers
from ...kernels import spectral
from ..dynamics import Move, NodeRequest
from .riccati import heston_riccati
from .square_root import SquareRoot
from .variance_nodes import VarianceNodes, spread_of

_STATE_MOMENTS = 3  # The means of 1, v and v^2. Those of X, X v and X^2 follow them.
_MARGIN = 1e3  # On the norm of the moments' equation: a small step keeps its series exact.


class VarianceFactor(NamedTuple):
    """From a model's own numbers. Making one computes nothing."""

    today: Numbers
    breaks: Numbers
    coefficients: tuple[Numbers, ...]  # kappa, theta, sigma and rho: one value, or one a piece.
    log_cf: Callable[[Array, Array], Array]

    @property
    def process(self) -> SquareRoot:
        breaks = jnp.asarray(self.breaks, float)
        pieces = (jnp.broadcast_to(x, len(breaks) + 1) for x in self.coefficients)
        return SquareRoot(self.today, breaks, *pieces)

    def carry_back(self, u: Array, start: Array, end: Array, later: Array) -> tuple[Array, Array]:
        process = self.process
        lengths = process.overlaps(start, end)

        def earlier(back: Array | int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            piece = process.piece(end) - back
            kappa, theta, sigma, rho = process.coefficients(piece)
            of_v, integral = heston_riccati(u, kappa, sigma, rho, lengths[piece], state[1])
            return state[0] + kappa * theta * integral, of_v

        pieces = process.piece(end) - process.piece(start) + 1 if len(process.breaks) else 1
        return lax.fori_loop(0, pieces, earlier, (jnp.zeros_like(later), later))

    def regime(self, time: Array) -> Array:
        return self.process.piece(time)

    def highest_variance(self, maturity: Array, log_odds: Array) -> Array:
        return spread_of(self.process, maturity, order=1.0).range(log_odds)[1]

    def early_variance(self, step: Array) -> Array:
        kappa, theta, _, _ = self.process.coefficients(0)
        return self.today + kappa * theta * step

    def discretise(self, request: NodeRequest) -> VarianceNodes:
        return VarianceNodes.of(self.process, request)

    def moments_today(self) -> Array:
        return jnp.stack([1.0, self.today, self.today**2])

    def move(self, state: Array, start: Array, end: Array) -> Move:
        """The moments of the variance and of the return X obey one linear equation."""
        process = self.process
        lengths = process.overlaps(start, end)

        def over(piece: Array, moments: Array) -> Array:
            kappa, theta, sigma, rho = process.coefficients(piece)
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
            change = spectral.expm1(rates, spectral.squarings_for(_MARGIN * abs(rates).sum()))
            return moments + (change * moments[None]).sum(axis=1)

        moments = jnp.append(state, jnp.zeros(3))
        moments = lax.fori_loop(process.piece(start), process.piece(end) + 1, over, moments)
        mean, _, square = moments[_STATE_MOMENTS:]
        # With no jumps, Ito's formula makes the quadratic variation -2 E[X].
        return Move(mean, square - mean**2, -2 * mean, moments[:_STATE_MOMENTS])
