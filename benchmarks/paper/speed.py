"""The times of Tables 1, 2, 4 and 5, and the accuracy of what is timed."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

import jaxfourier as jf

from .. import timing
from . import baseline
from .grids import Row
from .published import Table

_SLOW = 0.1  # Seconds. A call that takes longer is timed once.


def strikes_for(table: Table, count: int) -> np.ndarray:
    """Evenly spaced over the paper's strikes, and including all three if there is room."""
    low, middle, high = table.case.strikes
    strikes = np.linspace(low, high, count)
    strikes[np.argmin(abs(strikes - middle))] = middle
    return strikes


def _call(table: Table, row: Row, count: int) -> Callable[[], Any]:
    contract = jf.Call(strikes_for(table, count), max(table.maturities))
    return functools.partial(jf.price, table.case.model, table.case.market, contract, row.method)


def timed_calls(
    table: Table, rows: dict[str, Row], counts: Sequence[int]
) -> list[Callable[[], Any]]:
    """Every call that will be timed, so that it can be compiled beforehand."""
    return [_call(table, row, count) for count in counts for row in reversed(rows.values())]


def time_column(table: Table, rows: dict[str, Row], count: int, seconds: float) -> None:
    """Fill in each row's times and error for this many options."""
    case, t, strikes = table.case, max(table.maturities), strikes_for(table, count)
    calls: dict[tuple[str, str], Callable[[], Any]] = {}
    for label, row in rows.items():
        calls[label, "ours"] = _call(table, row, count)
        if label != "Auto":
            pricer = baseline.pricer(row.method, case.model, case.market, t)
            calls[label, "numpy"] = functools.partial(pricer, strikes)

    prices: dict[tuple[str, str], np.ndarray] = {}

    def first_run(key: tuple[str, str]) -> None:
        prices[key] = np.asarray(calls[key]())

    times = {key: timing.once(functools.partial(first_run, key)) for key in calls}
    times |= timing.race({key: calls[key] for key in calls if times[key] < _SLOW}, seconds)

    for label, row in rows.items():
        ours = prices[label, "ours"]
        row.seconds[count] = times[label, "ours"]
        if label == "Auto":
            known = dict(zip(case.strikes, case.calls[t], strict=True))
            error = max(abs(ours[i] - known[k]) for i, k in enumerate(strikes) if k in known)
        else:
            row.numpy_seconds[count] = times[label, "numpy"]
            error = abs(ours - prices["Auto", "ours"]).max()
            # The two FFTs treat a grid value that noise has made negative differently.
            allowed = 1e-6 if label == "FFT" else 1e-8
            if not (gap := abs(ours - prices[label, "numpy"]).max()) <= allowed:
                raise AssertionError(f"{table.title}, {label}: NumPy differs by {gap:.2g}")
        row.timed_error = max(row.timed_error or 0.0, float(error))


def dispatch_seconds(seconds: float) -> float:
    """What a compiled call costs when it does next to nothing to one NumPy vector."""
    call = functools.partial(jax.jit(lambda numbers: numbers + 1), np.zeros(8))
    return timing.race({"dispatch": call}, seconds)["dispatch"]
