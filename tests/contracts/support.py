"""Independent prices for contracts with dates: closed forms, a tree, quadrature and simulation."""

import numpy as np
from scipy.integrate import quad
from scipy.stats import norm

import jaxfourier as jf

SPOT, RATE, YIELD, SIGMA = 100.0, 0.05, 0.02, 0.2
MARKET, BLACK = jf.Market(SPOT, RATE, YIELD), jf.BlackScholes(SIGMA)
KOU = jf.Kou(0.1, 3.0, 0.3, 40.0, 12.0)
HESTON = jf.Heston(0.04, 2.0, 0.04, 0.3, -0.6)
FELLER = jf.Heston(0.04, 1.5, 0.05, 0.9, -0.7)  # It violates Feller's condition.
STRIKES = np.array([90.0, 100.0, 110.0])


def price(contract, model=BLACK, market=MARKET, tol=None):
    return np.asarray(jf.price(model, market, contract, tol and jf.Auto(tol)))


def lognormal(mean, variance, strike, is_call):
    """The undiscounted payoff on exp(a normal)."""
    sign, width = np.where(is_call, 1, -1), np.sqrt(variance)
    d = (mean - np.log(strike)) / width
    forward = np.exp(mean + variance / 2)
    return sign * (forward * norm.cdf(sign * (d + width)) - strike * norm.cdf(sign * d))


def continuous_knock_out(strike, maturity, is_call, lower, upper, rebate=0.0, spot=SPOT):
    """Under Black-Scholes, from the surviving density by the method of images."""
    drift, width = RATE - YIELD - SIGMA**2 / 2, SIGMA * np.sqrt(maturity)
    low = np.log(lower / spot) if lower else -10 * width
    high = np.log(upper / spot) if upper else 10 * width
    shifts = 2 * (high - low) * np.arange(-20, 21)

    def density(x):
        images = norm.pdf(x - shifts, scale=width) - norm.pdf(x - 2 * high - shifts, scale=width)
        return images.sum() * np.exp((drift * x - drift**2 * maturity / 2) / SIGMA**2)

    def gain(x):
        return (max((1 if is_call else -1) * (spot * np.exp(x) - strike), 0) - rebate) * density(x)

    kink = np.clip(np.log(strike / spot), low, high)
    return np.exp(-RATE * maturity) * (rebate + quad(gain, low, high, points=[kink])[0])


def tree(strike, maturity, is_call, rate, dividend=0.0, cash=(), spot=SPOT, steps=4000):
    """An American option on a binomial tree whose last step is exact. `cash` is escrowed."""
    dt, sign = maturity / steps, 1 if is_call else -1
    up = np.exp(SIGMA * np.sqrt(dt))
    odds = (np.exp((rate - dividend) * dt) - 1 / up) / (up - 1 / up)

    def escrow(time):
        return sum(x * np.exp(-rate * (t - time)) for t, x in cash if time + 1e-9 < t <= maturity)

    for step in range(steps - 1, -1, -1):
        level = (spot - escrow(0)) * up ** np.arange(-step, step + 1, 2)
        if step == steps - 1:
            mean = np.log(level) + (rate - dividend - SIGMA**2 / 2) * dt
            values = lognormal(mean, SIGMA**2 * dt, strike, is_call)
        else:
            values = odds * values[1:] + (1 - odds) * values[:-1]
        exercise = sign * (level + escrow(step * dt) - strike)
        values = np.maximum(np.exp(-rate * dt) * values, exercise)
    return values[0]


def heston_paths(model, dates, count=200_000, substeps=8):
    """Prices on the dates, as (date, path). The variance is drawn from its exact law."""
    rng, (v0, kappa, theta, sigma, rho) = np.random.default_rng(0), vars(model).values()
    v, x, found = np.full(count, v0), np.zeros(count), []
    for dt in np.diff(dates, prepend=0) / substeps:
        scale = sigma**2 * -np.expm1(-kappa * dt) / (4 * kappa)
        for _ in range(substeps):
            freedom, centre = 4 * kappa * theta / sigma**2, v * np.exp(-kappa * dt) / scale
            later = scale * rng.noncentral_chisquare(freedom, centre)
            total = (v + later) * dt / 2
            x += rho / sigma * (later - v + kappa * (total - theta * dt)) - total / 2
            x += (RATE - YIELD) * dt + np.sqrt((1 - rho**2) * total) * rng.normal(size=count)
            v = later
        found.append(SPOT * np.exp(x))
    return np.array(found)
