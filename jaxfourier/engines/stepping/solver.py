"""Stepping as a `Solver`."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from ...kernels.elementary import precision
from ...models.base import is_built_in
from ...models.dynamics import Dynamics
from ..dated.solver import Along, Solver, Wanted, judged
from ..dated.trades import Trades
from ..fourier.checks import check_formula
from ..fourier.smile import choose
from ..legs import Sensitivities, Valuation, withhold
from . import gamma, refinement
from .induction import induct
from .recursion import Mesh, Recursion
from .richardson import POWERS


@dataclass(frozen=True)
class Stepping(Solver[Mesh]):
    """Prices the terms that its recursion takes."""

    recursion: Recursion

    def refusal(self, dynamics: Dynamics, is_continuous: bool) -> str | None:
        """A second state would multiply the nodes."""
        if len(dynamics.factors) < 2 or dynamics.others:
            return super().refusal(dynamics, is_continuous)
        count = len(dynamics.factors)
        return f"a Sum with {count} variance factors. They allow one, plus any Levy models"

    def keys(self, trades: Trades) -> list[Array]:
        """The recursion's."""
        return self.recursion.keys(trades)

    def search(self, trades: Trades, used: Array) -> tuple[Valuation, Mesh]:
        """A user's formula that is no characteristic function gives NaN."""
        price, error, mesh = refinement.search(self.recursion, trades, used)
        if not is_built_in(trades.model):
            price = jnp.where(
                check_formula(trades.model, trades.maturity[0]).passed, price, jnp.nan
            )
        return judged(trades, price, error + 0 * price), mesh

    def replay(self, trades: Trades, used: Array, choice: Mesh, wanted: Wanted) -> Array:
        """A continuous contract's gamma takes a finer mesh. A check that is too dear is NaN."""
        mesh, is_refused = choice, jnp.array(False)
        if (rule := self.recursion.gamma_check) is not None:
            is_gamma = (trades.schedule.is_continuous > 0) & (wanted.spot_order + wanted.delta >= 2)
            finer, is_affordable = gamma.finer_mesh(rule, trades, mesh, wanted.check)
            mesh, is_refused = choose(is_gamma, finer, mesh), (wanted.check != 0) & ~is_affordable
        top = mesh.doublings.astype(jnp.int32)
        weights = refinement.extrapolation(self.recursion, trades, mesh, top)

        def add(doublings: Array, total: Array) -> Array:
            trial = mesh._replace(doublings=doublings)
            found, _ = induct(self.recursion, trades, used, trial, wanted.delta)
            return total + weights[doublings] * found

        first = jnp.where(is_refused, top + 1, jnp.maximum(top - POWERS, 0))
        found = lax.fori_loop(first, top + 1, add, jnp.zeros_like(trades.spot))
        return found * jnp.where(is_refused, jnp.nan, 1)

    def sensitivities(
        self, along: Along, directions: int, trades: Trades, choices: Mesh, is_own: Array
    ) -> Sensitivities:
        """A gamma that cannot be trusted is NaN."""
        if (rule := self.recursion.gamma_check) is None:
            found = super().sensitivities(along, directions, trades, choices, is_own)
        else:
            found = gamma.checked(rule, along, directions, trades, choices, is_own)
        # A density is integrated to give a price, which leaves little of its rounding.
        if self.recursion.is_forward or precision().bits == 64:
            return found
        is_noise = is_own & gamma.is_rounding(trades, choices)
        return found._replace(gamma=withhold(~is_noise, found.gamma))
