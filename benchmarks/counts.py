"""python -m benchmarks.counts: counts for the accelerator's schedule, forced on a CPU."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from jax import Array

import jaxfourier as jf
from jaxfourier.engines.fourier.auto import integrand

from .batch import CALLS, HARD, MARKET, random_models
from .workloads import ACCURACY, surfaces


class Count(NamedTuple):
    """Of log_cf, in one call."""

    evaluations: int
    steps: int  # Calls that follow one another, each of any number of points.


def count(
    function: Callable[..., Array], arguments: Any, side_by_side: bool
) -> tuple[Count, Array]:
    """Run `function(*arguments)` under jit on either schedule."""
    sizes, log_cf = [], integrand.log_cf

    def note(points: np.ndarray) -> np.ndarray:
        sizes.append(points.size)
        return points

    def counted(model: jf.Model, z: Array, t: Array) -> Array:
        like = jax.ShapeDtypeStruct(z.shape, z.dtype)
        return log_cf(model, jax.pure_callback(note, like, z, vmap_method="broadcast_all"), t)

    jax.clear_caches()
    with (
        mock.patch.object(integrand, "log_cf", counted),
        mock.patch.object(jax, "default_backend", return_value="gpu" if side_by_side else "cpu"),
    ):
        result = jax.block_until_ready(jax.jit(lambda *values: function(*values))(*arguments))
    jax.clear_caches()
    return Count(sum(sizes), len(sizes)), result


def compare(title: str, function: Callable[..., Array], *arguments: Any) -> None:
    (cpu, expected), (wide, found) = (count(function, arguments, each) for each in (False, True))
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
    print(f"{title}\n  in turn:      {cpu}\n  side by side: {wide}")
    print(f"  {wide.evaluations / cpu.evaluations:.2f} times the evaluations", flush=True)


def main() -> None:
    work = surfaces()["Heston"]
    arguments = (*work.arguments(), jf.Auto(ACCURACY / work.spot))
    print(f"The Heston surface to {ACCURACY:g}: {count(jf.price, arguments, False)[0]}")
    if folder := os.environ.get("JAXFOURIER_CHAINS"):
        quotes = jf.read_quotes(Path(folder) / "cboe_2022_spx_quotedata.csv")
        title = f"An SPX chain, {len(quotes):,} quotes at {len(set(quotes.maturity))} expiries"
        compare(title, jf.price, arguments[0], quotes.market, quotes.contract)
    table = random_models(2048)
    table[1000] = HARD
    compare("2,048 models, one hard", jf.price_batch, jf.Heston(*table.T), MARKET, CALLS)


if __name__ == "__main__":
    main()
