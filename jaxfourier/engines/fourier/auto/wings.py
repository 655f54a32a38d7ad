"""Relative accuracy: integrate again on lines near each far strike's saddle point.

There the integrand is about as small as the price, so little cancels. One line serves
the strikes within a few standard deviations of the one that it was chosen for.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....kernels.elementary import precision
from ..costly import Factors
from ..smile import Smile, block_of, choose
from .answer import on_this_line
from .integrand import PROBES, Integrand, central_line, log_cf
from .work import Estimate, Line, Work

_MOST_PASSES = 64
# Candidate orders, as shares of the way from a pole to the last finite moment.
_SHARES = 1 / (1 + np.exp(-np.linspace(-19, 8, 256)))
_PROBE_SHARES = 0.97 * 0.6 ** np.arange(PROBES)[::-1]


class Best(NamedTuple):
    """Each strike's best estimate so far."""

    estimate: Estimate
    history: Array  # The pass that gave it, and 1 if a pass was aimed at the strike.


class Wings(NamedTuple):
    """The next pass."""

    passes: Array
    target: Array  # The highest log-strike that lacks digits, or -inf.
    lacks_line: Array
    moments: Array  # The orders between which they are finite, from the second pass on.


def start(smile: Smile, work: Work) -> Work:
    """The first pass is on the central line."""
    line = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), central_line(smile))
    zero = jnp.zeros(())
    return work._replace(line=line, wings=Wings(zero, zero, jnp.array(False), jnp.zeros(2)))


def lacks_digits(work: Work) -> Array:
    """Whether another pass is wanted."""
    return (work.wings.target > -jnp.inf) & (work.wings.passes < _MOST_PASSES)


def lacks_line(work: Work) -> Array:
    """Whether the pass has yet to be given its line."""
    return work.wings.lacks_line


def choose_line(smile: Smile, work: Work) -> Work:
    """The line on which the integrand is smallest for the target, clear of singularities."""
    (model, t), wings = smile.model(), work.wings
    ends = lax.cond(
        wings.passes == 1, lambda: jnp.array(model.moment_range(t), float), lambda: wings.moments
    )
    is_call = wings.target >= 0
    pole, outward = jnp.where(is_call, 1.0, 0.0), jnp.where(is_call, 1.0, -1.0)
    strip = jnp.minimum(jnp.where(is_call, ends[1] - 1, -ends[0]), 1e7)
    # Roughly the integrand's own mass, times a few roundings.
    finest: Any = 45 * precision().eps
    if (factors := Factors.of(model)).costly:
        # Fewer candidates, from a twentieth beyond the pole, and each a rough upper bound.
        shares = jax.nn.sigmoid(jnp.linspace(-jnp.log(20 + 20 * strip), 5, 64))
        orders = pole + outward * strip * shares
        values, errors = factors.solve(-1j * orders, t, math.inf)
        log_moments = (values + factors.rest(-1j * orders, t)).real + errors
        log_moments = jnp.where(errors < 0.1, log_moments, jnp.inf)
        finest = jnp.maximum(finest, smile.scheme.rtol / 1000)
    else:
        shares = jnp.asarray(_SHARES, float)
        orders = pole + outward * strip * shares
        log_moments = log_cf(model, -1j * orders, t).real
    barrier = jnp.log(strip * shares * (1 - shares))
    size = (1 - orders) * wings.target + log_moments - barrier
    best = jnp.argmin(jnp.where(jnp.isfinite(size), size, jnp.inf))

    order, inward = orders[best], strip * shares[best]
    onward = jnp.minimum(strip - inward, 8 * (1 + inward))
    spans = jnp.where(is_call, jnp.stack([inward, onward]), jnp.stack([onward, inward]))
    tol = finest * (1 + inward) ** (sum(smile.task.payoff) - 1.0)
    distances = spans[:, None] * jnp.asarray(_PROBE_SHARES, float)[None, :]
    line = Line(order, log_moments[best], tol, jnp.full(2, order), distances)
    return work._replace(line=line, wings=wings._replace(lacks_line=jnp.array(False), moments=ends))


def keep_better(smile: Smile, work: Work) -> Work:
    """Take this pass's estimate where it has the smaller error, and find the next target."""
    integrand, (passes, target, *_) = Integrand(smile, work), work.wings

    def compare(block: Array, old: Best) -> Best:
        log_strike, latest = integrand.log_strike(block), on_this_line(smile, work, block)
        same_side = (log_strike >= 0) == (target >= 0)
        better = (passes == 0) | (same_side & (latest.error < old.estimate.error))
        was_target = jnp.where(passes == 0, 0, jnp.where(log_strike == target, 1, old.history[1]))
        history = jnp.stack([jnp.where(better, passes, old.history[0]), was_target])
        return Best(choose(better[None], latest, old.estimate), history)

    best = smile.update(compare, work.best)

    def highest(block: Array, found: Array) -> Array:
        estimate, history = block_of(best, block)
        allowed = 0.5 * smile.scheme.rtol * abs(estimate.columns[0]) + 1e3 * precision().tiny
        lacking = (estimate.error > allowed) & (history[1] == 0)
        return jnp.maximum(found, jnp.where(lacking, integrand.log_strike(block), -jnp.inf).max())

    target = smile.fold(highest, jnp.full((), -jnp.inf, float))
    wings = work.wings._replace(passes=passes + 1, target=target, lacks_line=jnp.array(True))
    return work._replace(best=best, wings=wings)
