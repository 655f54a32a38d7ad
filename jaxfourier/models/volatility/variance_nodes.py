"""Heston's variance on a few nodes, and the matrices that carry them from one date to the next.

The nodes are Gauss-Jacobi's in ln(v + a scale), weighted by the power of v that the density has
at 0, so the convergence is spectral whether or not Feller's condition holds. The generator is
Galerkin's. Its exponential is taken at a few frequencies, and interpolated to the rest.

An exercise boundary that crosses the nodes leaves a kink between them, which polynomials follow
poorly. So the grid may be sheared: each node's log-prices are shifted, to keep that boundary level.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...kernels import spectral
from ...kernels.gauss import gauss
from ..dynamics import Carry, NodeRequest, Nodes
from .square_root import SquareRoot

Count = TypeVar("Count", int, Array)


def _samples(nodes: Count) -> Count:
    """At how many frequencies the matrices are computed."""
    return 32 + 4 * nodes


class Spread(NamedTuple):
    """Where the variance goes over a contract's life: about exp(-(sqrt(v) - middle)^2 / tail).

    That is narrower than its last law, as an average over time is. Any narrower, and the
    outermost nodes would be unstable.
    """

    middle: Array
    tail: Array

    def range(self, log_odds: Array | float) -> tuple[Array, Array]:
        """Where even its last law stays, but for odds of exp(-log_odds)."""
        reach = jnp.sqrt(2 * self.tail * log_odds)
        return jnp.maximum(self.middle - reach, 0) ** 2, (self.middle + reach) ** 2


def spread_of(process: SquareRoot, maturity: Array, order: float) -> Spread:
    """With paths weighted by any power of the price up to `order`."""
    speed = process.kappa - order * jnp.maximum(process.rho, 0) * process.sigma
    lengths = process.overlaps(jnp.zeros(()), maturity)

    def follow(state: Array, piece: tuple[Array, ...]) -> tuple[Array, Array]:
        # The mean under either measure, and the scale of the exponential tail.
        length, speeds, sources = piece
        decay = jnp.maximum(speeds * length, -5) + 1e-12
        state = state * jnp.exp(-decay) - sources * length * jnp.expm1(-decay) / decay
        return state, state

    drift, fastest = process.kappa * process.theta, speed + abs(process.rho) * process.sigma * order
    speeds = jnp.stack([fastest, speed, speed], axis=1)
    sources = jnp.stack([drift, drift, process.sigma**2 / 2], axis=1)
    now = jnp.stack([process.v0, process.v0, 0 * process.v0])
    states = jnp.vstack([now, lax.scan(follow, now, (lengths, speeds, sources))[1]])
    least, most = 0.9 * jnp.sqrt(states[:, 0].min()), 1.1 * jnp.sqrt(states[:, 1].max()) + 1e-6
    return Spread((least + most) / 2, states[:, 2].max() / 2 + (most - least) ** 2 / 24)


class _Basis(NamedTuple):
    """Polynomials in s, which runs from 0 to 1 as v = low + scale (exp(width s) - 1) to high."""

    low: Array
    high: Array
    scale: Array
    power: Array  # Of s in the variance's density, near s = 0.
    centre: Array
    tail: Array

    @classmethod
    def suited_to(cls, process: SquareRoot, request: NodeRequest, count: Array) -> "_Basis":
        """More nodes also cover more of the tail, so comparing two counts tests both."""
        spread = spread_of(process, request.maturity, request.order)
        low, high = spread.range(log_odds=14 + count / 4)
        is_used = process.overlaps(jnp.zeros(()), request.maturity) > 0
        drift, noise, mean = process.kappa * process.theta, process.sigma**2, spread.middle**2
        # One step's travel from 0, but not so far that the usual range has too few nodes.
        travel = request.typical_step * jnp.where(is_used, noise + drift, jnp.inf).min()
        scale = low + travel / (1 + travel / (1.5 * mean)) + 1e-4 * high
        # The density goes as v^(feller - 1) at 0, and whole powers are polynomials anyway.
        feller = jnp.where(is_used, 2 * drift / (noise + 1e-30), jnp.inf).min()
        fraction = jnp.minimum(feller, 1e3) % 1
        power = jnp.where(feller > 2, 1 + fraction, jnp.maximum(feller, 1e-4) - 1)
        power = jnp.where(low > 0, 0, power)
        centre = jnp.sqrt(mean - low + scale) * jnp.maximum(1 - (power + 1) * spread.tail / mean, 0)
        return cls(low, high, scale, power, centre, spread.tail)

    @property
    def width(self) -> Array:
        return jnp.log1p((self.high - self.low) / self.scale)

    def distance(self, s: Array) -> Array:
        """From the centre, in the root of the variance."""
        return jnp.sqrt(self.scale) * jnp.exp(self.width * s / 2) - self.centre

    def log_weight(self, s: Array) -> Array:
        return -(self.distance(s) ** 2) / self.tail

    def operators(self, s: Array, weights: Array, barycentric: Array) -> tuple[Array, Array, Array]:
        """At the nodes: v, d/dv, and v d^2/dv^2 with nothing flowing through the ends."""
        width, by_s = self.width, spectral.differentiation(s, barycentric)
        v = self.low + self.scale * jnp.expm1(width * s)
        speed = width * self.scale * jnp.exp(width * s)  # dv/ds
        # By parts, against the weight s^power.
        conductance = v / speed**2
        flux = jnp.matmul(by_s.T * (weights * conductance)[None], by_s, precision="highest")
        log_slope = -self.distance(s) * (self.distance(s) + self.centre) * width / self.tail
        left_over = conductance * (width - self.power / s - log_slope) - 1 / speed
        return v, by_s / speed[:, None], left_over[:, None] * by_s - flux / weights[:, None]


class _Shear(NamedTuple):
    """The shift of each node's log-prices."""

    offset: Array  # What the shift is proportional to. It is v - v0 near v0.
    shift: Array  # With its first two derivatives by v, on a first axis.
    today: Array  # At v0. It is 0, but moves with v0.

    @classmethod
    def of(cls, slope: Array, v: Array, v0: Array, scale: Array) -> "_Shear":
        """A boundary goes roughly as the root of the variance to come, of which v is a part."""
        fixed = lax.stop_gradient(v0)
        rest = fixed / 2 + scale
        origin = fixed + rest
        root = jnp.sqrt((v + rest) / origin)
        offset = 2 * origin * (root - 1)
        shift = slope * jnp.stack([offset, 1 / root, -0.5 / (origin * root**3)])
        return cls(offset, shift, slope * 2 * origin * (jnp.sqrt(1 + (v0 - fixed) / origin) - 1))


class _Sampling(NamedTuple):
    """The matrices are smooth in asinh(u / unit), and are sampled from 0 up to `span` in that."""

    unit: Array
    span: Array
    shares: Array  # Of the span.
    weights: Array  # Barycentric.


class VarianceNodes(NamedTuple):
    """The variance on one level's nodes. Its arrays are long enough for the finest level's."""

    process: SquareRoot
    variance: Array
    slope: Array  # d/dv
    diffusion: Array  # v d^2/dv^2
    today: Array  # The weights that interpolate at v0.
    shear: _Shear
    sampling: _Sampling
    orders: Array  # 1/2 + i u at the samples.
    squarings: Array

    @classmethod
    def of(cls, process: SquareRoot, request: NodeRequest) -> "VarianceNodes":
        """Derivatives move the generator, and leave the nodes where they are."""
        fixed = lax.stop_gradient(process)
        count, most = jnp.array(request.counts)[request.choice], max(request.counts)
        basis = _Basis.suited_to(fixed, request, count)
        s, weights, barycentric = gauss(basis.power, basis.log_weight, count, most)
        v, slope, diffusion = basis.operators(s, weights, barycentric)
        s_today = jnp.log1p((process.v0 - basis.low) / basis.scale)[None] / basis.width
        today = spectral.cardinals(s, barycentric, s_today)[0]
        shear = _Shear.of(request.shear, v, process.v0, basis.scale)

        highest, longest = request.highest_frequency, request.longest_step
        unit = lax.rsqrt(basis.high * longest)
        points = spectral.chebyshev_points(_samples(count), _samples(most))
        sampling = _Sampling(unit, jnp.arcsinh(highest / unit), *points)
        orders = 0.5 + 1j * unit * jnp.sinh(sampling.span * sampling.shares)

        # A bound on the generator's norm, for its exponential.
        drift, noise = fixed.kappa * fixed.theta, fixed.sigma**2
        pull = drift.max() + (fixed.kappa + highest * fixed.sigma).max() * v[:, None]
        norm = (noise.max() / 2 * abs(diffusion) + pull * abs(slope)).sum(axis=1).max()
        squarings = spectral.squarings_for(longest * (norm + basis.high * (highest**2 + 1) / 2))
        return cls(process, v, slope, diffusion, today, shear, sampling, orders, squarings)

    @property
    def shift_today(self) -> Array:
        """See `Discretisation`."""
        return self.shear.today

    def nodes(self, count: int) -> Nodes:
        """See `Discretisation`."""
        fields = self.variance, self.today, self.shear.offset, self.shear.shift[0]
        return Nodes(*(field[:count] for field in fields))

    def coordinate(self, u: Array) -> Array:
        """The share of the samples' span."""
        return jnp.arcsinh(u / self.sampling.unit) / self.sampling.span

    def least_decay(self, u: Array, step: Array) -> Array:
        """Where the variance is 0, only its drift brings any noise."""
        process = lax.stop_gradient(self.process)
        at_most = u * jnp.sqrt(1 - process.rho**2) / (process.sigma + 1e-30)
        drift = process.kappa * process.theta
        return (drift * jnp.minimum(step[:, None] * u**2 / 4, at_most)).min(axis=1)

    def transition(
        self, count: int, coordinates: Array, is_forward: bool
    ) -> Callable[[Array, Array], Carry]:
        """The matrices are computed at the samples, and interpolated to every frequency."""
        span, size = self.sampling.span, _samples(count)
        shares, weights = self.sampling.shares[:size], self.sampling.weights[:size]
        # A price is less sensitive to higher frequencies, so errors are moved there.
        emphasis = jnp.cosh(span * coordinates)[:, None] / jnp.cosh(span * shares)[None]
        spread = spectral.cardinals(shares, weights, coordinates) * emphasis

        def between(start: Array, end: Array) -> Carry:
            matrices = self._exponentials(count, start, end)
            matrices = matrices.conj() if is_forward else matrices.mT
            parts = jnp.concatenate([matrices.real, matrices.imag], axis=-1).reshape(size, -1)
            at_each = jnp.matmul(spread, parts, precision="highest").reshape(-1, count, 2 * count)
            return lambda spectrum: _apply(at_each, spectrum)

        return between

    def _exponentials(self, count: int, start: Array, end: Array) -> Array:
        """Of the generator, from one time to another, at each sampled frequency."""
        process, z = self.process, self.orders[: _samples(count), None, None]
        slope, diffusion = self.slope[:count, :count], self.diffusion[:count, :count]
        v, eye, lengths = self.variance[:count, None], np.eye(count), process.overlaps(start, end)

        # By the chain rule, for a function of the log-price less the shift.
        (_, shear, bend), iu = self.shear.shift[:, :count, None], z - 0.5
        diffusion = diffusion + v * iu * ((iu * shear**2 - bend) * eye - 2 * shear * slope)
        slope = slope - iu * shear * eye

        def over(piece: Array | int) -> Array:
            kappa, theta, sigma, rho = process.coefficients(piece)
            alone = sigma**2 / 2 * diffusion + kappa * (theta - v) * slope
            generator = alone + z * (rho * sigma * v * slope + (z - 1) * (v / 2 * eye))
            return spectral.expm1(lengths[piece] * generator, self.squarings) + eye

        if len(process.breaks) == 0:
            return over(0)
        return lax.fori_loop(
            process.piece(start),
            process.piece(end) + 1,
            lambda piece, earlier: jnp.matmul(earlier, over(piece), precision="highest"),
            jnp.zeros_like(z) + eye,
        )


def _apply(matrices: Array, spectrum: Array) -> Array:
    """To a spectrum of shape (node, frequency). In reals, which XLA multiplies much faster.

    Each frequency's matrix has its real and its imaginary part side by side.
    """
    count = len(spectrum)
    parts = jnp.stack([spectrum.real.T, spectrum.imag.T], axis=1)
    found = jnp.matmul(parts, matrices, precision="highest")
    real = found[:, 0, :count] - found[:, 1, count:]
    return lax.complex(real, found[:, 0, count:] + found[:, 1, :count]).T
