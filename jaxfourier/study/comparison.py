"""Tune every method to one tolerance, then measure it."""

import functools
import statistics
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp

from ..contracts import Contract
from ..core.files import save_figure
from ..core.validation import AccuracyWarning, unknown_name
from ..engines.fourier.auto import Auto
from ..engines.fourier.grids.base import GridMethod
from ..engines.fourier.grids.settings import positive_number
from ..engines.fourier.method import Method
from ..kernels.elementary import precision
from ..market import Market
from ..models.base import Model
from ..pricing.price import price
from ..runtime.program import compile_mode, compiling
from .convergence import ErrorCurve, convergence, node_counts
from .tuning import OutOfReach, Trials, smallest
from .variants import VARIANTS, Variant, describe_range, range_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LABELS = (*VARIANTS, "Auto")

# The plain DPD evaluates the model for each strike and node: seconds of work at this size.
_MOST_PAIRS = 10**8
_MARGIN = 0.9  # Keeps Auto's tolerance within the one asked for, when rounded to two digits.


@dataclass(frozen=True)
class Result:
    """One method's row. If it cannot meet the tolerance, `note` says why and the rest is None."""

    label: str
    method: Method | None = None
    error: float | None = None  # The worst, in price units, with the reference's own.
    seconds: float | None = None  # For one call of `price`, once compiled.
    note: str = ""

    @property
    def n(self) -> int | None:
        """The number of nodes, for a method with a grid."""
        return self.method.n if isinstance(self.method, GridMethod) else None

    @property
    def range(self) -> float | None:
        """Its limit or width."""
        return range_of(self.method) if isinstance(self.method, GridMethod) else None

    @property
    def domain(self) -> str:
        """The range in the paper's notation, or "" without a grid."""
        if not isinstance(self.method, GridMethod):
            return ""
        return describe_range(type(self.method), range_of(self.method))


@dataclass(frozen=True)
class Comparison:
    """Every method's result for one model, one set of contracts and one tolerance."""

    tol: float
    results: tuple[Result, ...]
    trials: Trials

    def curves(self) -> dict[str, ErrorCurve]:
        """Error against nodes, on the range that each method was tuned to."""
        tuned = {r.label: r.method for r in self.results if isinstance(r.method, GridMethod)}
        if "DPD-OPT" in tuned:
            tuned.pop("DPD", None)
        curves = {}
        for label, method in tuned.items():
            kind = type(method)
            variant = Variant(kind, kind._suited_to(self.trials.log_strike))
            counts = sorted({*node_counts(variant, 2 * method.n), method.n})
            curves[label] = convergence(variant, range_of(method), self.trials, counts)
        return curves

    def plot(self, path: str | Path | None = None, title: str | None = None) -> "Figure":
        """The convergence plot as a Matplotlib figure, also saved whole if `path` is given."""
        from .plot import draw_convergence, new_figure

        figure, panels = new_figure(1, 1, (8.0, 4.8))
        domains = {result.label: result.domain for result in self.results}
        draw_convergence(panels[0, 0], self.curves(), self.tol, domains)
        panels[0, 0].set(xlabel="Nodes N", ylabel="Worst absolute error")
        panels[0, 0].set_title(
            title or f"Convergence for {type(self.trials.problem.model).__name__}"
        )
        figure.legend(loc="outside right center", frameon=False)
        if path is not None:
            save_figure(figure, path)
        return figure


def compare(
    model: Model,
    market: Market,
    contract: Contract,
    tol: float = 1e-4,
    *,
    methods: Sequence[str] = LABELS,
    seconds: float = 0.2,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Tune each of `methods` to the absolute `tol`, and time it for about `seconds`.

    `progress(done, total)` is called before the first method and after each.
    """
    tol = float(positive_number("tol", tol))
    for label in methods:
        if label not in LABELS:
            raise ValueError(unknown_name("method", label, LABELS))
    report = progress or (lambda done, total: None)
    report(0, len(methods))
    trials = Trials.against_auto(model, market, contract, tol)
    results = []
    for label in methods:
        try:
            results.append(_measure(label, trials, tol, seconds))
        except OutOfReach as failure:
            results.append(Result(label, note=str(failure)))
        report(len(results), len(methods))
    return Comparison(tol, tuple(results), trials)


def _measure(label: str, trials: Trials, tol: float, seconds: float) -> Result:
    method = _auto_for(trials, tol) if label == "Auto" else _tuned(label, trials, tol)
    call = functools.partial(price, *trials.problem, method)
    return Result(label, method, trials.error_of(call()), _median_seconds(call, seconds))


def _tuned(label: str, trials: Trials, tol: float) -> GridMethod:
    variant = VARIANTS[label]
    if not variant.settings.get("per_strike"):
        return smallest(variant.kind, trials, tol, variant.settings)
    shared = smallest(variant.kind, trials, tol, {})
    if (pairs := shared.n * trials.log_strike.size) > _MOST_PAIRS:
        raise OutOfReach(f"too slow to time: {pairs:.2g} strike-node pairs. See DPD-OPT")
    return variant.on_grid(shared.n, range_of(shared))


def _auto_for(trials: Trials, tol: float) -> Auto:
    """`Auto` with its relative tolerance set to guarantee this absolute one."""
    _, market, contract = trials.problem
    larger = jnp.maximum(market.forward(contract.maturity), jnp.asarray(contract.strike))
    scale = float(jnp.max(larger * market.discount(contract.maturity)))
    floor = Auto().tol / 100 if precision().bits == 64 else 1e-5
    method = Auto(tol=min(max(float(f"{_MARGIN * tol / scale:.1e}"), floor), 1e-2))
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        error = trials.error_of(price(*trials.problem, method))
    if error > tol:
        raise OutOfReach(f"tol = {tol:g} is out of reach for {method!r}")
    return method


def _median_seconds(call: Callable[[], object], seconds: float) -> float:
    """Of compiled code, unless the user has asked for none."""
    times: list[float] = []
    with compiling("never" if compile_mode() == "never" else "always"):
        call()
        while not times or sum(times) < seconds:
            start = time.perf_counter()
            jax.block_until_ready(call())
            times.append(time.perf_counter() - start)
    return statistics.median(times)
