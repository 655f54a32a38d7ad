"""American options under Black-Scholes with flat rates, from the exercise boundary's equation.

It follows Andersen, Lake and Offengenden, "High-performance American option pricing" (2016): the
boundary is collocated at Chebyshev points and found by a fixed-point iteration, and the price is
the European one plus an integral along it. Everything is a put with a strike of 1, since a call
is a put with the spot and the strike, and the two rates, exchanged.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...kernels import spectral
from ...kernels.elementary import log_ratio
from ...kernels.fusion import keep


class Resolution(NamedTuple):
    """How finely the equation is solved."""

    nodes: int  # Of the boundary.
    inner: int  # Points in the boundary's own integrals.
    outer: int  # Points in the price's integral.
    iterations: int


COARSE, FINE = Resolution(11, 16, 48, 12), Resolution(20, 32, 96, 22)


class FlatOption(NamedTuple):
    """American calls and puts, on flat rates."""

    spot: Array
    strike: Array
    maturity: Array
    sign: Array  # 1 for a call and -1 for a put.
    rate: Array
    dividend: Array


class UnitPut(NamedTuple):
    """A put with a strike and a life of 1, from r T, q T and sigma sqrt(T). All have one shape."""

    interest: Array
    dividends: Array
    deviation: Array

    @classmethod
    def of(cls, option: FlatOption, volatility: Array) -> "UnitPut":
        """The put that is worth as much as each contract."""
        rates = option.rate * option.maturity, option.dividend * option.maturity
        interest, dividends = (jnp.where(option.sign > 0, *pair) for pair in (rates[::-1], rates))
        return cls(interest, dividends, volatility * jnp.sqrt(option.maturity))

    @property
    def is_european(self) -> Array:
        """Whether it is never exercised early."""
        return (self.interest <= 0) & (self.dividends >= self.interest)

    @property
    def has_two_boundaries(self) -> Array:
        """Whether it is exercised between two prices, as negative rates allow."""
        return (self.interest < 0) & ~self.is_european

    @property
    def is_ordinary(self) -> Array:
        """Whether `COARSE` is within 1e-6 of the strike, as measured on random options."""
        rates = jnp.maximum(abs(self.interest), abs(self.dividends))
        is_mild = (rates < 1) & (abs(self.interest - self.dividends) < 5 * self.deviation)
        return self.is_european | (is_mild & (self.deviation < 4))

    def exercised(self) -> "UnitPut":
        """A stand-in that has a boundary, where this one has none."""
        is_sound = ~self.is_european & ~self.has_two_boundaries
        return self._replace(interest=jnp.where(is_sound, self.interest, 0.05))

    def last_boundary(self) -> Array:
        """Its logarithm just before maturity."""
        is_lower = self.dividends > self.interest
        return log_ratio(*(jnp.where(is_lower, x, 1) for x in (self.interest, self.dividends)))


@functools.cache
def _quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
    """On [0, 1], for square roots at both ends."""
    points, weights = np.polynomial.legendre.leggauss(count)
    angle = (points + 1) * np.pi / 4
    return np.sin(angle) ** 2, weights * np.pi / 4 * np.sin(2 * angle)


def _times_left(nodes: int) -> np.ndarray:
    return ((1 - np.cos(np.pi * np.arange(1, nodes + 1) / nodes)) / 2) ** 3


def _depth_at(left: np.ndarray, depth: Array) -> Array:
    """The boundary's distance below its last value. Its square is nearly a polynomial."""
    nodes = np.append(0.0, np.cbrt(_times_left(len(depth))))
    matrix = spectral.interpolation(nodes, np.cbrt(left).ravel())[:, 1:]
    squares = jnp.matmul(jnp.asarray(matrix, float), depth**2, precision="highest")
    return keep(jnp.sqrt(abs(squares) + 1e-30)).reshape(*left.shape, -1)


def _normal(d: Array) -> Array:
    return 0.5 * lax.erfc(d * -np.sqrt(0.5).item())


def first_guess(put: UnitPut, resolution: Resolution) -> Array:
    """A boundary that falls from its last value towards the perpetual option's."""
    put = put.exercised()
    variance = put.deviation**2
    drift = put.interest - put.dividends - variance / 2
    power = (drift + jnp.sqrt(drift**2 + 2 * put.interest * variance)) / variance
    far = jnp.clip(put.last_boundary() + jnp.log1p(1 / power), 1e-9, 30)[None]
    root = jnp.asarray(np.sqrt(_times_left(resolution.nodes))[:, None], float)
    return lax.stop_gradient(-far * jnp.expm1(-1.6 * root * put.deviation[None] / far))


def improve(put: UnitPut, depth: Array, resolution: Resolution, iterations: int) -> Array:
    """The boundary's depth, as (node, option), after so many more iterations."""
    put, left = put.exercised(), _times_left(resolution.nodes)[:, None]
    points, weights = _quadrature(resolution.inner)
    # The last point stands for maturity itself, where the boundary is the strike.
    ahead = jnp.asarray(left * np.append(points, 1.0), float)[..., None]
    weights, is_last = left * np.append(weights, 0), np.append(0 * points, 1)[None, :, None] > 0
    last, (interest, dividends, deviation) = put.last_boundary(), (x[None, None] for x in put)
    cash, shares = keep(
        [
            jnp.where(is_last, 1, rate * jnp.asarray(weights[..., None], float))
            * jnp.exp(-rate * ahead)
            for rate in (interest, dividends)
        ]
    )
    spread, carry = keep((deviation * jnp.sqrt(ahead), (interest - dividends) * ahead))

    def iterate(_: Array, depth: Array) -> Array:
        later = jnp.where(
            is_last, last[None, None], _depth_at(left * (1 - np.append(points, 1)), depth)
        )
        d = keep((later - depth[:, None] + carry) / spread - spread / 2)
        above, below = (
            keep(weight * _normal(x)).sum(axis=1) for weight, x in ((cash, d), (shares, d + spread))
        )
        is_sound = (above > 0) & (below > 0)
        ratio = log_ratio(*(jnp.where(is_sound, x, 1) for x in (above, below)))
        return jnp.where(is_sound, jnp.maximum(last[None] - ratio, 0), depth)

    return lax.fori_loop(0, iterations, iterate, depth)


def value(put: UnitPut, depth: Array, option: FlatOption, resolution: Resolution) -> Array:
    """Each contract's price. A single put and boundary may serve them all."""
    is_call, (points, weights) = option.sign > 0, _quadrature(resolution.outer)
    spot = jnp.where(is_call, option.strike, option.spot)
    strike = jnp.where(is_call, option.spot, option.strike)
    x = log_ratio(spot, strike)
    # Squaring gathers the points near now, for a spot beside the boundary.
    points, weights = np.append(points**2, 1.0), np.append(2 * points * weights, 0.0)
    ahead, spans = (jnp.asarray(array[:, None], float) for array in (points, weights))
    last, (interest, dividends, deviation) = put.exercised().last_boundary(), (x[None] for x in put)
    is_last = (np.arange(len(points)) == resolution.outer)[:, None]
    boundary = jnp.where(is_last, 0, last[None] - _depth_at(1 - points, depth))
    spread = deviation * jnp.sqrt(ahead)
    d = (boundary - x[None] - (interest - dividends) * ahead) / spread + spread / 2
    cash, shares = (
        keep(
            jnp.where(is_last, 1, jnp.where(put.is_european[None], 0, rate * spans))
            * jnp.exp(-rate * ahead)
            * _normal(z)
        ).sum(axis=0)
        for rate, z in ((interest, d), (dividends, d - spread))
    )
    is_exercised = ~put.is_european & (x <= last - depth[-1])
    return jnp.where(is_exercised, strike - spot, strike * cash - spot * shares)


def solve(put: UnitPut, resolution: Resolution) -> Array:
    """The boundary, from nothing."""
    return improve(put, first_guess(put, resolution), resolution, resolution.iterations)
