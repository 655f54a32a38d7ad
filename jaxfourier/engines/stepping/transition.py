"""The expectation of a function on the grid from one date to the next."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...kernels import elementary as fast
from ...kernels.rows import tabulate
from ...models.dynamics import Dynamics, SquareRoot
from ...models.volatility import variance_nodes as variance
from .grid import Grid, Ladder

_DEAD = -1e20


Carry = Callable[[Array], Array]


class Tables(NamedTuple):
    """All that can be worked out before the grid's size is known to the compiler."""

    exponent: Array  # The Levy factors', at each frequency.
    shares: Array  # Where each frequency lies among the variance's samples.
    scheme: variance.Scheme | None


def tabulate_model(
    dynamics: Dynamics,
    grid: Grid,
    ladder: Ladder,
    level: Array,
    maturity: Array,
    steps: tuple[Array, Array],
    cutoff: Array,
    is_forward: bool,
    lean: Array,
) -> Tables:
    """For a typical and a longest step. Beyond `cutoff`, the model is taken to have died."""
    scheme = None
    if dynamics.variances:
        process, counts = SquareRoot.of(*dynamics.variances), tuple(n for n, _ in ladder.shapes)
        order, which = 1.0 if is_forward else 0.5, ladder.column("shape")[level]
        scheme = variance.discretise(
            process, maturity, steps, np.pi / grid.step, order, counts, which, lean
        )

    def of_tile(index: Array) -> Array:
        u = grid.frequencies(index)
        values = dynamics.exponent(lax.complex(jnp.minimum(u, cutoff), jnp.full_like(u, -0.5)))
        values = jnp.where(u > cutoff, _DEAD, values.conj() if is_forward else values)
        return values[:, None] if scheme is None else jnp.stack([values, scheme.share(u)], axis=1)

    table = tabulate(of_tile, grid.size // 2 + 1, ladder.most_points // 2 + 1, 272)
    return Tables(table[:, 0], table[:, -1].real, scheme)


def stillness(tables: Tables, grid: Grid, step: Array) -> Array:
    """1 for a step too short to move anything by a cell, and falling to 0 for a longer one."""
    exponent, u = lax.stop_gradient(tables.exponent[grid.size // 2]), np.pi / grid.step
    rate = -exponent.real
    if tables.scheme is not None:
        # Where the variance is 0, only its drift brings any noise.
        _, _, kappa, theta, sigma, rho = lax.stop_gradient(tables.scheme.process)
        at_most = u * jnp.sqrt(1 - rho**2) / (sigma + 1e-30)
        rate += (kappa * theta * jnp.minimum(step[:, None] * u**2 / 4, at_most)).min(axis=1)
    return lax.stop_gradient(jnp.clip(1.5 - step * (2 * rate + abs(exponent.imag) / 3), 0, 1))


def _log_filter(terms: int, stillness: Array) -> Array:
    """It takes the spectrum smoothly to 0, so that the jump at the grid's seam does not ring.

    A cut overshoots a little. Repeated on a function that stands still, that would grow without
    bound, unless the highest frequencies are removed too.
    """
    share = np.linspace(0, 1, terms)
    always, if_still = (jnp.asarray(x, float) for x in (24 * share**24, (share / 0.6) ** 12))
    return -always - stillness * if_still


class Nodes(NamedTuple):
    """Those of the variance. A model without one has a single node, at 0."""

    variance: Array
    today: Array  # The weights that interpolate at today's variance.
    offset: Array  # From today's variance, in the coordinate in which the shift is linear.
    shift: Array  # Of each node's log-prices.


def transition(
    tables: Tables, nodes: int, points: int, is_forward: bool
) -> tuple[Callable[..., Carry], Nodes]:
    """The map of values, or densities, between two dates; and the nodes."""
    terms, scheme = points // 2 + 1, tables.scheme
    if scheme is not None:
        spread = variance.spreading(scheme, nodes, tables.shares[:terms])

    def between(start: Array, end: Array, stillness: Array) -> Carry:
        log_filter = _log_filter(terms, stillness)
        factor = fast.exp(fast.scale(tables.exponent[:terms], end - start) + log_filter)[None]
        if scheme is not None:
            matrices = variance.carry_matrices(scheme, nodes, spread, start, end, is_forward)

        def carry(values: Array) -> Array:
            spectrum = jnp.fft.rfft(values) * factor
            if scheme is not None:
                spectrum = variance.apply_matrices(matrices, spectrum)
            return jnp.fft.irfft(spectrum)

        return carry

    if scheme is None:
        return between, Nodes(jnp.zeros(1), jnp.ones(1), jnp.zeros(1), jnp.zeros(1))
    fields = scheme.variance, scheme.today, scheme.offset, scheme.shift[0]
    return between, Nodes(*(field[:nodes] for field in fields))
