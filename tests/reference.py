"""Slow prices by routes that share no code with the library.

Textbook characteristic functions in extended precision are integrated along a ray that
leaves the real axis. Normal jumps are conditioned on their count instead.
"""

import math

import mpmath
import numpy as np

WIDE = np.longdouble
PI = 4 * np.arctan(WIDE(1))


def exponent(name, p, u, xp=np):
    """The textbook Levy exponent, without drift. `xp` is numpy or mpmath."""
    iu = 1j * u
    if name == "BlackScholes":
        return p["sigma"] ** 2 * iu**2 / 2
    if name == "VarianceGamma":
        return -xp.log(1 - p["nu"] * (p["theta"] * iu + p["sigma"] ** 2 * iu**2 / 2)) / p["nu"]
    if name == "Merton":
        jump = xp.exp(p["jump_mean"] * iu + p["jump_std"] ** 2 * iu**2 / 2)
        return p["sigma"] ** 2 * iu**2 / 2 + p["jump_intensity"] * (jump - 1)
    if name == "Kou":
        jump = p["p_up"] * p["eta_up"] / (p["eta_up"] - iu)
        jump += (1 - p["p_up"]) * p["eta_down"] / (p["eta_down"] + iu)
        return p["sigma"] ** 2 * iu**2 / 2 + p["jump_intensity"] * (jump - 1)
    if name == "NIG":
        square = p["alpha"] ** 2
        return p["delta"] * (
            xp.sqrt(square - p["beta"] ** 2) - xp.sqrt(square - (p["beta"] + iu) ** 2)
        )
    c, g, m, y = (p[key] for key in "CGMY")
    if y == 0:
        return -c * (xp.log(1 - iu / m) + xp.log(1 + iu / g))
    if y == 1:
        return c * ((m - iu) * xp.log(1 - iu / m) + (g + iu) * xp.log(1 + iu / g))
    gamma = mpmath.gamma(-y) if xp is mpmath else math.gamma(-float(y))
    return c * gamma * ((m - iu) ** y - m**y + (g + iu) ** y - g**y)


def log_cf(name, p, u, t, xp=np):
    if name not in ("Heston", "Bates"):
        drift = exponent(name, p, 0 * u - 1j, xp).real
        return t * (exponent(name, p, u, xp) - 1j * u * drift)
    if name == "Bates":
        return log_cf("Heston", p, u, t, xp) + log_cf("Merton", p | {"sigma": 0}, u, t, xp)
    a, beta = u * (u + 1j), p["kappa"] - 1j * p["rho"] * p["sigma"] * u
    d = xp.sqrt(beta**2 + p["sigma"] ** 2 * a)
    root = -a / (beta + d)
    g = root * p["sigma"] ** 2 / (beta + d)
    fade = xp.exp(-d * t)
    ratio = g * (1 - fade) / (1 - g)
    # NumPy's complex log1p loses the digits that a small sigma needs.
    log = mpmath.log1p(ratio) if xp is mpmath else 2 * np.arctanh(ratio / (2 + ratio))
    from_theta = p["kappa"] * p["theta"] * (root * t - 2 * log / p["sigma"] ** 2)
    return from_theta + p["v0"] * root * (1 - fade) / (1 - g * fade)


def _covered_call(log_transform, k):
    """E[min(S, K)] / F, on whichever ray keeps the integrand smallest."""
    step = WIDE(1) / 40
    radius = np.exp(np.arange(-44, 40, step, dtype=WIDE))
    level = log_transform(radius - 0.5j).real - np.log(radius + 0.25 / radius)
    # Beyond here the integrand is negligible on the line, so a ray may stop once it is too.
    spent = np.maximum.accumulate(level[::-1])[::-1] < -45
    candidates = []
    for angle in (0.3, -0.3):
        w = radius * np.exp(1j * WIDE(angle))
        logs = log_transform(w - 0.5j) - 1j * w * k[:, None] + np.log(w / (w * w + 0.25))
        alive = np.cumsum(spent & (logs.real < -45), axis=1) == 0
        terms = np.exp(np.where(alive, logs, -np.inf))
        total, coarse = terms.real.sum(axis=1), 2 * terms.real[:, ::2].sum(axis=1)
        resolved = abs(total - coarse) * step < 1e-11
        candidates.append((np.where(resolved, abs(terms).sum(axis=1), np.inf), total))
    (first, up), (second, down) = candidates
    sound = np.minimum(first, second) * step < 1e3
    return np.where(sound, np.where(first <= second, up, down), np.nan) * step / PI * np.exp(k / 2)


@np.errstate(all="ignore")
def calls(name, params, t, log_strike):
    """Undiscounted calls over the forward; NaN where this route cannot be trusted."""
    p, t = {key: WIDE(value) for key, value in params.items()}, WIDE(t)
    k = np.asarray(log_strike, WIDE)
    if name not in ("Merton", "Bates"):
        return (1 - _covered_call(lambda u: log_cf(name, p, u, t), k)).astype(float)

    diffusion = "Heston" if name == "Bates" else "BlackScholes"
    count, growth = p["jump_intensity"] * t, p["jump_mean"] + p["jump_std"] ** 2 / 2
    most = float(count * max(1, np.exp(growth)))
    covered, log_weight = 0, -count
    for n in range(int(most + 10 * math.sqrt(most) + 20)):
        shift = n * growth - count * np.expm1(growth)

        def given_count(u, n=n):
            return log_cf(diffusion, p, u, t) - n * p["jump_std"] ** 2 * u * (u + 1j) / 2

        if log_weight + min(shift, k.max()) > -42:
            covered += np.exp(log_weight + shift) * _covered_call(given_count, k - shift)
        log_weight += np.log(count / (n + 1))
    return (1 - covered).astype(float)


def draw(name, rng):
    """Random parameters from the ranges of the stress set."""

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def jumps():
        return {
            "jump_intensity": spread(0.01, 5),
            "jump_mean": rng.uniform(-0.4, 0.15),
            "jump_std": spread(0.03, 0.5),
        }

    if name == "BlackScholes":
        return {"sigma": spread(0.01, 2)}
    if name == "Merton":
        return {"sigma": spread(0.03, 0.8), **jumps()}
    if name == "Kou":
        rates = {"eta_up": spread(2, 60), "eta_down": spread(1, 60)}
        base = {"sigma": spread(0.03, 0.8), "jump_intensity": spread(0.05, 8)}
        return {**base, "p_up": rng.uniform(0.05, 0.95), **rates}
    if name == "NIG":
        alpha = spread(2, 80)
        beta = -0.5 + (alpha - 0.5) * rng.uniform(-0.95, 0.95)
        return {"alpha": alpha, "beta": beta, "delta": spread(0.05, 2)}
    if name == "CGMY":
        rates = {"G": spread(1, 30), "M": spread(2, 40)}
        return {"C": spread(0.005, 2), **rates, "Y": rng.uniform(0.1, 1.9)}
    if name == "VarianceGamma":
        sigma, nu = spread(0.05, 0.5), spread(0.01, 2)
        theta = min(rng.uniform(-1, 1.5), 0.9 / nu - sigma**2 / 2)
        return {"sigma": sigma, "nu": nu, "theta": theta}
    variance = {"v0": spread(1e-3, 1), "kappa": spread(0.01, 20), "theta": spread(1e-3, 1)}
    heston = {**variance, "sigma": spread(0.02, 3), "rho": rng.uniform(-0.95, 0.9)}
    return heston | jumps() if name == "Bates" else heston
