"""Inputs that several test files share. One chain shape means one compile a model."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxfourier as jf
from jaxfourier.runtime.interpreter import Machine, transcribe

ROOT = Path(__file__).parent.parent
STRESS = json.loads((ROOT / "benchmarks/data/stress.json").read_text("utf-8"))
EDGE_CASES = json.loads((ROOT / "tests/data/edge_cases.json").read_text("utf-8"))
NAMES = sorted({row["model"] for row in STRESS})

HESTON = jf.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
MARKET = jf.Market(spot=100.0, rate=0.03, dividend=0.01)


def rows_of(name, rows=STRESS):
    return [row for row in rows if row["model"] == name]


def unpack(row):
    """A reference row's model, market and nine calls."""
    market = jf.Market(row["spot"], row["rate"], row["dividend"])
    return getattr(jf, row["model"])(**row["params"]), market, nine(row["strike"], row["maturity"])


def nine(strikes, maturity, is_call=True):
    return jf.European(np.resize(np.array(strikes, float), 9), maturity, is_call)


def scale(market, contract):
    """What `tol` is a share of."""
    asset = market.spot * np.exp(-market.dividend * contract.maturity)
    return np.maximum(asset, contract.strike * np.exp(-market.rate * contract.maturity))


def black_scholes(spot, strike, maturity, rate, dividend, sigma):
    """The closed-form call, differentiable."""
    width = sigma * jnp.sqrt(maturity)
    asset, cash = spot * jnp.exp(-dividend * maturity), strike * jnp.exp(-rate * maturity)
    d1 = jnp.log(asset / cash) / width + width / 2
    return asset * jax.scipy.special.ndtr(d1) - cash * jax.scipy.special.ndtr(d1 - width)


def interpreted(function):
    """In place of `jax.jit`: it traces the function alike, and spares the test a compile."""
    machines = {}

    def call(*arguments):
        leaves, structure = jax.tree.flatten(arguments)
        leaves = [np.asarray(leaf, jax.typeof(leaf).dtype) for leaf in leaves]
        if (key := (structure, *((x.shape, x.dtype) for x in leaves))) not in machines:
            jaxpr, result = jax.make_jaxpr(function, return_shape=True)(*arguments)
            machines[key] = Machine(transcribe(jaxpr)), jax.tree.structure(result)
        machine, result = machines[key]
        return jax.tree.unflatten(result, map(np.asarray, machine.run(*leaves)))

    return call


def altered(tree, **fields):
    """A copy with fields replaced and no checks, as an optimiser would make it."""
    return jax.tree_util.tree_map_with_path(lambda path, x: fields.get(path[0].name, x), tree)
