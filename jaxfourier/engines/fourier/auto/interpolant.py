"""A costly model's log_cf along one line, as polynomials on panels of frequencies.

The variable is x = asinh(Re z / scale). What is interpolated is log_cf / (z (z + i)), which is
constant for Black-Scholes and varies slowly for the rest.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....kernels import elementary as fast
from ....kernels.barycentric import cardinal_terms, chebyshev_nodes
from ....kernels.fusion import keep
from ....kernels.lanes import contract
from ....kernels.waves import TILE

NODES = chebyshev_nodes(TILE)
_BEFORE = np.append(-np.inf, NODES[:-1])
MOST_PANELS = 16


class Interpolant(NamedTuple):
    """The panels, with a row for log_cf, and one for each relative derivative of the function."""

    scale: Array
    cutoff: Array  # The frequency at which the panels end.
    edges: Array  # In x, and infinite where they are not used.
    values: Array  # (panels, nodes, rows)
    errors: Array  # Of the first row, just before each node of each panel.
    moments: Array  # log_cf at the orders that `period` asks for.

    def at(self, z: Array) -> tuple[Array, Array]:
        """The rows at frequencies up to the cutoff, and the error in log_cf."""
        x = keep(jnp.arcsinh(z.real / self.scale))
        last = (self.edges < jnp.inf).sum() - 2
        panels = keep(jnp.clip((self.edges[1:, None] < x).sum(axis=0), 0, last))

        def fill(panel: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = self.edges[panel], self.edges[panel + 1]
            share = keep((x - low) / (high - low))
            terms = keep(cardinal_terms(NODES, share))
            # A row of ones gives the sum of the terms.
            values = jnp.pad(self.values[panel], ((0, 0), (0, 1)), constant_values=1)
            sums = contract(terms[:, None], values[..., None])
            rows = fast.scale(sums[:-1], 1 / sums[-1].real)
            error = jnp.where(_BEFORE[:, None] <= share, self.errors[panel][:, None], 0).max(axis=0)
            is_here = panels == panel
            return jnp.where(is_here, rows, found[0]), jnp.where(is_here, error, found[1])

        blank = jnp.zeros((self.values.shape[-1], len(x)), complex), jnp.zeros(len(x))
        rows, error = lax.fori_loop(panels.min(), panels.max() + 1, fill, blank)
        return rows * divisor(z), error * abs(divisor(z))


def divisor(z: Array) -> Array:
    """What is divided out before interpolating. Like every log_cf, it vanishes at 0 and -i."""
    return z * (z + 1j)
