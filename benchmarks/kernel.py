"""The strike-sum kernel against NumPy, and flat chains against a grid.

Run `python -m benchmarks.kernel`.
"""

import functools

import jax
import numpy as np

import jaxfourier as jf

from . import timing
from .paper import baseline
from .paper.published import BATES


def _require_agreement(name: str, found: np.ndarray, expected: np.ndarray) -> None:
    if not (gap := abs(found - expected).max()) <= 1e-9:
        raise AssertionError(f"{name} differs by {gap:.2g}")


def against_numpy() -> None:
    """COS with the paper's Bates grid, at 2,500 strikes."""
    strikes, method = np.linspace(60, 140, 2500), jf.COS(164, 30.0, cumulants=2)
    ours = functools.partial(jf.price, BATES.model, BATES.market, jf.Call(strikes, 1.0), method)
    plain = functools.partial(baseline.pricer(method, BATES.model, BATES.market, 1.0), strikes)
    first = timing.once(ours)
    _require_agreement("NumPy's COS", np.asarray(ours()), plain())
    times = timing.race({"ours": ours, "numpy": plain})
    print("COS, Bates, 164 terms, 2,500 strikes (target: 15 times NumPy; aim: 30)")
    print(f"  jaxfourier {1e3 * times['ours']:8.3f} ms  (first call {first:.1f} s)")
    print(f"  NumPy      {1e3 * times['numpy']:8.3f} ms  {times['numpy'] / times['ours']:.1f}x")


def flat_chains(method: jf.COS | jf.Auto) -> None:
    """The same 5,000 contracts as a grid, as a list by maturity, and as a list in no order."""
    strikes, maturities = np.linspace(60, 140, 250), np.linspace(0.1, 2, 20)[:, None]
    strike, maturity = (field.ravel() for field in np.broadcast_arrays(strikes, maturities))
    orders = {"sorted": np.arange(5000), "shuffled": np.random.default_rng(0).permutation(5000)}
    contracts = {"grid": jf.Call(strikes, maturities)}
    contracts |= {name: jf.Call(strike[order], maturity[order]) for name, order in orders.items()}
    calls = {
        name: functools.partial(jf.price, BATES.model, BATES.market, contract, method)
        for name, contract in contracts.items()
    }
    on_grid = np.ravel(calls["grid"]())
    for name, order in orders.items():
        _require_agreement(f"the {name} chain", np.asarray(calls[name]()), on_grid[order])
    times = timing.race(calls)
    print(f"{type(method).__name__}, Bates, 20 maturities x 250 strikes (target: twice the grid)")
    for name, seconds in times.items():
        print(f"  {name:10} {1e3 * seconds:8.3f} ms  {seconds / times['grid']:.2f}x")


def main() -> None:
    """Print both comparisons."""
    jax.config.update("jax_enable_x64", True)
    print(", ".join(f"{name} {value}" for name, value in timing.environment().items()))
    against_numpy()
    for method in (jf.COS(256, 12.0), jf.Auto()):
        flat_chains(method)


if __name__ == "__main__":
    main()
