"""Implied vols a second, and their errors, beside QuantLib and py_lets_be_rational.

Run `python -m benchmarks.implied_vol`. The peers invert one price a call, so they get a
sample of the same options, as Python floats, with forwards and discounts ready made.
"""

import argparse
import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy.special import ndtr

import jaxfourier as jf

from .timing import environment, once, race

SPOT, RATE = 100.0, 0.03
PEER_SAMPLE = 2_000


def options(count: int) -> dict[str, np.ndarray]:
    """Out-of-the-money options within four standard deviations, from a week to five years."""
    rng = np.random.default_rng(0)
    vol, maturity = rng.uniform(0.05, 1.0, count), rng.uniform(0.02, 5.0, count)
    total, forward = vol * np.sqrt(maturity), SPOT * np.exp(RATE * maturity)
    k = total * rng.uniform(-4, 4, count)
    sign, d1, strike = np.where(k >= 0, 1.0, -1.0), total / 2 - k / total, forward * np.exp(k)
    value = sign * (forward * ndtr(sign * d1) - strike * ndtr(sign * (d1 - total)))
    return {
        "vol": vol,
        "maturity": maturity,
        "forward": forward,
        "strike": strike,
        "sign": sign,
        "value": value,
    }


def ours(chain: dict[str, np.ndarray], count: int) -> Callable[[], Any]:
    """A plain call on NumPy arrays."""
    value, strike, maturity, sign = (
        chain[name][:count] for name in ("value", "strike", "maturity", "sign")
    )
    market, contract = jf.Market(SPOT, RATE), jf.European(strike, maturity, sign > 0)
    return partial(jf.implied_vol, value * np.exp(-RATE * maturity), market, contract)


def peers(chain: dict[str, np.ndarray]) -> dict[str, Callable[[], Any]]:
    """The installed peers. QuantLib's other solver, LiRS, does not converge on all of these."""
    names = ("value", "forward", "strike", "maturity", "sign")
    rows = list(zip(*(chain[name][:PEER_SAMPLE].tolist() for name in names), strict=True))
    calls: dict[str, Callable[[], Any]] = {}
    with contextlib.suppress(ImportError):
        import QuantLib as ql

        solve, guess = ql.blackFormulaImpliedStdDev, ql.nullDouble()
        calls["QuantLib"] = lambda: np.array(
            [solve(int(q), k, f, v, 1.0, 0.0, guess, 1e-13, 200) / t**0.5 for v, f, k, t, q in rows]
        )
    with contextlib.suppress(ImportError):
        from py_lets_be_rational import (
            implied_volatility_from_a_transformed_rational_guess as rational,
        )

        calls["py_lets_be_rational"] = lambda: np.array([rational(*row) for row in rows])
    return calls


def main() -> None:
    """Print one row a contender."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=2.0, help="time spent on each row")
    seconds = parser.parse_args().seconds
    jax.config.update("jax_enable_x64", True)
    chain = options(1_000_000)
    calls = {f"jaxfourier, {count:,}": ours(chain, count) for count in (5_000, 1_000_000)}
    first = {name: once(call) for name, call in calls.items()}
    calls |= peers(chain)
    if len(calls) == len(first):
        print('No peers are installed. For the ratios: pip install "jaxfourier[peers]"')

    times, vols = race(calls, seconds), {name: np.asarray(call()) for name, call in calls.items()}
    rates = {name: len(vols[name]) / times[name] for name in calls}
    print(", ".join(f"{key} {value}" for key, value in environment().items()))
    print(f"{'':24}{'a second':>12}{'times slower':>14}{'worst error':>13}{'first call':>12}")
    for name, rate in rates.items():
        error = np.max(abs(vols[name] / chain["vol"][: len(vols[name])] - 1))
        ratio = rates["jaxfourier, 1,000,000"] / rate
        compiling = f"{first[name]:.2f} s" if name in first else ""
        print(f"{name:24}{rate:12,.0f}{ratio:14.1f}{error:13.1e}{compiling:>12}")


if __name__ == "__main__":
    main()
