"""The numbers that `price` reports: prices, errors, Greeks and implied vols."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxfourier as jf

from ..market import Curve, Market
from ..methods.base import Method
from ..models.base import Model
from . import models
from .cache import stored
from .job import Job
from .parsing import MOST_WITH_GREEKS, check_size

# Chains are padded to one of these lengths, or cut to the last, so that few programs serve all.
_LENGTHS = (128, 2048, 16384)
_VOL_ACCURACY = 1e-8
_WING_RTOL = 1e-9


@stored
def _prices(model: Model, market: Market, contract: jf.European, method: Method) -> Array:
    return jf.price(model, market, contract, method)


@stored
def _greeks(model: Model, market: Market, contract: jf.European, method: Method) -> Any:
    return jf.greeks(model, market, contract, method)


@stored
def _vols(model: Model, market: Market, contract: jf.European, method: Method) -> Any:
    """Vols from the out-of-the-money side, and those prices where they are the contracts' own."""
    calls = contract.strike >= market.forward(contract.maturity)
    wing = jf.European(contract.strike, contract.maturity, calls)
    price, error = jf.price_with_error(model, market, wing, method)
    low, vol, high = jf.implied_vol(jnp.stack([price - error, price, price + error]), market, wing)
    known = (vol - low <= _VOL_ACCURACY) & (high - vol <= _VOL_ACCURACY)
    is_own = (calls == contract.is_call.astype(bool)) & (error <= _WING_RTOL * price)
    return jnp.where(known, vol, jnp.nan), jnp.where(known & is_own, price, jnp.nan)


def compute(
    job: Job, method: Method, greeks: bool, vols: bool, advance: Callable[[int, int], None]
) -> dict[str, np.ndarray]:
    """Columns by name. A price that misses its tolerance raises; other gaps are NaN and noted."""
    is_auto = isinstance(method, jf.Auto)
    run = _Runner(job, passes=1 + (not is_auto) + vols, advance=advance)
    names = ["price"]
    if greeks:
        check_size("--greeks", job.contract.strike.size, MOST_WITH_GREEKS)
        check_size("--greeks", getattr(method, "n", 0), MOST_WITH_GREEKS, "nodes")
        names += ["delta", "gamma", "theta", "rho"]
        names += [f"d_{name}" for name in models.named_values(job.model)]
    columns = dict(zip(names, run(_greeks if greeks else _prices, method), strict=True))
    _check_prices(job, method, columns["price"])
    _note_gaps(job, np.sum(list(columns.values()), axis=0), "a Greek does not exist or is unsure")
    if not is_auto:
        error = columns["price"] - run(_prices, jf.Auto())[0]
        columns = {"price": columns["price"], "error": error} | columns
    if vols:
        tol, rtol = (method.tol, method.rtol) if isinstance(method, jf.Auto) else (1, None)
        finer = jf.Auto(min(tol, jf.Auto().tol), min(rtol or 1, _WING_RTOL))
        columns["implied_vol"], wing_price = run(_vols, finer)
        _note_gaps(job, columns["implied_vol"], f"the price gives no vol to {_VOL_ACCURACY:g}")
        if is_auto:
            columns["price"] = np.where(np.isnan(wing_price), columns["price"], wing_price)
    return columns


class _Runner:
    """Runs a program over the chain in pieces of a standard length."""

    def __init__(self, job: Job, passes: int, advance: Callable[[int, int], None]) -> None:
        self.job, self.advance = job, advance
        self.order = np.argsort(job.contract.maturity, kind="stable")
        self.length = next((n for n in _LENGTHS if n >= len(self.order)), _LENGTHS[-1])
        self.starts = range(0, max(len(self.order), 1), self.length)
        self.done, self.total = 0, passes * len(self.starts)

    def __call__(self, program: Callable[..., list[np.ndarray]], method: Method) -> np.ndarray:
        pieces = []
        for start in self.starts:
            rows = self.order[start : start + self.length]
            results = program(self.job.model, *self._piece(rows), method)
            pieces.append(np.stack(results)[:, : len(rows)])
            self.done += 1
            self.advance(self.done, self.total)
        return np.concatenate(pieces, axis=1)[:, np.argsort(self.order)]

    def _piece(self, rows: np.ndarray) -> tuple[Market, jf.European]:
        def pad(values: Any, filler: float) -> Any:
            if isinstance(values, Curve):
                return values
            chosen = np.broadcast_to(values, self.order.shape)[rows]
            return np.append(chosen, np.full(self.length - len(rows), filler))

        market, contract = self.job.market, self.job.contract
        # The padding has expired, so it costs no evaluation of the model.
        return (
            Market(pad(market.spot, 1), pad(market.rate, 0), pad(market.dividend, 0)),
            jax.tree.map(lambda values: pad(values, 0), contract),
        )


def _check_prices(job: Job, method: Method, prices: np.ndarray) -> None:
    missed = np.flatnonzero(~np.isfinite(prices))
    if missed.size == 0:
        return
    strike, maturity = job.contract.strike[missed[0]], job.contract.maturity[missed[0]]
    count = f"{missed.size:,} of {prices.size:,} prices"
    first = f"the first at strike {strike:g} and maturity {maturity:g}"
    with np.errstate(all="ignore"):
        sizes = job.market.forward(job.contract.maturity) * job.market.discount(
            job.contract.maturity
        )
    if not np.isfinite(sizes).all():
        raise ValueError(f"{count} overflow, {first}. Rates are decimals and maturities are years")
    if isinstance(method, jf.Auto):
        asked = f"--tol {method.tol:g}" + (f" or --rtol {method.rtol:g}" if method.rtol else "")
        raise ValueError(f"{count} miss {asked}, {first}. Ask for a looser tolerance")
    method._explain_nan(jax.tree.map(jnp.asarray, job.model), jnp.asarray([maturity]))
    raise ValueError(f"{count} are not finite on this grid, {first}. Use --method auto")


def _note_gaps(job: Job, values: np.ndarray, reason: str) -> None:
    if count := np.count_nonzero(~np.isfinite(values)):
        job.notes.append(f"Left empty in {count:,} of {values.size:,} rows: {reason}.")
