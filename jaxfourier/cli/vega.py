"""A book's sensitivity to each quoted vol, as a table and a picture."""

import itertools
import math
from pathlib import Path

import numpy as np

from ..calibration.report import overview
from ..core.files import save_figure
from ..quotes import Quotes, moneyness_and_delta
from .output import Columns

_MOST_STRIKES = 13  # That get a column each.
_BUCKETS = np.array([70, 80, 90, 95, 100, 105, 110, 120, 130])  # Percent of the forward.


def by_quote(quotes: Quotes, vegas: np.ndarray) -> Columns:
    """In the order of the quotes."""
    return {
        "maturity": quotes.maturity.tolist(),
        "strike": quotes.strike.tolist(),
        "type": ["call" if is_call else "put" for is_call in quotes.is_call],
        "market_vol": quotes.implied_vol.tolist(),
        "vega": vegas.tolist(),
    }


def by_expiry_and_strike(quotes: Quotes, vegas: np.ndarray) -> tuple[Columns, str]:
    """With totals, and its caption. Many strikes are gathered by their share of the forward."""
    (expiries, row), (strikes, column) = (
        np.unique(values, return_inverse=True) for values in (quotes.maturity, quotes.strike)
    )
    labels, caption = [f"{strike:.10g}" for strike in strikes], "Vega by expiry and strike"
    if len(strikes) > _MOST_STRIKES:
        nearest = abs(100 * moneyness_and_delta(quotes)[0][:, None] - _BUCKETS).argmin(axis=1)
        used, column = np.unique(nearest, return_inverse=True)
        labels = [f"{bucket}%" for bucket in _BUCKETS[used]]
        caption += ", as the nearest share of the forward"
    sums, counts = np.zeros((2, len(expiries) + 1, len(labels) + 1))
    total = np.full(len(row), -1)
    for rows, columns in itertools.product((row, total), (column, total)):
        np.add.at(sums, (rows, columns), vegas)
        np.add.at(counts, (rows, columns), 1)
    cells = np.where(counts > 0, sums, np.nan).T.tolist()
    table = {"expiry": [*map(overview.tenor, expiries), "total"]}
    return table | dict(zip([*labels, "total"], cells, strict=True)), caption


def style(vegas: np.ndarray) -> str:
    """Four digits of the gross vega."""
    return f"z,.{max(3 - math.floor(math.log10(abs(vegas).sum() or 1)), 0)}f"


def plot(quotes: Quotes, vegas: np.ndarray, heading: str, path: Path) -> None:
    """Each quote's vega, beside each expiry's total."""
    from matplotlib.figure import Figure

    figure, row = Figure((12, 5.5), dpi=120), np.unique(quotes.maturity, return_inverse=True)[1]
    boxes = (0.07, 0.1, 0.58, 0.74), (0.66, 0.1, 0.01, 0.74), (0.76, 0.1, 0.22, 0.74)
    marks, bar, totals = map(figure.add_axes, boxes)
    largest = float(abs(vegas).max()) or 1
    overview.draw_map(marks, bar, quotes.strike, quotes.maturity, vegas, largest)
    marks.axvline(quotes.market.spot, color=overview.INK, linewidth=0.6, linestyle=":")
    marks.set_xlabel("Strike. The dotted line is spot", fontsize=9)
    sums = np.bincount(row, vegas)
    totals.barh(np.arange(len(sums)), sums, color=np.where(sums < 0, "#2166ac", "#b2182b"))
    totals.axvline(0, color=overview.INK, linewidth=0.6)
    totals.set(ylim=marks.get_ylim(), yticks=[])
    overview.plain(totals)
    for axes, title in (
        (marks, "Change in value for one vol point on a quote"),
        (totals, "By expiry"),
    ):
        axes.set_title(title, loc="left", fontsize=10, fontweight="bold")
    figure.text(0.07, 0.96, heading, fontsize=13, fontweight="bold", va="top")
    save_figure(figure, path)
