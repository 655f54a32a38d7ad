"""A look along the whole line at a user's formula, before it is integrated.

It finds where the formula stops being a characteristic function, because it overflows or its
logarithm jumps a branch, and where the modulus rises again after dying down.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....kernels.elementary import precision
from ..checks import dead_level
from ..costly import Factors
from ..smile import Smile, choose
from .integrand import MOST_LEVEL, Integrand, log_cf
from .work import Scan, Work

SOUND, OVERFLOWS, JUMPS = 0, 1, 2
_RATIO = 1.12
_FREQUENCIES = 0.25 * _RATIO ** np.arange(160)  # Up to about 2e7.
_ORDER = 6  # Of the differences in which a jump stands out from a smooth function.
_MOST_ZOOMS, _ZOOMS_TO_CONFIRM = 64, 7
# These were found by measurement.
_SMALLEST_JUMP = 2e-3  # In log_cf, over 1 + |Re log_cf|.
_ALIVE, _DYING = 0.8, 0.55  # Shares of `dead_level`: the function is used until between the two.
_CLIMB_TURNS = 40  # Two for each halving of the stride.

Formula = Callable[[Array], Array]


class _Zoom(NamedTuple):
    at: Array  # The rough stretch, as the place of its first frequency.
    low: Array  # The frequencies that it has been narrowed to,
    high: Array
    depth: Array  # and in how many zooms.


def scan_formula(smile: Smile, work: Work) -> Work:
    """Scan the line, unless the model is built in."""
    if work.interpolant is not None:
        return work._replace(scan=_scan_interpolant(smile, work))
    if (checks := smile.inspection.checks) is None:
        return work
    model, line = smile.task.model.build(smile.numbers), Integrand(smile, work).line
    offset = line.log_moment + checks.log_survival * (1 - line.order)

    def formula(u: Array) -> Array:
        return log_cf(model, lax.complex(u, jnp.full_like(u, -line.order)), smile.maturity) - offset

    return work._replace(scan=scan(formula))


def _scan_interpolant(smile: Smile, work: Work) -> Scan:
    """Scan a costly model through its interpolant, which ends where the panels do."""
    cutoff, line = work.interpolant.cutoff, Integrand(smile, work).line
    if smile.inspection.checks is None:
        return Scan(jnp.zeros(1), jnp.full(1, -jnp.inf, float), cutoff, jnp.int32(SOUND))
    model, t = smile.model()

    def formula(u: Array) -> Array:
        z = lax.complex(jnp.minimum(u, cutoff), jnp.full_like(u, -line.order))
        rest = Factors.of(model).rest(lax.complex(u, z.imag), t)
        return work.interpolant.at(z)[0][0] + rest - line.log_moment

    found = scan(formula)
    return found._replace(cutoff=jnp.minimum(found.cutoff, cutoff))


def scan(formula: Formula) -> Scan:
    """Scan a log_cf that is at most 0 at u = 0."""
    u, index = jnp.asarray(_FREQUENCIES, float), jnp.arange(len(_FREQUENCIES))
    values = formula(u)
    level = values.real
    broken = jnp.where(level < MOST_LEVEL, len(u), index).min()
    is_peak = _peaks(level) & (index < broken)

    # An unstable scheme climbs back before it overflows, and is inexact somewhat before that.
    last_peak = jnp.where(is_peak & (u < u[broken] / 4), index, 0).max()
    lowest = jnp.where((last_peak <= index) & (index < broken), level, jnp.inf).argmin()
    end = jnp.where(broken < len(u), jnp.maximum(lowest - 2, 0), len(u))
    level = jnp.where(index <= end, level, -jnp.inf)
    cutoff = jnp.where(broken < len(u), jnp.where(level[end] < -1, u[end], jnp.nan), jnp.inf)

    jump = _first_jump(formula, values, level > _ALIVE * dead_level())
    fault = jnp.where(jump < cutoff, JUMPS, jnp.where(broken < len(u), OVERFLOWS, SOUND))
    cutoff = jnp.minimum(cutoff, jump)
    places, level = _climb(formula, level, (is_peak & (index < end)).any())
    level = jnp.where(u <= cutoff, level, -jnp.inf)

    # Where it has died for good, its logarithm may be ln(0), which has no derivative.
    last_alive = jnp.where(level > _ALIVE * dead_level(), index, 0).max()
    is_dead = (last_alive < len(u) - 1) & (level[last_alive] < _DYING * dead_level())
    cutoff = jnp.where(is_dead, jnp.minimum(cutoff, u[last_alive]), cutoff)
    return Scan(places, level, cutoff, fault)


def _peaks(level: Array) -> Array:
    """The local maxima that rise by more than rounding could."""
    before, after = jnp.append(0.0, level[:-1]), jnp.append(level[1:], -jnp.inf)
    rounding = precision().eps ** 0.4 * (1 + abs(level))
    return (level > before + rounding) & (level >= after) & (np.arange(len(level)) > 0)


def _climb(formula: Formula, level: Array, wanted: Array) -> tuple[Array, Array]:
    """Move every sample up to a peak within its reach. Many equal jumps make very narrow ones."""
    u = jnp.asarray(_FREQUENCIES, float)
    reach = (_RATIO - 1) * u

    def halve(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        # Each size of stride is tried to the right, then to the left.
        places, heights = state
        trial = places + jnp.where(turn % 2 == 0, 0.5, -0.5) * 0.5 ** (turn // 2) * reach
        height = formula(trial).real
        is_higher = (height > heights) & (height < MOST_LEVEL)
        return choose(is_higher, (trial, height), state)

    places, heights = lax.fori_loop(0, jnp.where(wanted, _CLIMB_TURNS, 0), halve, (u, level))
    on_peak = wanted & (abs(places - u) < 0.99 * reach) & (level > -jnp.inf)
    # A peak also stands for those between it and the next that was found.
    return jnp.where(on_peak, _RATIO**3 * u, u), jnp.where(on_peak, heights, level)


def _roughness(values: Array) -> Array:
    """High differences of a logarithm, on any of its branches."""
    steps = jnp.diff(values, _ORDER)
    return abs(steps - 2j * np.pi * jnp.round(steps.imag / (2 * np.pi)))


def _first_jump(formula: Formula, values: Array, alive: Array) -> Array:
    """Just below the lowest frequency at which the function is discontinuous, or infinity.

    Each rough stretch is magnified in turn. Unlike anything smooth, a jump keeps its size.
    """
    u, count = jnp.asarray(_FREQUENCIES, float), len(values) - _ORDER
    least = _SMALLEST_JUMP * (1 + abs(values[_ORDER:].real))
    # A drift's phase is smooth, but on this grid its differences grow without bound.
    top = jnp.where(alive, jnp.arange(len(u)), 0).max()
    undrifted = values - 1j * (values[top].imag / u[top]) * u
    is_rough = jnp.minimum(_roughness(values), _roughness(undrifted)) > least
    is_rough = is_rough & alive[_ORDER:] & alive[:-_ORDER]

    def next_stretch(first: Array) -> _Zoom:
        at = jnp.where(is_rough & (jnp.arange(count) >= first), jnp.arange(count), count).min()
        return _Zoom(at, u[at], u[jnp.minimum(at + _ORDER, len(u) - 1)], jnp.zeros((), int))

    def zoom(state: tuple[Array, _Zoom]) -> tuple[Array, _Zoom]:
        zooms, (at, low, high, depth) = state
        # The stretch in 25 steps, and half a difference's width beyond each end.
        points = low + (high - low) * (jnp.arange(32, dtype=float) - _ORDER // 2) / 25
        found = formula(points)
        threshold = least[at] / 2
        # Near a zero of the function its logarithm is rough, but it is not.
        size = jnp.exp(found - jnp.maximum(values.real[at + _ORDER], found.real.max()))
        roughness = jnp.minimum(_roughness(found), 4 * abs(jnp.diff(size, _ORDER)))
        first = jnp.argmax(roughness > jnp.maximum(threshold, 0.5 * roughness.max()))
        closer = _Zoom(at, points[first], points[first + _ORDER], depth + 1)
        stays = roughness.max() > threshold
        return zooms + 1, choose(stays, closer, next_stretch(at + _ORDER))

    def is_undecided(state: tuple[Array, _Zoom]) -> Array:
        zooms, now = state
        return (zooms < _MOST_ZOOMS) & (now.at < count) & (now.depth < _ZOOMS_TO_CONFIRM)

    start = jnp.zeros((), int), next_stretch(jnp.zeros((), int))
    _, last = lax.while_loop(is_undecided, zoom, start)
    return jnp.where(last.depth >= _ZOOMS_TO_CONFIRM, last.low, jnp.inf)
