"""The expectation of a function on the grid from one date to the next."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...kernels import elementary as fast
from ...kernels.rows import tabulate
from ...models.base import dynamics_of
from ...models.dynamics import Carry, Discretisation, NodeRequest, Nodes
from ..dated.trades import Trades
from .grid import Grid, ladder_for
from .recursion import Mesh

_DEAD = -1e20  # The exponent beyond a formula's cutoff.
_TILE = 272  # Frequencies at a time. One tile holds those of the smallest grids.


class Transition(NamedTuple):
    """All that can be worked out before the grid's size is known to the compiler."""

    grid: Grid
    is_forward: bool
    exponent: Array  # The Levy factors', at each frequency.
    coordinates: Array  # The state's, of each frequency.
    state: Discretisation | None

    @classmethod
    def on(cls, grid: Grid, lead: Trades, mesh: Mesh, is_forward: bool) -> Self:
        """Beyond the mesh's cutoff, the characteristic function is taken to have died."""
        dynamics, state = dynamics_of(lead.model), None
        ladder = ladder_for(dynamics)
        for factor in dynamics.factors:
            longest = lead.schedule.step_range(lead.maturity)[1] / 2.0**mesh.doublings
            request = NodeRequest(
                *lax.stop_gradient((lead.maturity, mesh.step, longest)),
                highest_frequency=np.pi / grid.step,
                order=1.0 if is_forward else 0.5,
                counts=tuple(nodes for nodes, _ in ladder.shapes),
                choice=ladder.shape_numbers[mesh.level.astype(jnp.int32)],
                shear=mesh.shear,
            )
            state = factor.discretise(request)

        def of_tile(index: Array) -> Array:
            u = grid.frequencies(index)
            on_line = lax.complex(jnp.minimum(u, mesh.cutoff), jnp.full_like(u, -0.5))
            values = dynamics.exponent(on_line)
            values = jnp.where(u > mesh.cutoff, _DEAD, values.conj() if is_forward else values)
            return jnp.stack([values] if state is None else [values, state.coordinate(u)], axis=1)

        table = tabulate(of_tile, grid.size // 2 + 1, ladder.most_points // 2 + 1, _TILE)
        return cls(grid, is_forward, table[:, 0], table[:, -1].real, state)

    def filter_strength(self, step: Array) -> Array:
        """1 for a step too short to move anything by a cell, and falling to 0 for a longer one."""
        highest = lax.stop_gradient(self.exponent[self.grid.size // 2])
        decay = -highest.real
        if self.state is not None:
            decay += self.state.least_decay(np.pi / self.grid.step, step)
        movement = step * (2 * decay + abs(highest.imag) / 3)
        return lax.stop_gradient(jnp.clip(1.5 - movement, 0, 1))

    def nodes(self, count: int) -> Nodes:
        """Of the state."""
        if self.state is None:
            return Nodes(jnp.zeros(1), jnp.ones(1), jnp.zeros(1), jnp.zeros(1))
        return self.state.nodes(count)

    def at_size(self, nodes: int, points: int) -> Callable[[Array, Array, Array], Carry]:
        """From two dates and the filter's strength to the map of values, or of densities."""
        terms, across_nodes = points // 2 + 1, None
        if self.state is not None:
            across_nodes = self.state.transition(nodes, self.coordinates[:terms], self.is_forward)

        def between(start: Array, end: Array, strength: Array) -> Carry:
            log_factor = fast.scale(self.exponent[:terms], end - start) + _log_filter(
                terms, strength
            )
            factor = fast.exp(log_factor)[None]
            mix: Carry = (lambda x: x) if across_nodes is None else across_nodes(start, end)
            return lambda values: jnp.fft.irfft(mix(jnp.fft.rfft(values) * factor))

        return between


def _log_filter(terms: int, strength: Array) -> Array:
    """An exponential filter takes the spectrum smoothly to 0, so that the seam does not ring.

    A cut overshoots a little. Repeated on a function that stands still, that would grow without
    bound, so a second filter then removes the upper frequencies too.
    """
    share = np.linspace(0, 1, terms)
    always, if_still = (jnp.asarray(x, float) for x in (24 * share**24, (share / 0.6) ** 12))
    return -always - strength * if_still
