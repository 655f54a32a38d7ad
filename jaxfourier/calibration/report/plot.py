"""The figure of a fit: its overview, and then smiles whose errors share one scale."""

import math
import numbers
import os
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.arrays import spaced
from ...core.files import check_plot_path, save_figure
from ...quotes import Quotes
from . import overview
from .overview import INK, MARKET, MODEL
from .wings import rmse

_Style = dict[str, Any]  # Keywords for Matplotlib.
_SPREAD = "#a9c7e4"
# In inches. Laid out by hand, since an automatic layout takes longer than the fit.
_WIDTH, _HEADER, _OVERVIEW, _SMILE, _STRIP, _GAP = 12.0, 1.25, 3.2, 1.35, 0.55, 0.58


def plot_fit(
    quotes: Quotes,
    model_vol: np.ndarray,
    what: str,
    how_well: str,
    path: str | os.PathLike[str] | None,
    smiles: int,
) -> Figure:
    """Draw the figure, without pyplot and its global state, and save it if asked."""
    check_plot_path(path)
    if not isinstance(smiles, numbers.Integral) or not 1 <= smiles <= 200:
        raise ValueError(f"smiles = {smiles!r:.60} is not valid: it must be a count from 1 to 200")

    expiries, errors = np.unique(quotes.maturity), 100 * (model_vol - quotes.implied_vol)
    shown = expiries[spaced(len(expiries), smiles)]
    rows = math.ceil(len(shown) / 4)
    columns, top = math.ceil(len(shown) / rows), _HEADER + _OVERVIEW + 1.15
    height = top + rows * (_SMILE + _STRIP + _GAP)
    figure = Figure((_WIDTH, height), dpi=120)

    def add(left: float, down: float, wide: float, tall: float) -> Axes:
        box = np.divide((left, height - down - tall, wide, tall), (_WIDTH, height) * 2)
        return figure.add_axes(box.tolist())

    cell, reach = (_WIDTH - 0.5) / columns, abs(errors[np.isin(quotes.maturity, shown)]).max()
    for number, expiry in enumerate(shown):
        row, column = divmod(number, columns)
        left, down = 0.8 + column * cell, top + row * (_SMILE + _STRIP + _GAP)
        above, below = (
            add(left, down, cell - 0.5, _SMILE),
            add(left, down + _SMILE, cell - 0.5, _STRIP),
        )
        _draw_expiry(quotes, model_vol, expiry, above, below, max(reach, 0.01))
    overview.draw_errors(
        add(0.8, _HEADER, 6.2, _OVERVIEW), add(7.1, _HEADER, 0.12, _OVERVIEW), quotes, errors
    )
    overview.draw_term_structure(add(8.2, _HEADER, 3.6, _OVERVIEW), quotes, model_vol)

    some = (
        f", at {len(shown)} of the {len(expiries)} expiries" if len(shown) < len(expiries) else ""
    )
    caption = f"Implied vol (%) by strike{some}. Grey: model less market, on one scale"
    _label(figure, what, how_well, caption, top)
    if path is not None:
        save_figure(figure, path)
    return figure


def _draw_expiry(
    quotes: Quotes, model_vol: np.ndarray, expiry: float, above: Axes, below: Axes, reach: float
) -> None:
    chosen = np.flatnonzero(quotes.maturity == expiry)
    chosen = chosen[np.argsort(quotes.strike[chosen])]
    market, model = 100 * quotes.implied_vol[chosen], 100 * model_vol[chosen]
    strike, residuals = quotes.strike[chosen], model - market
    dots: _Style = {"linestyle": "", "marker": "o", "markeredgewidth": 0}
    size = 2.2 if len(chosen) > 40 else 4.0

    if quotes.bid_vol is not None and quotes.ask_vol is not None:
        ends = 100 * quotes.bid_vol[chosen], 100 * quotes.ask_vol[chosen]
        above.vlines(strike, *ends, color=_SPREAD, linewidth=size / 1.5, label="bid to ask")
    above.plot(strike, market, color=MARKET, markersize=size, label="market", **dots)
    lone = "_" if strike[0] == strike[-1] else ""
    above.plot(strike, model, color=MODEL, linewidth=1.2, marker=lone, label="model")
    below.plot(strike, residuals, color=INK, markersize=size, **dots)
    below.set_xlim(above.get_xlim())
    below.plot(above.get_xlim(), (0, 0), color=MODEL, linewidth=0.6, zorder=1)

    overview.at_least_a_point(above)
    tick = float(f"{0.7 * reach:.1g}")
    below.set_ylim(-1.2 * reach, 1.2 * reach)
    below.set_yticks([-tick, tick], [f"\N{MINUS SIGN}{tick:g}", f"+{tick:g}"])
    below.set_facecolor("#f4f4f4")
    below.locator_params("x", nbins=5)
    above.locator_params("y", nbins=4)
    above.xaxis.set_visible(False)
    for axes in (above, below):
        overview.plain(axes)
        # A set position spares Matplotlib from measuring every label again.
        axes.set_title("", y=1)
        axes.yaxis.set_label_coords(0, 0)
        axes.xaxis.set_label_coords(0, 0)
    heading: _Style = {"transform": above.transAxes, "va": "bottom", "fontsize": 9}
    above.text(0, 1.02, overview.tenor(expiry), fontweight="bold", **heading)
    above.text(1, 1.02, f"RMSE {rmse(residuals):.2f}", ha="right", color=INK, **heading)


def _label(figure: Figure, what: str, how_well: str, caption: str, top: float) -> None:
    height = figure.get_figheight()
    inches: _Style = {"transform": figure.dpi_scale_trans, "parse_math": False, "va": "top"}
    fitting = min(13, 110 * (_WIDTH - 1) / len(what))
    figure.text(0.8, height - 0.15, what, fontsize=fitting, fontweight="bold", **inches)
    figure.text(0.8, height - 0.48, how_well, fontsize=10, **inches)
    figure.text(0.8, height - top + 0.52, caption, fontsize=10, fontweight="bold", **inches)
    figure.legend(
        handles=figure.axes[0].get_legend_handles_labels()[0],
        loc="upper right",
        bbox_to_anchor=(1 - 0.2 / _WIDTH, 1 - (top - 0.52) / height),
        ncols=3,
        fontsize=9,
        markerscale=1.8,
        frameon=False,
        borderpad=0,
        borderaxespad=0,
    )
