"""Vega buckets and scenario refits on the DAX quotes, against fits and against QuantLib.

    JAXFOURIER_CHAINS=folder python -m benchmarks.risk

The folder holds dax.csv. The exit status is 1 if a measured target is missed.
"""

import functools
import resource
import sys
from typing import Any

import jax
import numpy as np

import jaxfourier as jf

from .calibration import DAX, QUANTLIB_SETTINGS, chain, quantlib_fit, score, verdict
from .timing import environment, once, race

SCENARIOS, _SAMPLE = 1000, 5


def buckets(start: jf.Heston, quotes: jf.Quotes) -> bool:
    """All of one call's, in units of a fit from QuantLib's start."""
    fit, call = jf.calibrate(start, quotes), jf.Call(quotes.market.spot, 1.0)
    gradient = jax.grad(lambda vols: jf.price(fit.refit(vols), fit.market, call))
    plain, compiled = (
        functools.partial(each, quotes.implied_vol) for each in (gradient, jax.jit(gradient))
    )
    print(f"  first call: {once(plain):.1f} s, and {once(compiled):.1f} s more under jit")
    times = race({"fit": functools.partial(jf.calibrate, start, quotes), 0: compiled, 1: plain})
    print(f"  a fit: {1e3 * times['fit']:.1f} ms; the buckets without jit: {1e3 * times[1]:.1f} ms")
    text = f"under jit: {1e3 * times[0]:.1f} ms, {times[0] / times['fit']:.1f} <= 3 fits"
    return verdict(text, times[0] <= 3 * times["fit"])


def scenarios(start: jf.Heston, quotes: jf.Quotes) -> bool:
    """Each moves the level by a point, and each quote by a fifth of one. All start from the fit."""
    fit, rng = jf.calibrate(start, quotes), np.random.default_rng(0)
    moves = 0.01 * rng.normal(size=(SCENARIOS, 1)) + 0.002 * rng.normal(
        size=(SCENARIOS, len(quotes))
    )
    vols = quotes.implied_vol + moves
    ours = functools.partial(jax.jit(jax.vmap(fit.refit)), vols)
    print(f"  first call: {once(ours):.1f} s; {np.isnan(ours().v0).sum()} fail")
    moved = [
        jf.Quotes(quotes.strike, quotes.maturity, implied_vol=row, market=fit.market)
        for row in vols[:_SAMPLE]
    ]
    goals = [1.0001 * score(fit.refit(each.implied_vol), each) for each in moved]
    calls: dict[Any, Any] = {"ours": ours}
    for setting in QUANTLIB_SETTINGS:
        peers = [quantlib_fit(fit.model, each, *setting) for each in moved]  # type: ignore[arg-type]
        try:
            scores = [score(peer(), each) for peer, each in zip(peers, moved, strict=True)]
        except (RuntimeError, ValueError):
            continue
        if np.less_equal(scores, goals).all():
            calls[setting] = lambda peers=peers: [peer() for peer in peers]
    times = race(calls)
    each, usual = times.pop("ours") / SCENARIOS, times[QUANTLIB_SETTINGS[0]] / _SAMPLE
    cheapest = min(times.values()) / _SAMPLE
    print(f"  {1e3 * each:.2f} ms each; QuantLib {1e3 * usual:.0f} ms at its suite's setting")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    text = f"{cheapest / each:.0f} >= 30 times its cheapest setting, of {1e3 * cheapest:.0f} ms"
    return verdict(text, cheapest >= 30 * each) & verdict(f"{gigabytes:.2f} < 2 GB", gigabytes < 2)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print(", ".join(f"{name} {value}" for name, value in environment().items()))
    if (path := chain("dax.csv")) is None:
        return
    quotes, ((heston, _), (bates, _)) = jf.read_quotes(path), DAX
    print(f"{SCENARIOS:,} Heston scenarios")
    met = scenarios(heston, quotes)
    for start in (heston, bates):
        print(f"{len(quotes)} {type(start).__name__} buckets")
        met &= buckets(start, quotes)
    sys.exit(not met)


if __name__ == "__main__":
    main()
