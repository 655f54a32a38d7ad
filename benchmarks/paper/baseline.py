"""Each method as it is usually written in vectorised NumPy: a sine and a cosine per pair.

It shares no code with the library, so it also checks the prices that are timed.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

import jaxfourier as jf

Function = Callable[[np.ndarray], np.ndarray]
_BLOCK = 2**18  # Strike-node pairs at a time, which keeps the tables in cache.


def log_cf(model: Any, t: float, u: np.ndarray) -> np.ndarray:
    """ln E[exp(i u X)] for X = ln(S_t / F_t), in the paper's three models."""
    iu = 1j * u
    if isinstance(model, jf.BlackScholes):
        return 0.5 * model.sigma**2 * t * iu * (iu - 1)
    if isinstance(model, jf.VarianceGamma):
        skew, variance = model.theta * model.nu, 0.5 * model.sigma**2 * model.nu
        drift = math.log(1 - skew - variance)
        return t / model.nu * (iu * drift - np.log(1 - iu * (skew + variance * iu)))
    square = model.sigma**2
    beta = model.kappa - model.rho * model.sigma * iu
    root = np.sqrt(beta * beta - square * iu * (iu - 1))
    ratio, decay = (beta - root) / (beta + root), np.exp(-root * t)
    slow = (beta - root) / square
    level = slow * t - 2 / square * np.log((1 - ratio * decay) / (1 - ratio))
    start = slow * (1 - decay) / (1 - ratio * decay)
    mean, half = model.jump_mean, 0.5 * model.jump_std**2
    jumps = np.exp(iu * (mean + half * iu)) - 1 - iu * math.expm1(mean + half)
    return model.kappa * model.theta * level + model.v0 * start + model.jump_intensity * t * jumps


def _sums(terms: np.ndarray, w: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Re sum_n terms[n] exp(-i w[n] k)."""
    real, imaginary = terms.real.copy(), terms.imag.copy()
    rows = max(1, _BLOCK // len(w))
    angles = (np.outer(k[start : start + rows], w) for start in range(0, len(k), rows))
    return np.concatenate([np.cos(angle) @ real + np.sin(angle) @ imaginary for angle in angles])


def _trapezoid(method: Any) -> tuple[np.ndarray, np.ndarray]:
    w, step = np.linspace(0, method.limit, method.n, retstep=True)
    weight = np.full(method.n, step / np.pi)
    weight[[0, -1]] /= 2
    w[0] = 1e-20
    return w, weight


def _delta_probability(method: Any, phi: Function, k: np.ndarray) -> np.ndarray:
    w, weight = _trapezoid(method)

    def calls(k: np.ndarray) -> np.ndarray:
        terms = np.stack([phi(w - 1j), phi(w + 0j)], axis=1) * (weight / (1j * w))[:, None]
        share, cash = 0.5 + _sums(terms, w, k).T
        return share - np.exp(k) * cash

    return np.concatenate([calls(one) for one in k[:, None]]) if method.per_strike else calls(k)


def _attari(method: Any, phi: Function, k: np.ndarray) -> np.ndarray:
    w, weight = _trapezoid(method)
    terms = weight * phi(w + 0j) * (1 - 1j / w) / (1 + w * w)
    return 1 - np.exp(k) * (0.5 + _sums(terms, w, k))


def _damped(phi: Function, w: np.ndarray, alpha: float) -> np.ndarray:
    return phi(w - 1j * (alpha + 1)) / (alpha**2 + alpha - w * w + 1j * (2 * alpha + 1) * w)


def _carr_madan(method: Any, phi: Function, k: np.ndarray) -> np.ndarray:
    w, weight = _trapezoid(method)
    return np.exp(-method.alpha * k) * _sums(weight * _damped(phi, w, method.alpha), w, k)


def _fft(method: Any, phi: Function, k: np.ndarray, centre: float) -> np.ndarray:
    step, index = method.limit / method.n, np.arange(method.n)
    w, grid = step * index, centre + (index - method.n // 2) * (2 * np.pi / method.limit)
    terms = _damped(phi, w, method.alpha) * np.exp(-1j * w * grid[0]) * (step / np.pi)
    terms[0] /= 2
    logs = np.log(np.maximum(np.fft.fft(terms).real, 1e-300))
    return np.exp(np.interp(k, grid, logs) - method.alpha * k)


def _shifted_ffts(method: Any, phi: Function, k: np.ndarray) -> np.ndarray:
    return np.concatenate([_fft(method, phi, one, one[0]) for one in k[:, None]])


def _fractional_fft(method: Any, phi: Function, k: np.ndarray) -> np.ndarray:
    (w, weight), n, span = _trapezoid(method), method.n, method.span
    spacing, size = 2 * span / (n - 1), 1 << (2 * n - 2).bit_length()
    chirp = np.exp(0.5j * w[1] * spacing * np.arange(n) ** 2)
    terms = weight * _damped(phi, w, method.alpha) * np.exp(1j * w * span) * chirp.conj()
    kernel = np.concatenate([chirp, np.zeros(size - 2 * n + 1), chirp[:0:-1]])
    grid = (np.fft.ifft(np.fft.fft(terms, size) * np.fft.fft(kernel))[:n] * chirp.conj()).real
    position = (k + span) / spacing
    points = np.clip(position.astype(int) - 3, 0, n - 8) + np.arange(8)[:, None]
    gaps = position - points
    gaps[gaps == 0] = 1e-100
    weights = np.array([(-1) ** j * math.comb(7, j) for j in range(8)])[:, None] / gaps
    return np.exp(-method.alpha * k) * (weights * grid[points]).sum(axis=0) / weights.sum(axis=0)


def _cos(method: Any, phi: Function, k: np.ndarray, low: float, high: float) -> np.ndarray:
    u = np.arange(method.n) * (np.pi / (high - low))
    density = (phi(u + 0j) * np.exp(-1j * u * low)).real * (2 / (high - low))
    density[0] /= 2
    weights = density / (1 + u * u)
    inside = np.clip(k, low, high)
    waves = _sums(weights[1:] * (1j / u[1:] - 1), u[1:], inside - low) - weights[0]
    if method.payoff == "put":
        put = np.exp(inside) * (waves + density[0] * (inside - low)) + np.exp(low) * weights.sum()
        return put + 1 - np.exp(np.minimum(k, high))
    top = np.exp(high) * (weights[::2].sum() - weights[1::2].sum())
    call = np.exp(inside) * (waves + density[0] * (inside - high)) + top
    return call + np.maximum(np.exp(low) - np.exp(k), 0)


def _interval(method: Any, model: Any, t: float) -> tuple[float, float]:
    rim = np.exp(2j * np.pi * np.arange(64) / 64) / 2
    taylor = np.fft.fft(log_cf(model, t, -1j * rim)).real[:5] / 64 * 2.0 ** np.arange(5)
    has_fourth = method.cumulants == 4 and not isinstance(model, jf.BlackScholes)
    half = method.width * math.sqrt(2 * taylor[2] + has_fourth * math.sqrt(24 * abs(taylor[4])))
    return taylor[1] - half, taylor[1] + half


def pricer(method: Any, model: Any, market: jf.Market, t: float) -> Function:
    """Strikes to calls. COS gets its interval here, outside the time that is measured."""
    carry = market.rate * t  # type: ignore[operator]
    formulas: dict[type, Callable[..., np.ndarray]] = {
        jf.DeltaProbability: _delta_probability,
        jf.Attari: _attari,
        jf.CarrMadan: _carr_madan,
        jf.FFT: functools.partial(_fft, centre=-carry),
        jf.StrikeAdjustedFFT: _shifted_ffts,
        jf.FractionalFFT: _fractional_fft,
    }
    if isinstance(method, jf.COS):
        low, high = _interval(method, model, t)
        formulas[jf.COS] = functools.partial(_cos, low=low, high=high)
    formula = formulas[type(method)]

    def phi(u: np.ndarray) -> np.ndarray:
        return np.exp(log_cf(model, t, u))

    return lambda strikes: market.spot * formula(method, phi, np.log(strikes / market.spot) - carry)
