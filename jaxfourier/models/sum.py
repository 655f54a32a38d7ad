"""Sums of independent models."""

import jax.numpy as jnp
from jax import Array

from ..core.validation import Numbers
from .base import Model, dynamics_of
from .dynamics import Dynamics


class Sum(Model):
    """Independent factors whose log returns add: `Sum(Heston(...), Kou(...))`.

    Two `Heston` factors make the double Heston model. They are kept in `factors`.
    """

    factors: tuple[Model, ...]

    def __init__(self, *factors: Model) -> None:
        if not factors or not all(isinstance(factor, Model) for factor in factors):
            raise ValueError(f"Sum takes one or more models as its arguments, not {factors!r}")
        self.factors = factors

    def log_cf(self, u: Array, t: Array) -> Array:
        """ln E[exp(i u X)] for X = ln(S_t / F_t)."""
        first, *others = (factor.log_cf(u, t) for factor in self.factors)
        return sum(others, first)

    def moment_range(self, t: Array) -> tuple[Array, Array]:
        """The orders that every factor allows."""
        ends = jnp.array([factor.moment_range(t) for factor in self.factors], float)
        return ends[:, 0].max(), ends[:, 1].min()

    def rebound(self, u: Array, t: Array) -> Numbers | None:
        """The factors' total, if all of them declare one."""
        rebounds = [factor.rebound(u, t) for factor in self.factors]
        return None if any(rebound is None for rebound in rebounds) else sum(rebounds)  # type: ignore[arg-type]

    def _dynamics(self) -> Dynamics:
        return Dynamics.total([dynamics_of(factor) for factor in self.factors])


def factors_of(model: Model) -> list[Model]:
    """The factors of a sum, and of any sums among them; or just the model."""
    if isinstance(model, Sum) and type(model).log_cf is Sum.log_cf:
        return [inner for factor in model.factors for inner in factors_of(factor)]
    return [model]
