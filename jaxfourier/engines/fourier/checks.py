"""What is checked of a user's formula at each maturity, and the law that methods then see.

The built-in models are known to pass, and skip all of it.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...core.validation import Numbers
from ...kernels.elementary import precision
from ...kernels.fusion import total
from ...models.base import Model, is_built_in
from ...runtime.dispatch import staged
from ...runtime.layout import Layout

# A formula may be 0 / 0 at u = 0 and u = -i, so it is also read this far beside them.
_OFFSETS = np.array([0, 1e-12, 1e-9, 1e-6])
_OFFSETS_FLOAT32 = np.array([0, 1e-6, 1e-4, 3e-3])
# Analyticity is tested on a circle inside -1 < Im u < 0, where every model's function exists.
_RIM = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
_CENTRE, _RADIUS = 0.3 - 0.5j, 0.05


class Checks(NamedTuple):
    """What a formula gives where its value is known."""

    drift: Array  # log_cf(-i), which must be 0.
    log_survival: Array  # log_cf(0). It is below 0 if the price can jump to 0.
    is_analytic: Array
    anchors: Array  # Points beside 0 and -i where the formula is sound, for derivatives.

    @property
    def is_martingale(self) -> Array:
        """Whether the model prices the forward itself. NaN is no pass."""
        return abs(self.drift) <= tolerance()

    @property
    def is_probability(self) -> Array:
        """Whether the total probability is at most 1."""
        return self.log_survival <= tolerance()

    @property
    def passed(self) -> Array:
        """Whether the formula can be a characteristic function."""
        return self.is_martingale & self.is_probability & self.is_analytic


def tolerance() -> float:
    """What rounding may contribute to a value that should be 0."""
    return float(precision().eps) ** 0.6


def check_formula(model: Model, t: Array) -> Checks:
    """Evaluate beside 0 and -i, and on a small circle between them."""
    offsets = _OFFSETS if precision().bits == 64 else _OFFSETS_FLOAT32
    beside = np.array([offsets + 0j, offsets - 1j])
    points = np.concatenate([beside.ravel(), _CENTRE + _RADIUS * _RIM])
    values = jnp.asarray(model.log_cf(jnp.asarray(points, complex), t), complex)
    near, rim = values[: beside.size].reshape(beside.shape), values[beside.size :]

    # The real part is even in the offset, so it is the first to reach its limit.
    sizes = jnp.where(jnp.isfinite(near), abs(near.real), jnp.inf)
    best = sizes.argmin(axis=1, keepdims=True)
    limits = jnp.take_along_axis(near, best, axis=1)[:, 0]
    phases = jnp.where(best[:, 0] == 0, abs(2 * jnp.sin(limits.imag / 2)), 0)
    at_zero, drift = jnp.where(phases > tolerance(), phases, limits.real)
    at_zero = jnp.where(abs(at_zero) <= 64 * precision().eps, 0, at_zero)
    anchors = jnp.take_along_axis(jnp.asarray(beside, complex), jnp.maximum(best, 1), axis=1)
    return Checks(drift, at_zero, _is_analytic(rim), anchors[:, 0])


def _is_analytic(rim: Array) -> Array:
    """On a circle, an analytic function has no negative Fourier modes."""
    change = rim - rim[0]
    change -= 2j * np.pi * jnp.round(change.imag / (2 * np.pi))  # Any branch of the logarithm.
    waves = jnp.asarray(_RIM[None, :] ** np.array([[1], [2], [6], [7], [8]]), complex)
    modes = abs(total(waves * change[None, :])) / _RIM.size
    # Rounding and branch cuts fill all modes alike, while abs(u) fills only the lowest.
    allowed = 30 * modes[2:].max() + 16 * precision().eps * (1 + abs(rim).max())
    return ~(modes[:2].max() > allowed)


class CheckedModel(eqx.Module):
    """A user's model, given that the price has not jumped to 0, and held to its forward.

    A derivative by one field may break the drift that another field holds. Here the drift
    is restored, so every derivative is that of a martingale's price.
    """

    layout: Layout = eqx.field(static=True)
    leaves: list[Array]
    checks: Checks
    is_moving: bool = eqx.field(static=True)  # Whether derivatives are being taken.

    def log_cf(self, u: Array, t: Array) -> Array:
        """ln E[exp(i u X)] for X = ln(S_t / F_t) + `log_survival`, given survival."""
        return self._adjusted(u, lambda model, u: (model.log_cf(u, t), 0.0))[0]

    def log_cf_with_error(self, u: Array, t: Array, tol: Numbers) -> tuple[Array, Numbers]:
        """`log_cf`, and the error of the model's solver."""
        if self.is_moving and jnp.ndim(tol):
            tol = jnp.append(tol, tol.min())
        return self._adjusted(u, lambda model, u: model.log_cf_with_error(u, t, tol))

    def _adjusted(self, u: Array, evaluate: Callable[[Model, Array], tuple]) -> tuple[Array, Array]:
        model, iu = self.layout.join(self.leaves), 1j * u
        drift: Array | float = 0.0
        if self.is_moving:
            values, error = evaluate(model, jnp.append(jnp.ravel(u), self.checks.anchors[1]))
            values, drift = values[:-1].reshape(u.shape), _change(values[-1].real)
            error = error[:-1].reshape(u.shape) if jnp.ndim(error) else error
        else:
            values, error = evaluate(model, u)
        values = _finite(jnp.asarray(values, complex))
        return values - self.checks.log_survival * (1 - iu) - drift * iu, error

    def with_log_survival(self, value: Array) -> "CheckedModel":
        """The same model, conditioned on a chance of survival that may carry derivatives."""
        checks = self.checks._replace(log_survival=value)
        return CheckedModel(self.layout, self.leaves, checks, self.is_moving)

    def log_survival(self, t: Array) -> Array:
        """ln of the probability that the price is above 0."""
        if not self.is_moving:
            return self.checks.log_survival
        value = self.layout.join(self.leaves).log_cf(self.checks.anchors[:1], t)[0].real
        return self.checks.log_survival + _change(value)

    def moment_range(self, t: Array) -> tuple[Numbers, Numbers]:
        """See `Model.moment_range`."""
        return self.layout.join(self.leaves).moment_range(t)

    def rebound(self, u: Array, t: Array) -> Numbers | None:
        """See `Model.rebound`."""
        return self.layout.join(self.leaves).rebound(u, t)


Law: TypeAlias = Model | CheckedModel
"""A model as methods see it: a built-in one as it is, and a user's after its checks."""


def checks_now(model: Model, t: float) -> Checks:
    """`check_formula` for a concrete model, in NumPy."""
    return jax.device_get(_staged_checks(model, t))


_staged_checks = staged(check_formula)


def checked(model: Model, t: float) -> Law:
    """A concrete model as methods see it at this maturity."""
    if is_built_in(model):
        return model
    return CheckedModel(*Layout.split(model), checks_now(model, t), False)


def _change(value: Array) -> Array:
    """Zero, with the derivatives of `value`."""
    return value - lax.stop_gradient(value)


def dead_level() -> float:
    """Below this Re log_cf, a function has died, and its logarithm may have underflowed."""
    return -300.0 if precision().bits == 64 else -38.0


def _finite(log_cf: Array) -> Array:
    """A dead function as a real constant, since ln(0) has no phase and no derivative."""
    level = lax.stop_gradient(jnp.maximum(log_cf.real, -1e30))
    return jnp.where(level < dead_level(), level, log_cf)
