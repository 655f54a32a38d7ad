"""Relative accuracy: integrate again on lines near each far strike's saddle point.

There the integrand is about as small as the price, so little cancels. One line serves
the strikes within a few standard deviations of the one that it was chosen for.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....kernels.elementary import precision
from ..costly import Factors
from ..smile import Smile, block_of, choose
from .answer import on_this_line
from .integrand import PROBES, Integrand, central_line, log_cf
from .work import Best, Line, Wings, Work

_MOST_PASSES = 64
_WIDEST_STRIP = 1e7  # In orders beyond a pole, for a model all of whose moments are finite.
# Candidate orders, as shares of the way from a pole to the last finite moment.
_SHARES = 1 / (1 + np.exp(-np.linspace(-19, 8, 256)))
# Where a line's moments are probed, as shares of the way to the singularity on either side.
_PROBE_SHARES = 0.97 * 0.6 ** np.arange(PROBES)[::-1]
# These were found by measurement.
_ROUNDINGS = 45  # A line's tolerance, in roundings of the integrand's own mass.
_COSTLY_MARGIN = 1000  # A costly model's line is held to no less than `rtol` over this.
_MOST_MOMENT_ERROR = 0.1  # In a costly model's log-moment, for its order to be a candidate.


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
    strip = jnp.minimum(jnp.where(is_call, ends[1] - 1, -ends[0]), _WIDEST_STRIP)
    finest: Array | float = _ROUNDINGS * precision().eps
    if (factors := Factors.of(model)).costly:
        # Fewer candidates, from a twentieth beyond the pole, and each a rough upper bound.
        shares = jax.nn.sigmoid(jnp.linspace(-jnp.log(20 + 20 * strip), 5, 64))
        orders = pole + outward * strip * shares
        values, errors = factors.solve(-1j * orders, t, math.inf)
        log_moments = (values + factors.rest(-1j * orders, t)).real + errors
        log_moments = jnp.where(errors < _MOST_MOMENT_ERROR, log_moments, jnp.inf)
        finest = jnp.maximum(finest, smile.scheme.rtol / _COSTLY_MARGIN)
    else:
        shares = jnp.asarray(_SHARES, float)
        orders = pole + outward * strip * shares
        log_moments = log_cf(model, -1j * orders, t).real
    # The log of the integrand at u = 0, with a penalty for nearing either end of the strip.
    clearance = jnp.log(strip * shares * (1 - shares))
    size = (1 - orders) * wings.target + log_moments - clearance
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
    integrand, passes, target = Integrand(smile, work), work.wings.passes, work.wings.target

    def compare(block: Array | int, old: Best) -> Best:
        log_strike, latest = integrand.log_strike(block), on_this_line(smile, work, block)
        same_side = (log_strike >= 0) == (target >= 0)
        better = (passes == 0) | (same_side & (latest.error < old.estimate.error))
        was_target = jnp.where(passes == 0, 0, jnp.where(log_strike == target, 1, old.history[1]))
        history = jnp.stack([jnp.where(better, passes, old.history[0]), was_target])
        return Best(choose(better[None], latest, old.estimate), history)

    best = smile.update(compare, work.best)

    def highest(block: Array | int, found: Array) -> Array:
        estimate, history = block_of(best, block)
        allowed = 0.5 * smile.scheme.rtol * abs(estimate.columns[0]) + 1e3 * precision().tiny
        lacking = (estimate.error > allowed) & (history[1] == 0)
        return jnp.maximum(found, jnp.where(lacking, integrand.log_strike(block), -jnp.inf).max())

    target = smile.fold(highest, jnp.full((), -jnp.inf, float))
    wings = work.wings._replace(passes=passes + 1, target=target, lacks_line=jnp.array(True))
    return work._replace(best=best, wings=wings)
