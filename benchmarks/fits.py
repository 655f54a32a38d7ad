"""How well each model fits a whole SPX chain, as rows of the tables in docs/performance.md.

    JAXFOURIER_CHAINS=folder python -m benchmarks.fits [--cboe] [MODEL ...]

Models are named as for `jaxfourier calibrate --model`. The folder holds
spx_implied_vol_20230215.csv and, for --cboe, cboe_2022_spx_quotedata.csv.
"""

import argparse
import time
from typing import Any

import jax
import numpy as np

import jaxfourier as jf
from jaxfourier.cli import models
from jaxfourier.core import catalogue

from .calibration import chain
from .timing import environment

STEPS = 40
SUMS = ["heston+heston", "heston+heston+kou", "forward-variance-heston+kou"]
ALONE = [
    listing.spelling + (":nig" if listing.name == "CIRClock" else "")
    for listing in catalogue.MODELS
]


def row(name: str, quotes: jf.Quotes) -> str:
    """From no start, by plain least squares. Then on from there, aiming at the spreads."""
    kinds = models.kinds_of(name)
    is_class = len(kinds) == 1 and kinds[0].process is None
    start: Any = kinds[0].model if is_class else models.typical(kinds, quotes.maturity)
    jf.calibrate(start, quotes, starts=1, max_steps=1)  # Compiles.
    began = time.perf_counter()
    plain = jf.calibrate(start, quotes, starts=8, max_steps=STEPS)
    between = time.perf_counter()
    # Beyond half a spread, a quote is missed however far off it is.
    half_spread = 50 / np.mean(1 / np.maximum(quotes.ask_vol - quotes.bid_vol, 1e-4))  # type: ignore[operator]
    aimed = jf.calibrate(
        plain.model,
        quotes,
        weights="bid-ask",
        loss="cauchy",
        loss_scale=half_spread,
        max_steps=STEPS,
    )
    cells = [
        f"`{name}`",
        f"{len(plain.standard_errors)}",
        f"{plain.rmse:.2f}",
        f"{plain.within_bid_ask:.0%}",
        f"{between - began:.1f}",
        f"{aimed.rmse:.2f}",
        f"{aimed.within_bid_ask:.0%}",
        f"{time.perf_counter() - between:.1f}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*")
    parser.add_argument("--cboe", action="store_true", help="fit the 2022 CBOE chain instead")
    chosen = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print(", ".join(f"{name} {value}" for name, value in environment().items()))
    path = chain("cboe_2022_spx_quotedata.csv" if chosen.cboe else "spx_implied_vol_20230215.csv")
    if path is None:
        return
    quotes = jf.read_quotes(path) if chosen.cboe else jf.read_quotes(path, values="vols")
    print(f"{len(quotes.strike):,} quotes at {len(np.unique(quotes.maturity))} expiries")
    usual = ["bates", SUMS[-1]] if chosen.cboe else [*ALONE, *SUMS]
    for name in chosen.models or usual:
        print(row(name, quotes), flush=True)


if __name__ == "__main__":
    main()
