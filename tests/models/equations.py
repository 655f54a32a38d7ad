"""log_cf from each model's defining equations, by routes that share no code with the library."""

import itertools
import math

import mpmath
import numpy as np
from numpy.polynomial import legendre
from scipy.integrate import solve_ivp

import jaxfourier as jf

from .. import reference


def _integrate(change, start, t):
    def flat(_, state):
        return np.ravel(np.broadcast_arrays(*change(*state.reshape(start.shape))))

    found = solve_ivp(flat, (0, t), start.ravel(), "DOP853", rtol=3e-14, atol=1e-18)
    return found.y[:, -1].reshape(start.shape)


def _zeros(rows, u):
    return np.zeros((rows, len(u)), complex)


def _heston(u, kappa, sigma, rho, of_v):
    return -u * (u + 1j) / 2 + (1j * rho * sigma * u - kappa) * of_v + sigma**2 * of_v**2 / 2


def piecewise_heston(m, u, t):
    state, edges = _zeros(2, u), np.minimum([0, *m.times, np.inf], t)
    rows = zip(m.kappa, m.theta, m.sigma, m.rho, np.diff(edges), strict=True)
    for kappa, theta, sigma, rho, length in reversed(list(rows)):

        def change(of_v, _, terms=(kappa, sigma, rho), pull=kappa * theta):
            return _heston(u, *terms, of_v), pull * of_v

        state = _integrate(change, state, length) if length else state
    return m.v0 * state[0] + state[1]


def schobel_zhu(m, u, t):
    def change(_, b, c):
        speed, pull = m.kappa - 1j * m.rho * m.sigma * u, m.kappa * m.theta
        return (
            pull * b + m.sigma**2 * (b * b / 2 + c),
            2 * pull * c - (speed - 2 * m.sigma**2 * c) * b,
            -u * (u + 1j) / 2 - 2 * speed * c + 2 * m.sigma**2 * c * c,
        )

    return [1, m.vol0, m.vol0**2] @ _integrate(change, _zeros(3, u), t)


def svcj(m, u, t):
    def jump(iu, of_v):
        normal = np.exp(m.jump_mean * iu + m.jump_std**2 * iu**2 / 2)
        return normal / (1 - m.variance_jump * (m.jump_slope * iu + of_v)) - 1

    def change(of_v, _):
        jumps = m.jump_intensity * (jump(1j * u, of_v) - 1j * u * jump(1, 0))
        return _heston(u, m.kappa, m.sigma, m.rho, of_v), m.kappa * m.theta * of_v + jumps

    return [m.v0, 1] @ _integrate(change, _zeros(2, u), t)


def bns(m, u, t):
    def cumulant(x):
        return m.decay * m.shape * x / (m.rate - x)

    def change(of_v, _):
        jumps = cumulant(1j * u * m.leverage + of_v) - 1j * u * cumulant(m.leverage)
        return -u * (u + 1j) / 2 - m.decay * of_v, jumps

    return [m.v0, 1] @ _integrate(change, _zeros(2, u), t)


def cir_clock(m, u, t):
    exponent = reference.log_cf(type(m.process).__name__, vars(m.process), u, 1)

    def change(of_y, _):
        return exponent - m.kappa * of_y + m.sigma**2 * of_y**2 / 2, m.kappa * m.theta * of_y

    return [m.y0, 1] @ _integrate(change, _zeros(2, u), t)


def hull_white(m, u, t):
    def change(bond, _):
        return 1 - m.reversion * bond, -u * (u + 1j) / 2 * (m.sigma * bond) ** 2

    return _integrate(change, _zeros(2, u), t)[1]


def _in_mpmath(formula):
    def log_cf(m, u, t):
        with mpmath.workdps(50):
            wide = {name: mpmath.mpf(value) for name, value in vars(m).items()}
            return np.array([complex(formula(mpmath.mpc(x), mpmath.mpf(t), **wide)) for x in u])

    return log_cf


@_in_mpmath
def three_halves(u, t, v0, kappa, theta, sigma, rho):
    z = 2 / (sigma**2 * v0 * (mpmath.expm1(kappa * theta * t) / (kappa * theta) if kappa else t))
    drift = 0.5 + (kappa - 1j * rho * sigma * u) / sigma**2
    root = mpmath.sqrt(drift**2 + u * (u + 1j) / sigma**2)
    a, b = root - drift, 1 + 2 * root
    kummer = mpmath.hyp1f1(b - a, b, z, maxterms=10**6, maxprec=10**5)
    return a * mpmath.log(z) + mpmath.loggamma(b - a) - mpmath.loggamma(b) - z + mpmath.log(kummer)


@_in_mpmath
def meixner(u, t, alpha, beta, delta):
    def exponent(u):
        cosh = mpmath.cosh((alpha * u - 1j * beta) / 2)
        return 2 * delta * (mpmath.log(mpmath.cos(beta / 2)) - mpmath.log(cosh))

    return t * (exponent(u) - 1j * u * exponent(-1j))


@_in_mpmath
def bilateral_gamma(u, t, shape_up, rate_up, shape_down, rate_down):
    def exponent(u):
        up, down = rate_up / (rate_up - 1j * u), rate_down / (rate_down + 1j * u)
        return shape_up * mpmath.log(up) + shape_down * mpmath.log(down)

    return t * (exponent(u) - 1j * u * exponent(-1j))


def rough(m, u, t, degree=14):
    """Marches through time on intervals that double in length, with a polynomial on each."""
    order, is_curve = m.hurst + 0.5, isinstance(m, jf.ForwardVarianceHeston)
    steps = t - m.times[m.times < t] if is_curve else []
    edges = np.unique([0, *t * 0.5 ** np.arange(52), *t * np.arange(1, 16) / 16, *steps])
    # Near rho = -1 a smooth solution rings, and needs more intervals in each doubling.
    if m.hurst > 0.3:
        edges = np.unique([*edges, *t * 0.5 ** np.arange(0.25, 16, 0.25)[np.arange(63) % 4 != 3]])
    edges = edges[np.append(np.diff(edges) > 1e-9 * edges[1:], True)]
    nodes, weights = legendre.leggauss(degree)
    to_series = np.linalg.inv(legendre.legvander(nodes, degree - 1))
    widths = np.diff(edges)
    offsets = widths[:, None] * (nodes + 1) / 2

    # Tanh-sinh quadrature, in the share of an interval that is left.
    angle = np.pi * np.sinh(s := np.arange(-4, 4, 1 / 16))
    left = 1 / (1 + np.exp(angle))
    dy = np.pi / 16 * np.cosh(s) * left / (1 + np.exp(-angle)) / math.gamma(order)
    whole = legendre.legvander(1 - 2 * left, degree - 1) @ to_series
    partly = legendre.legvander(np.outer(nodes + 1, 1 - left) - 1, degree - 1) @ to_series
    own = ((nodes[:, None] + 1) / 2) ** order * ((dy * left ** (order - 1)) @ partly)

    b, g = 1j * m.rho * m.sigma * u - m.kappa, m.sigma**2 / 2
    slopes, h, total = np.zeros((len(widths), degree, len(u)), complex), _zeros(degree, u), 0
    for at, width in enumerate(widths):
        gaps = (edges[at] - edges[1 : at + 1])[:, None] + offsets[at][:, None, None]
        kernel = (gaps + widths[:at, None] * left) ** (order - 1) * widths[:at, None] * dy
        memory = (kernel @ whole).reshape(degree, -1) @ slopes[:at].reshape(-1, len(u))
        matrix, h = width**order * own, h[[-1] * degree]
        for _ in range(30):
            residual = h - memory - matrix @ _heston(u, m.kappa, m.sigma, m.rho, h)
            jacobian = np.eye(degree) - matrix * (b + 2 * g * h).T[:, None]
            change = np.linalg.solve(jacobian, residual.T[..., None])[..., 0].T
            h = h - change
            if (abs(change) <= 1e-9 * abs(h)).all():
                break
        slopes[at] = _heston(u, m.kappa, m.sigma, m.rho, h)
        if is_curve:
            variance = m.variance[np.searchsorted(m.times, t - edges[at] - width / 2)]
            integrand = variance * (slopes[at] + m.kappa * h)
        else:
            integrand = m.v0 * slopes[at] + m.kappa * m.theta * h
        total = total + width / 2 * weights @ integrand
    return total


EQUATIONS = {
    jf.BilateralGamma: bilateral_gamma,
    jf.BNS: bns,
    jf.CIRClock: cir_clock,
    jf.ForwardVarianceHeston: rough,
    jf.HullWhite: hull_white,
    jf.Meixner: meixner,
    jf.PiecewiseHeston: piecewise_heston,
    jf.RoughHeston: rough,
    jf.SchobelZhu: schobel_zhu,
    jf.SVCJ: svcj,
    jf.ThreeHalves: three_halves,
}


def log_cf(model, u, t):
    return EQUATIONS[type(model)](model, np.asarray(u, complex), t)


def calls(log_cf_at, log_strike, most_nodes=4000):
    """Undiscounted calls over the forward, by Gauss's rule on Lewis's line. None if too slow."""
    rungs = 0.5 * 2.0 ** np.arange(24)
    for count in range(8, len(rungs) + 1, 4):
        values = log_cf_at(rungs[:count] - 0.5j)
        if (is_dead := values.real - np.log(rungs[:count]) < -36).any():
            break
    else:
        return None
    edges = np.append(0, rungs[: is_dead.argmax() + 1])
    turns = abs(np.diff(np.append(0, values.imag)))[: len(edges) - 1]
    counts = 1 + ((turns + np.diff(edges) * abs(log_strike).max()) // 16).astype(int)
    if 20 * counts.sum() > most_nodes:
        return None
    pairs = zip(itertools.pairwise(edges), counts, strict=True)
    edges = np.unique(np.concatenate([np.linspace(*pair, n + 1) for pair, n in pairs]))
    nodes, weights = legendre.leggauss(20)
    u = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    du = (np.diff(edges)[:, None] * weights / 2).ravel()
    waves = np.exp(log_cf_at(u - 0.5j) - 1j * np.outer(log_strike, u)).real
    return 1 - np.exp(log_strike / 2) / np.pi * (waves @ (du / (u * u + 0.25)))


def draw(kind, rng):
    """A random model, from much wider ranges than fits give."""

    def spread(low, high, size=None):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    def heston(size=None):
        rho = np.maximum(rng.uniform(-1.15, 0.8, size), -0.99)
        return spread(0.02, 8, size), spread(0.005, 0.5, size), spread(0.05, 2, size), rho

    v0, times = spread(0.005, 0.5), np.sort(spread(0.01, 4, 3))
    hurst = np.clip(rng.uniform(-0.05, 0.55), 0.01, 0.5)
    if kind is jf.RoughHeston:
        return kind(v0, *heston(), hurst)
    if kind is jf.ForwardVarianceHeston:
        kappa, _, sigma, rho = heston()
        # A curve that falls steeply belongs to no variance that stays positive.
        return kind(times, v0 * np.cumprod(spread(1, 1.7, 4)), kappa, sigma, rho, hurst)
    if kind is jf.PiecewiseHeston:
        return kind(v0, times, *heston(4))
    if kind is jf.SchobelZhu:
        kappa, theta, sigma, rho = heston()
        return kind(v0**0.5, kappa, theta**0.5, sigma / 2, rho)
    if kind is jf.ThreeHalves:
        kappa, theta, sigma, rho = heston()
        return kind(v0, 1 + 10 * kappa, theta, 8 * sigma, rho)
    if kind is jf.SVCJ:
        jumps = spread(0.05, 4), rng.uniform(-0.3, 0.1), spread(0.02, 0.3)
        return kind(v0, *heston(), *jumps, spread(0.005, 0.4), rng.uniform(-3, 1))
    if kind is jf.BNS:
        return kind(v0, spread(0.05, 30), spread(0.1, 5), spread(4, 100), rng.uniform(-6, 2))
    if kind is jf.CIRClock:
        process = jf.NIG(**reference.draw("NIG", rng))
        return kind(process, spread(0.3, 3), spread(0.02, 8), spread(0.3, 3), spread(0.1, 4))
    if kind is jf.Meixner:
        return kind(spread(0.05, 1), rng.uniform(-3, 2), spread(0.1, 5))
    if kind is jf.BilateralGamma:
        return kind(spread(0.5, 30), spread(3, 80), spread(0.5, 30), spread(2, 40))
    return jf.HullWhite(spread(1e-3, 3), spread(0.003, 0.1))
