"""How fine a grid must be: the level to start from, and the error that is left at a level.

Both rest on the damping: how much one step of the model shrinks the grid's highest frequency, as a
negative logarithm. Where it is large, whatever a date does to the function is smoothed away before
the grid can misread it. The factors were found by measurement, against prices known by other means.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...kernels.elementary import precision
from ...models.base import dynamics_of
from ..dated.trades import Trades
from .grid import ladder_for
from .recursion import Mesh, Recursion
from .survey import Decay

TAIL_SHARE = 0.05
"""Of the tolerance, for what lies beyond the grid."""
_SOON = 0.025  # Years. A later date's exercise boundary is smoothed over the state's nodes.

# The damping to start with, for each unit of -ln(tol). A continuous contract needs more, since
# its steps will be halved, and more again if its first steps are the ones that matter.
_DAMPING_ON_DATES, _DAMPING_IF_CONTINUOUS, _USUAL_SHORTENING = 0.13, 0.3, 4
# With no cut on its dates, and a model that smooths, the coarsest grids reach this tolerance.
_EASY_TOL, _DAMPING_IF_EASY, _SMOOTHING_ACTIVITY = 2e-6, 0.4, 0.5
# The search starts no higher, without a state and with one: the damping may ask for too much.
_HIGHEST_START, _HIGHEST_START_WITH_STATE = 5, 3
# The gap before the first two grids', as a share of the scale.
_ASSUMED_GAP, _ASSUMED_GAP_IF_EASY = 3e-4, 1e-5

# The chance that two grids agree by accident is this times what is left after the coarser's
# damping, at most 1. The nodes of a state have no damping to go by.
_ACCIDENT, _ACCIDENT_WITH_STATE = 16, 1 / 4
# From one level to the next the error falls by no more than this: with a jump, and without one.
_FALL_WITH_JUMP, _FALL = 3, 16
# A kink between the state's nodes falls slowly, so its gap counts this often: upright, and sheared.
_KINK_UPRIGHT, _KINK_SHEARED = 3, 2
# The finer grid is credited with half of its further damping, less this margin, and no more.
_CREDIT_MARGIN, _MOST_CREDIT = 10, 1e-3
# Rounding adds up as a random walk over the dates, and a few more steps at either end.
_ULPS_A_STEP, _FURTHER_STEPS = 4, 16


class GridErrors(NamedTuple):
    """What is known of a group's grids before any is tried."""

    recursion: Recursion
    has_state: bool
    is_continuous: Array
    is_kinked: Array  # Whether an exercise boundary crosses the state's nodes, too soon to smooth.
    is_easy: Array
    damping: Array  # At each level, by the shortest step.
    first_level: Array
    beyond_grid: Array  # As a share of the scale: the tails, and a formula's untrusted frequencies.

    @classmethod
    def of(cls, recursion: Recursion, lead: Trades, mesh: Mesh, decay: Decay, tol: Array) -> Self:
        """For a group's first row."""
        dynamics, schedule, extent = dynamics_of(lead.model), lead.schedule, mesh.extent
        has_state, is_continuous = bool(dynamics.factors), schedule.is_continuous > 0
        highest = np.pi / ladder_for(dynamics).steps(extent.high - extent.low)
        shortest = jnp.where(is_continuous, mesh.step, schedule.step_range(lead.maturity)[0])

        soonest = lead.date(1 + schedule.has_today.astype(jnp.int32))
        is_kinked = (recursion.has_boundary and has_state) & (is_continuous | (soonest < _SOON))
        is_smooth = not (recursion.has_jump or recursion.has_boundary or has_state)
        is_easy = is_smooth & (decay.activity > _SMOOTHING_ACTIVITY)

        continuous = _DAMPING_IF_CONTINUOUS * jnp.maximum(extent.shortening / _USUAL_SHORTENING, 1)
        wanted = -jnp.log(tol) * jnp.where(is_continuous, continuous, _DAMPING_ON_DATES)
        easy = jnp.minimum(wanted, _DAMPING_IF_EASY * jnp.log(_EASY_TOL / tol))
        is_too_coarse = mesh.step * decay.at(highest / 2) < jnp.where(is_easy, easy, wanted)
        # The level is that of the finer of two grids. The pilot's are levels 1 and 2.
        level = 1 + is_too_coarse.sum(dtype=jnp.int32)
        level = jnp.minimum(level, _HIGHEST_START_WITH_STATE if has_state else _HIGHEST_START)
        level = jnp.where(is_kinked, jnp.maximum(level, 2), level)

        untrusted = jnp.where(
            decay.cutoff < jnp.inf, jnp.exp(-mesh.step * decay.at(decay.cutoff)), 0
        )
        beyond = TAIL_SHARE * tol + extent.neglected + untrusted
        damping = shortest * decay.at(highest)
        return cls(recursion, has_state, is_continuous, is_kinked, is_easy, damping, level, beyond)

    @property
    def assumed_gap(self) -> Array:
        """Between the two grids before the first two, which are never tried."""
        return jnp.where(self.is_easy, _ASSUMED_GAP_IF_EASY, _ASSUMED_GAP)

    def of_level(self, level: Array, gap: Array, last_gap: Array, is_sheared: Array) -> Array:
        """The error at a level, from its gap to the level below, and that one's to the next."""
        coarser, finer = self.damping[level - 1], self.damping[level]
        accident = (
            _ACCIDENT_WITH_STATE
            if self.has_state
            else jnp.minimum(_ACCIDENT * jnp.exp(-coarser), 1)
        )
        # A jump that is not smoothed converges slowly, so the gap understates the error.
        is_slow = self.recursion.has_jump and not self.has_state
        caution, fall = (1 + 2 * accident, _FALL_WITH_JUMP) if is_slow else (1, _FALL)
        kink = jnp.where(is_sheared, _KINK_SHEARED, _KINK_UPRIGHT)
        caution = jnp.where(self.is_kinked, kink, caution)
        # A gap that is small by accident is overruled by what the last gap predicts.
        error = jnp.maximum(caution * gap, accident / fall * last_gap)

        credit = jnp.clip(_CREDIT_MARGIN * jnp.exp((coarser - finer) / 2), _MOST_CREDIT, 1)
        return error * jnp.where(self.is_continuous | self.has_state | jnp.isnan(credit), 1, credit)

    def floor(self, weights: Array, dates: Array) -> Array:
        """The share of the scale that no finer grid removes, for this extrapolation."""
        rounding = _ULPS_A_STEP * precision().eps * jnp.sqrt(dates + _FURTHER_STEPS)
        return self.beyond_grid + rounding * abs(weights).sum()
