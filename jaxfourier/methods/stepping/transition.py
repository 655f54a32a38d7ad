"""The expectation of a function on the grid from one date to the next."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...kernels import elementary as fast
from ...kernels.fusion import keep
from ...kernels.rows import tabulate
from ...models.dynamics import Dynamics, SquareRoot
from . import variance
from .grid import Grid, Ladder

# The filter takes the spectrum smoothly to 0 where the model does not. That keeps the cuts
# stable, and the jump at the grid's seam from ringing through the rest.
FILTER = [24, 24.0]
_DEAD = -1e20


def exponents(dynamics: Dynamics, grid: Grid, ladder: Ladder, cutoff: Array) -> Array:
    """The Levy factors' exponent at the grid's frequencies, and as if dead beyond `cutoff`."""

    def of_tile(index: Array) -> Array:
        u = grid.frequencies(index)
        values = dynamics.exponent(lax.complex(jnp.minimum(u, cutoff), jnp.full_like(u, -0.5)))
        return jnp.where(u > cutoff, _DEAD, values)

    return tabulate(of_tile, grid.size // 2 + 1, ladder.most_points // 2 + 1, 272)


class Transition(NamedTuple):
    """For functions of shape (variance node, point)."""

    between: Callable[[Array, Array], Callable[[Array], Array]]
    today: Array  # The weights of the nodes now.


def transition(
    dynamics: Dynamics,
    exponent: Array,
    grid: Grid,
    shape: tuple[int, int],
    maturity: Array,
    step: Array,
    is_forward: bool,
) -> Transition:
    """Backward for values, or forward for densities. `step` is a typical time between dates."""
    index = np.arange(shape[1] // 2 + 1)
    exponent = exponent[: len(index)].conj() if is_forward else exponent[: len(index)]
    log_filter = jnp.asarray(-FILTER[1] * (index / index[-1]) ** FILTER[0], float)
    if dynamics.variances:
        process = SquareRoot.of(*dynamics.variances)
        nodes = variance.place_nodes(process, maturity, step, 1.0 if is_forward else 0.5, shape[0])

    def between(start: Array, end: Array) -> Callable[[Array], Array]:
        factor = keep(fast.exp(fast.scale(exponent, end - start) + log_filter))[None]
        if dynamics.variances:
            u = grid.frequencies(jnp.asarray(index))
            matrices = variance.carry_matrices(process, nodes, start, end, u, is_forward)

        def carry(values: Array) -> Array:
            spectrum = jnp.fft.rfft(values) * factor
            if dynamics.variances:
                spectrum = variance.apply_matrices(matrices, spectrum)
            return jnp.fft.irfft(spectrum)

        return carry

    return Transition(between, nodes.today if dynamics.variances else jnp.ones(1))
