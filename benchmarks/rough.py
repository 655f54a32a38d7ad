"""Rough Heston: a 500-call surface against QuantLib, and two fits.

    JAXFOURIER_CHAINS=folder python -m benchmarks.rough [surface] [dax] [spx]

The folder holds dax.csv and spx_implied_vol_20230215.csv. Parts that lack their file, or
QuantLib, say so. The exit status is 1 if a measured target is missed.
"""

import argparse
import functools
import json
import math
import os
import resource
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

import jaxfourier as jf

from .calibration import chain, verdict
from .timing import environment, once, race

SURFACE = json.loads((Path(__file__).parent / "data/rough_surface.json").read_text("utf-8"))
_SCHEMES = ("Pade", "AdamsPredictorCorrector", "Lifted")
_NODES = (64, 80, 96, 128, 160)
_STEPS = (64, 128, 256, 384, 512, 640, 704, 768, 832, 896, 1024)


def ours(tol: float) -> jax.Array:
    calls = jf.Call(SURFACE["strike"], SURFACE["maturity"])
    model, market = jf.RoughHeston(**SURFACE["model"]), jf.Market(**SURFACE["market"])
    return jf.price(model, market, calls, jf.Auto(tol))


def quantlib(scheme: str, nodes: int, steps: int) -> np.ndarray:
    """One engine for the surface, so that strikes share what it caches."""
    import QuantLib as ql

    today, count = ql.Date(2, 1, 2024), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    *heston, hurst = SURFACE["model"].values()
    spot, *rates = SURFACE["market"].values()
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, rate, count)) for rate in rates]
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(spot)), *heston)
    kind = ql.AnalyticRoughHestonEngine
    engine = kind(ql.RoughHestonModel(process, hurst), nodes, steps, getattr(kind, scheme))

    def call(strike: float, maturity: float) -> float:
        exercise = ql.EuropeanExercise(today + round(365 * maturity))
        option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), exercise)
        option.setPricingEngine(engine)
        return option.NPV()

    rows = zip(SURFACE["strike"], SURFACE["maturity"], strict=True)
    return np.array([[call(strike, t) for strike in strikes] for strikes, (t,) in rows])


def error(prices: np.ndarray | jax.Array) -> float:
    return float(np.nan_to_num(abs(np.asarray(prices) - SURFACE["call"]), nan=np.inf).max())


def quickest_peer(goal: float) -> Callable[[], np.ndarray] | None:
    """QuantLib's quickest setting that is within the goal. It gives up beyond a second."""
    best, least = None, 1.0
    for scheme in _SCHEMES:
        closest = math.inf
        for nodes in _NODES:
            for steps in _STEPS[:1] if scheme == "Pade" else _STEPS:
                peer, errors = functools.partial(quantlib, scheme, nodes, steps), []
                try:
                    seconds = once(lambda: errors.append(error(peer())))  # noqa: B023
                except RuntimeError:
                    continue
                closest = min(closest, errors[0])
                if errors[0] <= goal and seconds < least:
                    best, least = peer, seconds
                if errors[0] <= goal or seconds > least:
                    break
        print(f"  QuantLib's {scheme}: the least error met on the way was {closest:.1e}")
    return best


def surface() -> bool:
    print("10 maturities by 50 strikes, spot 100")
    print(f"  first call, with nothing stored: {once(lambda: ours(1e-12)):.1f} s")
    calls: dict[str, Callable[[], object]] = {
        f"Auto({tol:g})": functools.partial(ours, tol) for tol in (1e-10, 1e-12)
    }
    try:
        if peer := quickest_peer(1e-4):
            calls[f"QuantLib{peer.args}"] = peer  # type: ignore[attr-defined]
    except (ImportError, AttributeError):
        print("  no comparison: it needs QuantLib 1.44 or later")
    times = race(calls, 2.0)
    for name, seconds in times.items():
        print(f"  {name}: {1e3 * seconds:.1f} ms, error {error(calls[name]()):.1e}")  # type: ignore[arg-type]
    loose, default, *peers = times.values()
    met = verdict("within 1e-8", error(ours(1e-10)) <= 1e-8)
    met &= verdict(f"the default costs {default / loose:.1f} <= 4 times that", default <= 4 * loose)
    for seconds in peers:
        met &= verdict(f"{seconds / loose:.0f} >= 20 times QuantLib at 1e-4", seconds >= 20 * loose)
    return met


def _fit(name: str, most_seconds: float, **reading: str) -> bool:
    print(name)
    if (path := chain(name)) is None:
        return True
    fit = functools.partial(jf.calibrate, jf.RoughHeston, jf.read_quotes(path, **reading))  # type: ignore[arg-type]
    print(f"  first call: {once(fit):.1f} s, RMSE {fit().rmse:.3f} vol points")
    seconds = min(once(fit), once(fit))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    text = f"compiled: {seconds:.2f} s < {most_seconds} s, {gigabytes:.2f} GB < 2 GB"
    return verdict(text, seconds < most_seconds and gigabytes < 2)


def main() -> None:
    parts = {
        "spx": functools.partial(_fit, "spx_implied_vol_20230215.csv", 30, values="vols"),
        "dax": functools.partial(_fit, "dax.csv", 2),
        "surface": surface,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - parts.keys():
        parser.error(f"unknown part {unknown.pop()!r}")
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    print(", ".join(f"{name} {value}" for name, value in environment().items()))
    with tempfile.TemporaryDirectory() as os.environ["JAXFOURIER_CACHE"]:
        results = [run() for name, run in parts.items() if name in chosen]  # type: ignore[operator]
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
