"""Bounds on the integral beyond a grid's last node."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .integrand import Integrand, Samples, modulus

# In units of the first grid's reach. A lattice of jumps makes peaks about a fifth of
# that reach wide, however many jumps there are, so the even part cannot step over one.
_LOOKOUTS = np.concatenate([1 + 0.15 * np.arange(128), np.geomspace(21, 2000, 64)])


class Lookout(NamedTuple):
    """Re log_cf at far frequencies, for a model that declares no `rebound`."""

    u: Array
    level: Array


class Tail(NamedTuple):
    """For each column, a bound on the rest of the integral."""

    total: Array
    hidden: Array  # The part that may come back later, and so may sit at any strike.


def look_ahead(integrand: Integrand, reach: Array) -> Lookout | None:
    """Sample the modulus far beyond `reach`, unless the model says how it behaves."""
    u = reach * jnp.asarray(_LOOKOUTS, float)
    z = lax.complex(u, jnp.full_like(u, -integrand.line.order))
    if integrand.model.rebound(z, integrand.maturity) is not None:
        return None
    level = integrand.model.log_cf(z, integrand.maturity).real - integrand.line.log_moment
    return Lookout(u, jnp.where(jnp.isfinite(level), level, -jnp.inf))


def bound_tail(
    integrand: Integrand, u: Array, samples: Samples, reach: Array, lookout: Lookout | None
) -> Tail:
    """From the nodes in the last sixteenth before `reach`.

    If the characteristic function's modulus does not grow, the rest of a vanilla's
    integral is at most its last value times `reach`.
    """
    if lookout is None:
        # The model's own bound holds from any node on, so a few are enough.
        u, samples = jax.tree.map(lambda part: part[..., -4:], (u, samples))
    last = u >= (15 / 16 - 1e-3) * reach
    level = samples.log_cf.real
    if lookout is None:
        z = lax.complex(u, jnp.full_like(u, -integrand.line.order))
        rebound = jnp.asarray(integrand.model.rebound(z, integrand.maturity), float)
        ceiling = level + rebound
    else:
        ahead = jnp.where(lookout.u >= reach, lookout.level, -jnp.inf).max()
        ceiling = jnp.maximum(level, ahead)
        rebound = ceiling - level
    bounds = 2 * reach * modulus(samples.factors) * jnp.exp(ceiling)[None, :]
    share = jnp.broadcast_to(jnp.minimum(rebound, 1), u.shape)[None, :]
    total, hidden = (
        jnp.where(last[None, :], part, 0).max(axis=1) for part in (bounds, bounds * share)
    )
    return Tail(total, hidden)
