"""python -m benchmarks.surfaces: what a surface, its gradient and its Greeks cost."""

import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import jaxfourier as jf
from jaxfourier.kernels import elementary, trig_sum
from jaxfourier.kernels.fusion import keep
from jaxfourier.methods.auto.integrand import Resolution

from .timing import environment, once, race
from .workloads import Workload, surfaces

FIRST_CALL = """
import time, jax, numpy as np, jaxfourier as jf
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_enable_compilation_cache", False)
call = jf.Call(np.linspace(60, 140, 250) * np.ones((20, 1)), np.geomspace(0.02, 5, 20)[:, None])
arguments = jf.{model}(**{params}), jf.Market(100.0), call
price, start = jf.price, time.perf_counter()
price(*arguments)
print(time.perf_counter() - start)
"""


def first_call(work: Workload) -> float:
    """Seconds for a fresh process's first call: the median of three."""
    command = [sys.executable, "-c", FIRST_CALL.format(model=work.model, params=work.params)]
    return sorted(float(subprocess.check_output(command)) for _ in range(3))[1]


def command_line() -> list[float]:
    """Seconds for `jaxfourier price`, with an empty cache and then with a full one."""
    with tempfile.TemporaryDirectory() as cache:
        variables = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
        run = functools.partial(
            subprocess.check_output,
            [sys.executable, "-m", "jaxfourier", "price"],
            env=variables | {"XDG_CACHE_HOME": cache},
        )
        return [once(run), sorted(once(run) for _ in range(3))[1]]


def floor(work: Workload) -> tuple[int, Callable[[], Any]]:
    """How many evaluations Auto makes, and a call that does only those and the strike sums."""
    model, market, calls = work.arguments()
    sizes: list[int] = []

    class Counted(jf.Model):
        inner: jf.Model

        def log_cf(self, u: Array, t: Array) -> Array:
            jax.debug.callback(lambda points: sizes.append(points.size), u)
            return self.inner.log_cf(u, t)

        def rebound(self, u: Array, t: Array) -> Any:
            return self.inner.rebound(u, t)

    jf.price(Counted(model), market, calls)
    jax.effects_barrier()
    resolution = Resolution.of(jf.Auto().tol, relative=False)
    turns = jnp.linspace(-0.4, 0.4, work.strikes.shape[1])

    def repeat(model: jf.Model, turns: Array, size: int) -> Array:
        def one(_: Array, last: Array) -> Array:
            u = jnp.arange(size) - 0.5j + 1e-9 * last[0]
            values = keep(elementary.exp(keep(model.log_cf(u, last[1] + 1))))
            if size < resolution.nodes:  # A probe, which no strike sums.
                return last.at[0].set(1e-9 * values.real.sum())
            grid = trig_sum.to_grid(values[: size - size % resolution.nodes], resolution.taps)
            return 1e-9 * trig_sum.from_grid(grid, turns + last, resolution.taps)

        return lax.fori_loop(0, sizes.count(size), one, turns)

    bare = jax.jit(
        lambda model, turns: functools.reduce(functools.partial(repeat, model), set(sizes), turns)
    )
    return sum(sizes), functools.partial(bare, jax.tree.map(jnp.asarray, model), turns)


def loss(model: jf.Model, market: jf.Market, calls: jf.Call) -> Array:
    return jnp.mean((jf.price(model, market, calls) - 5) ** 2)


def measure(work: Workload) -> None:
    arguments = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), work.arguments())
    price = jax.jit(jf.price)
    evaluations, bare = floor(work)
    functions = {"price": price, "gradient": jax.jit(jax.grad(loss)), "greeks": jax.jit(jf.greeks)}
    calls = {name: functools.partial(function, *arguments) for name, function in functions.items()}
    for tol in (1e-8, 1e-4):
        calls[f"tol={tol:g}"] = functools.partial(price, *arguments, jf.Auto(tol))
    calls["rtol=1e-08"] = functools.partial(price, *arguments, jf.Auto(rtol=1e-8))

    strikes, maturities = (
        np.ravel(x) for x in np.broadcast_arrays(work.strikes, work.maturities[:, None])
    )
    shuffled = np.random.default_rng(0).permutation(strikes.size)
    for name, order in (("flat chain", np.sort(shuffled)), ("shuffled chain", shuffled)):
        chain = jf.Call(jnp.asarray(strikes[order]), jnp.asarray(maturities[order]))
        calls[name] = functools.partial(price, *arguments[:2], chain)

    times = race(calls | {"floor": bare})
    print(f"\n{work.model}: {evaluations} evaluations; first call {first_call(work):.1f} s")
    for name, seconds in times.items():
        print(
            f"  {name:16}{seconds * 1e3:8.2f} ms {seconds / times['price']:6.2f} pricings",
            flush=True,
        )


if __name__ == "__main__":
    print(environment())
    for work in surfaces().values():
        measure(work)
    print("\njaxfourier price: {:.1f} s cold, {:.1f} s cached".format(*command_line()))
