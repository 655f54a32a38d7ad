"""Survival within a corridor. The density of the surviving paths goes forward in time.

It is that of x = ln(price / forward), so the corridor moves from date to date. Each payoff at
maturity is an integral of it, so one pass serves every strike and side.
"""

import abc
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...core.validation import Numbers
from ...kernels import stencil
from ...models.base import dynamics_of
from ...models.dynamics import Nodes
from ..dated.terms import Claim, Terms, Today
from ..dated.trades import Trades
from .recursion import Event, Extent, GammaCheck, Pass, Recursion
from .solver import Stepping
from .survey import Survey
from .timeline import MOST_GRADINGS

# Dates miss as many crossings as a barrier this many of a step's deviations farther away:
# Broadie, Glasserman and Kou (1997). Moving it inward leaves less to extrapolate.
_CONTINUITY = 0.5825971579
_FAR = 1e3  # In log-price: no barrier.
_FARTHEST = 50.0  # The widest tail that is followed.
_TILTS = np.array([[-0.5], [0.5]])  # From the grid's function to the densities of cash and shares.
_SAMPLES = 32  # Times at which the corridor is looked at, to set the grid's range.


class SurvivalTerms(Terms):
    """The contract ends on the first of its dates that finds the price outside its corridor."""

    @abc.abstractmethod
    def corridor(self, time: Array) -> tuple[Numbers, Numbers]:
        """The lower and the upper barrier, or 0 and infinity for none, from its `levels`."""

    @abc.abstractmethod
    def if_survived(self) -> list[Claim]:
        """What it pays at maturity."""

    @abc.abstractmethod
    def if_ended(self) -> Numbers:
        """The cash that it then pays at maturity."""

    def is_settled(self, today: Today) -> Array:
        """It may have ended already."""
        return today.schedule.acts_now & self._is_outside(today)

    def settled_value(self, today: Today) -> Array:
        """Either it has ended, or it is at maturity."""
        payoff = sum(claim.pays(today.spot) for claim in self.if_survived())
        ended = today.discount(self.maturity) * self.if_ended()
        return jnp.where(self._is_outside(today), ended, payoff)

    def _is_outside(self, today: Today) -> Array:
        lower, upper = self.corridor(jnp.zeros(()))
        return (today.spot <= lower) | (today.spot >= upper)


def _distance_to_barrier(
    trades: Trades[SurvivalTerms], price: Array, delta: Array, gamma: Array, deviation: Array
) -> Array:
    lower, upper = trades.terms.corridor(jnp.zeros(()))
    return jnp.minimum(1 - lower / trades.spot, upper / trades.spot - 1) / deviation


@dataclass(frozen=True)
class Survival(Recursion[tuple[()]]):
    """The recursion for `SurvivalTerms`."""

    is_forward: ClassVar[bool] = True
    has_jump: ClassVar[bool] = True
    gamma_check: ClassVar[GammaCheck] = GammaCheck(
        _distance_to_barrier, safe=np.inf, least=(0.02, 0.02), levels=1, doublings=0, gradings=0
    )

    def keys(self, trades: Trades[SurvivalTerms]) -> list[Array]:
        """What places the corridor around the spot."""
        return [trades.spot, *trades.terms.levels()]

    def extent(self, trades: Trades[SurvivalTerms], survey: Survey) -> Extent:
        """To one step beyond each barrier, or as far as the price can go."""
        lead, (tails, decay, log_odds, step) = trades.take(0), survey
        lower, upper = _log_corridor(lead, lead.maturity * jnp.linspace(0, 1, _SAMPLES))
        barriers = jnp.maximum(jnp.stack([-lower.min(), upper.max()]), 0)
        reach = tails.plain_reach(log_odds)
        alive = jnp.minimum(jnp.minimum(barriers, reach), _FARTHEST)
        # What wraps round the grid meets a payoff that has grown on the way.
        wary = log_odds + alive.max() / 2
        whole = jnp.maximum(tails.reach(wary), jnp.minimum(reach, _FARTHEST))
        down, up = jnp.minimum(whole, barriers + tails.reach(wary, step))

        # A left tail too heavy to follow matters, unless a barrier at maturity cuts it off.
        is_watched_last = lead.schedule.last_date(lead.maturity) > lead.maturity * (1 - 1e-6)
        is_watched_last |= lead.schedule.is_continuous > 0
        is_too_heavy = ~(is_watched_last & (lower[-1] > -_FAR)) & (reach[0] > _FARTHEST)

        # Each grading shortens the first stretch of dates fourfold, until it resolves the barrier.
        time_to_barrier = decay.time_to_move(jnp.minimum(-lower[0], upper[0]))
        gradings = jnp.ceil(jnp.log2(lead.maturity / time_to_barrier) / 2) + 1
        gradings = jnp.clip(jnp.nan_to_num(gradings), 1, MOST_GRADINGS)
        return Extent(
            -down,
            up,
            gradings=gradings,
            neglected=1.0 * is_too_heavy,
            shortening=4 ** (gradings - 2),
        )

    def error_powers(self, activity: Array) -> Array:
        """Dates move a barrier by one step's travel, which is the step to the power 1 / activity.

        With a diffusion, the continuity correction has removed that term.
        """
        first = jnp.where(activity > 1, 1 / activity, 2 - jnp.maximum(activity, 0.5))
        of_jumps = jnp.stack(
            [jnp.minimum(first, 1), jnp.maximum(first, 1), jnp.minimum(first + 1, 2)]
        )
        return jnp.where(activity == 2, super().error_powers(activity), of_jumps)

    def on_dates(self, run: Pass, number: Array) -> list[Array]:
        """The barriers, and if continuous the time and Brownian variance that a date stands for."""
        before, after = run.timeline.date(jnp.stack([number - 1, number + 1]))
        span = jnp.where(run.lead.schedule.is_continuous > 0, (after - before) / 2, 0)
        return [*_watched_corridor(run, number), span, span * _diffusion(run)]

    def begin(
        self, run: Pass, size: int, nodes: Nodes, delta: Array | bool
    ) -> tuple[Array, tuple[()], Event[tuple[()]]]:
        """All the mass is at 0, or for delta its derivative is."""
        grid, is_origin = run.grid, np.arange(stencil.TAPS) == stencil.TAPS // 2 - 1
        weights = jnp.where(delta, stencil.slope_weights() / grid.step + is_origin / 2, is_origin)
        origin = -grid.first.astype(jnp.int32)[None, None]
        start = stencil.add_windows(jnp.zeros((1, size)), origin, weights[None, None] / grid.step)
        index, inward = jnp.arange(size, dtype=jnp.int32)[None], jnp.array([[1.0, -1.0]])

        def knock(date: Array, density: Array, memo: tuple[()]) -> tuple[Array, tuple[()]]:
            barriers, (span, levy_variance) = date[None, :2], date[2:]
            shift = _CONTINUITY * jnp.sqrt(nodes.variance[:, None] * span + levy_variance + 1e-36)
            lower, upper = grid.position(barriers + inward * shift).T
            cells, fractions = stencil.split(jnp.stack([lower, jnp.maximum(lower, upper)], axis=1))
            alive = jnp.where((index > cells[:, :1]) & (index <= cells[:, 1:]), density, 0)
            cuts = (
                inward[..., None] * stencil.cut_weights(fractions) * stencil.windows(density, cells)
            )
            return stencil.add_windows(alive, cells, cuts), memo

        return nodes.today[:, None] * start, (), knock

    def end(self, run: Pass, values: Array, nodes: Nodes) -> Array:
        """The integrals of the density against cash and against shares, still tilted."""
        spectrum = jnp.fft.rfft(values.sum(axis=0))
        u = run.grid.frequencies(jnp.arange(len(spectrum)))
        return jnp.fft.irfft(spectrum[None] / (1j * u[None] + jnp.asarray(_TILTS, float)))

    def read(
        self, run: Pass, values: Array, memo: tuple[()], trades: Trades, delta: Array | bool
    ) -> Array:
        """Each claim is paid between its level and one side of the last date's corridor."""
        grid, lead, claims = run.grid, run.lead, trades.terms.if_survived()
        low, high = map(grid.position, _watched_corridor(run, run.timeline.last))
        levels = [
            grid.position(_log_level(trades, x.level, lead.carry(lead.maturity))) for x in claims
        ]
        # A level on a barrier is on one side of it, and takes that side's derivative whole.
        levels = [jnp.where(x < low, low, jnp.where(x > high, high, x)) for x in levels]
        places = jnp.hstack([low, high, *levels])
        integrals = stencil.read(values, places) * jnp.exp(
            jnp.asarray(_TILTS, float) * grid.at(places)
        )
        at_low, at_high, *at_levels = lax.split(integrals, [1, 1, *map(jnp.size, levels)], axis=1)

        discount, asset = lead.discount(lead.maturity), trades.spot * lead.retained(lead.maturity)
        has_ended = jnp.where(delta, 0, 1) - (at_high - at_low)[0]
        price = trades.terms.if_ended() * discount * has_ended
        for claim, at_level in zip(claims, at_levels, strict=True):
            cash, shares = jnp.where(claim.side > 0, at_high - at_level, at_level - at_low)
            price += claim.shares * asset * shares + claim.cash * discount * cash
        return jnp.where(delta, price / trades.spot, price)


SURVIVAL = Stepping(Survival())


def _log_level(trades: Trades, level: Numbers, carry: Array) -> Array:
    """A price as the grid has it. 0 and infinity are far beyond it."""
    exists = (level > 0) & (level < jnp.inf)
    x = jnp.log(jnp.where(exists, level, 1) / trades.spot) - carry
    return jnp.where(exists, x, jnp.where(level > 0, _FAR, -_FAR))


def _log_corridor(lead: Trades[SurvivalTerms], time: Array) -> list[Array]:
    return [_log_level(lead, level, lead.carry(time)) for level in lead.terms.corridor(time)]


def _watched_corridor(run: Pass, number: Array) -> tuple[Array, Array]:
    """There is none today, nor at a maturity that is not one of the contract's dates."""
    timeline = run.timeline
    is_watched = (number > 0) & ((number < timeline.last) | timeline.last_is_own)
    lower, upper = _log_corridor(run.lead, timeline.date(number))
    return jnp.where(is_watched, lower, -_FAR), jnp.where(is_watched, upper, _FAR)


def _diffusion(run: Pass) -> Array:
    """The Levy factors'. It must move with the model, or derivatives would go uncorrected."""
    u = run.mesh.brownian
    rate = -dynamics_of(run.lead.model).exponent(u[None] - 0.5j)[0].real
    return jnp.where(u > 0, 2 * rate / jnp.where(u > 0, u, 1) ** 2, 0)
