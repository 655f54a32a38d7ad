"""The numbers that `price` reports: prices, errors, Greeks and implied vols."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxfourier as jf

from ..market import Market
from ..methods.base import Method
from ..models.base import Model
from ..pricing.direct import rows_now
from ..pricing.results import withhold
from . import models
from .groups import Group
from .job import Job
from .parsing import MOST_WITH_GREEKS, check_size

_VOL_ACCURACY, _AMERICAN_VOL_ACCURACY = 1e-8, 1e-3
_WING_RTOL = 1e-9

Methods = Callable[[Group], Method]


def _prices(model: Model, market: Market, group: Group, method: Method) -> Any:
    price, _, accurate = _rows(model, market, group.contract, method)
    return [withhold(accurate != 0, group.payout * price)]


def _greeks(model: Model, market: Market, group: Group, method: Method) -> Any:
    return group.payout * _rows(model, market, group.contract, method, with_greeks=True)


def _rows(*arguments: Any, with_greeks: bool = False) -> np.ndarray:
    rows = rows_now(arguments, with_greeks)
    if rows is None:
        raise ValueError("the command line needs compiled code. Unset JAX_DISABLE_JIT")
    return rows


def _vols(model: Model, market: Market, group: Group, method: Any) -> Any:
    """Vols, and the prices that gave them where those are better and the contracts' own."""
    contract: Any = group.contract
    missing = np.full(len(group.rows), np.nan)
    if group.kind not in ("european", "american", "forward start"):
        return missing, missing
    if group.kind == "european":
        is_auto, calls = (
            isinstance(method, jf.Auto),
            contract.strike >= market.forward(contract.maturity),
        )
        tol, rtol = (method.tol, method.rtol) if is_auto else (1, None)
        method = jf.Auto(min(tol, jf.Auto().tol), min(rtol or 1, _WING_RTOL))
        contract = jf.European(contract.strike, contract.maturity, np.asarray(calls))
    price, error, _ = _rows(model, market, contract, method)
    low, vol, high = np.asarray(
        jf.implied_vol([price - error, price, price + error], market, contract)
    )
    accuracy = _AMERICAN_VOL_ACCURACY if group.kind == "american" else _VOL_ACCURACY
    known = (vol - low <= accuracy) & (high - vol <= accuracy)
    is_own = (contract.is_call == vars(group.contract)["is_call"]) & (error <= _WING_RTOL * price)
    return np.where(known, vol, np.nan), np.where(known & is_own, price, np.nan)


def compute(
    job: Job, methods: Methods, greeks: bool, vols: bool, advance: Callable[[int, int], None]
) -> dict[str, np.ndarray]:
    """Columns by name. A price that misses its tolerance raises; other gaps are NaN and noted."""
    is_auto = isinstance(method := methods(job.groups[0]), jf.Auto)
    run = _Runner(job, passes=1 + (not is_auto) + vols, advance=advance)
    names = ["price"]
    if greeks:
        check_size("--greeks", job.contract.strike.size, MOST_WITH_GREEKS)
        check_size("--greeks", getattr(method, "n", 0), MOST_WITH_GREEKS, "nodes")
        names += ["delta", "gamma", "theta", "rho"]
        names += [f"d_{name}" for name in models.named_values(job.model)]
    columns = dict(zip(names, run(_greeks if greeks else _prices, methods), strict=True))
    _check_prices(job, methods, columns["price"])
    _note_gaps(job, np.sum(list(columns.values()), axis=0), "a Greek does not exist or is unsure")
    if not is_auto:
        error = columns["price"] - run(_prices, lambda _: jf.Auto())[0]
        columns = {"price": columns["price"], "error": error} | columns
    if vols:
        columns["implied_vol"], wing_price = run(_vols, methods)
        reason = f"the price gives no vol to {_VOL_ACCURACY:g}"
        if not job.is_european:
            reason += f" ({_AMERICAN_VOL_ACCURACY:g} if American), or such a contract has none"
        _note_gaps(job, columns["implied_vol"], reason)
        if is_auto:
            columns["price"] = np.where(np.isnan(wing_price), columns["price"], wing_price)
    return columns


class _Runner:
    """Goes through the groups, and reports each."""

    def __init__(self, job: Job, passes: int, advance: Callable[[int, int], None]) -> None:
        self.job, self.advance = job, advance
        self.done, self.total = 0, passes * len(job.groups)

    def __call__(self, columns: Callable[..., Any], methods: Methods) -> np.ndarray:
        job, pieces = self.job, []
        for group in job.groups:
            pieces.append(np.stack(columns(job.model, job.market_of(group), group, methods(group))))
            self.done += 1
            self.advance(self.done, self.total)
        return np.hstack(pieces)[:, np.argsort(np.hstack([group.rows for group in job.groups]))]


def _check_prices(job: Job, methods: Methods, prices: np.ndarray) -> None:
    missed = np.flatnonzero(~np.isfinite(prices))
    if missed.size == 0:
        return
    group = next(group for group in job.groups if missed[0] in group.rows)
    strike, maturity = job.contract.strike[missed[0]], job.contract.maturity[missed[0]]
    count, method = f"{missed.size:,} of {prices.size:,} prices", methods(group)
    first = f"the first at strike {strike:g} and maturity {maturity:g}"
    if not job.is_european and job.table is not None:
        first += f", on line {job.table.lines[missed[0]]}"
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
