"""The outcome of a calibration."""

import os
import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.files import write_atomically
from ...core.keywords import keyword
from ...core.validation import Numbers
from ...market import Market
from ...models.base import Model
from ...models.sum import Sum
from ...quotes import Quotes
from ...runtime.layout import Layout
from ..refit import Refit, Setup
from . import records

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUMMARISED = """
    status parameters standard_errors rmse rmse_at_the_money rmse_in_the_wings within_bid_ask
    converged on_bound runaway unidentified feller steps notes
""".split()


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """A fitted model, how well it fits, and how far to trust it. Print it for a summary.

    Arrays follow the order of `quotes`. A vol point is 0.01 of volatility.

    Attributes:
        model: The fitted model.
        quotes: What it was fitted to.
        parameters: Every number of the model by name, the fixed ones included.
        standard_errors: Of the fitted parameters, for independent errors of the size seen.
            Infinite where the quotes say nothing of a parameter.
        price: The model's price for each quote.
        implied_vol: Its implied vol, as a decimal a year.
        residuals: Model less market vol, in vol points, whatever was minimised.
        rmse: Their unweighted root mean square, in vol points.
        rmse_at_the_money: The same for the quotes of 40 delta or more, or else an expiry's
            nearest one, from 25 delta. None without any.
        rmse_in_the_wings: The same for the quotes under 5 delta. None without any.
        within_bid_ask: The share, from 0 to 1, of quotes that the model prices between
            bid and ask. None if they have no spreads.
        converged: Whether the search ended at a minimum, which may be a local one.
        on_bound: The parameters that ended on a bound or a joint constraint.
        runaway: Those that head for infinity, because the fit keeps improving that way.
        unidentified: Those that the quotes do not pin down.
        feller: Whether 2 kappa theta >= sigma^2 in every square-root process; None without one.
        notes: A sentence on each finding, with its remedy.
        steps: Evaluations of the prices and their Jacobian in the final solve.
    """

    model: Model
    quotes: Quotes
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    price: np.ndarray
    implied_vol: np.ndarray
    residuals: np.ndarray
    rmse: float
    within_bid_ask: float | None
    converged: bool
    on_bound: tuple[str, ...]
    runaway: tuple[str, ...]
    unidentified: tuple[str, ...]
    feller: bool | None
    notes: tuple[str, ...]
    steps: int
    rmse_at_the_money: float | None = None
    rmse_in_the_wings: float | None = None
    _setup: Setup | None = None

    @property
    def market(self) -> Market:
        """The quotes' market, in which the model reproduces them."""
        return self.quotes.market

    @property
    def status(self) -> str:
        """The first that applies: not converged, runaway, unidentified, on bound, converged."""
        findings = {
            "not converged": not self.converged,
            "runaway": self.runaway,
            "unidentified": self.unidentified,
            "on bound": self.on_bound,
        }
        return next((status for status, found in findings.items() if found), "converged")

    def refit(self, implied_vol: Numbers) -> Model:
        """The model that this fit gives on other vols, one for each of `quotes`.

        It is a JAX function. `jax.grad` of a price through it is that price's sensitivity to
        every quoted vol, and `jax.vmap` of it fits scenarios. The market, the options and the
        bounds stay, and the search starts from this fit's model.

        It raises ValueError if this fit has not converged or is unidentified. Vols that are
        invalid, or on which it finds no minimum, raise too, or under jit and vmap give NaN.
        """
        # A user's formula may have changed since the last call, and its layout with it.
        layout, known = Layout.of(self.model), vars(self).get("_refit")
        if known is None or known.family.layout != layout:
            known = vars(self)["_refit"] = self._new_refit(layout)
        return known(implied_vol)

    def _new_refit(self, layout: Layout) -> Refit:
        if self._setup is None:
            raise ValueError("only a result of calibrate can be refitted. Calibrate again")
        if not self.converged:
            raise ValueError(
                "this fit has not converged, so it has no sensitivity to the quotes. Continue "
                f"from its model, raise {keyword('max_steps').rstrip('=')}, or set bounds"
            )
        if vague := (*self.runaway, *self.unidentified):
            raise ValueError(
                f"{', '.join(vague)} of this fit {'are' if vague[1:] else 'is'} unidentified, so "
                f"its sensitivity to the quotes means nothing. Hold {vague[0]} with "
                f"{keyword('fixed').rstrip('=')}, or add expiries and strikes"
            )
        return Refit(layout, self._setup)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_refit"}

    def summary(self) -> dict[str, Any]:
        """The fit's figures and findings, ready for `json.dumps`. What is infinite is None."""
        figures = {
            "model": _name(self.model),
            **{name: getattr(self, name) for name in _SUMMARISED},
            "largest_error": float(abs(self.residuals).max()),
            "quotes": len(self.quotes),
            "expiries": len(np.unique(self.quotes.maturity)),
            "dropped": self.quotes.dropped,
            "quote_notes": self.quotes.notes,
        }
        return {name: records.as_json(value) for name, value in figures.items()}

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write each quote's terms and its market and model values, whole or not at all."""
        table = records.as_csv(self.quotes, self.price, self.implied_vol, self.residuals)
        write_atomically(path, table)

    def plot(
        self, path: str | os.PathLike[str] | None = None, title: str | None = None, smiles: int = 12
    ) -> "Figure":
        """A Matplotlib figure: every error, the term structure, and up to `smiles` expiries.

        With `path` it is also saved, in the format of its suffix.
        """
        from .plot import plot_fit  # Matplotlib is slow to import.

        what, how_well = _headline(self)
        what = f"{title}: {what}" if title else what
        how_well = f"{how_well}. {_by_region(self)}"
        return plot_fit(self.quotes, self.implied_vol, what, how_well, path, smiles)

    def __repr__(self) -> str:
        width = max(map(len, ["parameter", *self.parameters]))
        lines = [
            *_headline(self),
            _by_region(self),
            "",
            f"  {'parameter':{width}}  {'value':>12}  {'std error':>10}",
        ]
        flags = {
            "on bound": self.on_bound,
            "runaway": self.runaway,
            "unidentified": self.unidentified,
        }
        for name, value in self.parameters.items():
            error = f"{self.standard_errors[name]:.2g}" if name in self.standard_errors else "fixed"
            marks = ", ".join(flag for flag, names in flags.items() if name in names)
            lines.append(f"  {name:{width}}  {value:12.6g}  {error:>10}  {marks}".rstrip())
        notes = [textwrap.fill(note, 80, subsequent_indent="  ") for note in self.notes]
        return "\n".join([*lines, "", *notes] if notes else lines)


def _headline(fit: Calibration) -> tuple[str, str]:
    """What was fitted to what, and how well."""
    count, expiries = len(fit.residuals), len(np.unique(fit.quotes.maturity))
    size = f"{count:,} quote{'s' * (count > 1)} at {expiries} expir{'ies' if expiries > 1 else 'y'}"
    quality = f"RMSE {fit.rmse:.4g} vol points, largest error {abs(fit.residuals).max():.3g}"
    if fit.within_bid_ask is not None:
        quality += f", {fit.within_bid_ask:.1%} within bid-ask"
    return f"{_name(fit.model)} fitted to {size}: {fit.status}", quality


def _by_region(fit: Calibration) -> str:
    errors = {"at the money": fit.rmse_at_the_money, "under 5 delta": fit.rmse_in_the_wings}
    found = (f"{where} {'none' if x is None else f'{x:.3g}'}" for where, x in errors.items())
    return f"RMSE {', '.join(found)}"


def _name(model: Model) -> str:
    return " + ".join(map(_name, model.factors)) if type(model) is Sum else type(model).__name__
