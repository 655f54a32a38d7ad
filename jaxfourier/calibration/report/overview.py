"""A whole surface at a glance: a colour for each quote, and the term structure at the money."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import spaced
from ...quotes import Quotes, moneyness_and_delta
from ...quotes.curves import groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARKET, MODEL, INK, RULE = "#1f4e79", "#d9480f", "#444444", "#cccccc"
_MOST_LABELS = 12
_DELTAS = {
    -0.001: "0.1",
    -0.05: "5 put",
    -0.25: "25",
    0.5: "50",
    0.25: "25",
    0.05: "5 call",
    0.001: "0.1",
}


def tenor(years: float) -> str:
    """A maturity as a label, in days or years."""
    if years >= 2:
        return f"{years:.2f} years"
    days = f"{365 * years:.3g}"
    return f"{days} day{'s' * (days != '1')}"


def plain(axes: Axes) -> None:
    """Small ticks and a light frame."""
    axes.tick_params(labelsize=8, length=2, pad=2, color=RULE)
    axes.spines[:].set_color(RULE)


def draw_map(
    axes: Axes,
    bar: Axes,
    across: np.ndarray,
    maturity: np.ndarray,
    values: np.ndarray,
    reach: float,
) -> None:
    """A row for each expiry and a mark for each quote, coloured from -reach to reach."""
    expiries, row = np.unique(maturity, return_inverse=True)
    width, height = 72 * axes.get_position().size * axes.figure.figure.get_size_inches()
    tall = min(0.85 * height / len(expiries), 26)
    wide = np.clip(0.7 * width / np.bincount(row).max(), 3, 16)
    order = np.argsort(abs(values))  # The largest go on top.
    corners = [(-wide, -tall), (wide, -tall), (wide, tall), (-wide, tall), (-wide, -tall)]
    marks = axes.scatter(
        across[order],
        row[order],
        c=values[order],
        s=max(tall, wide) ** 2,
        marker=corners,  # type: ignore[arg-type]  # The stubs allow only whole numbers.
        cmap="RdBu_r",
        vmin=-reach,
        vmax=reach,
        linewidths=0,
    )
    shown = spaced(len(expiries), _MOST_LABELS)
    axes.set_yticks(shown, list(map(tenor, expiries[shown])))
    axes.set(ylim=(len(expiries) - 0.4, -0.6), facecolor="#e4e4e4")
    axes.figure.colorbar(marks, bar, extend="both" if abs(values).max() > reach else "neither")
    plain(axes)
    plain(bar)


def draw_errors(axes: Axes, bar: Axes, quotes: Quotes, errors: np.ndarray) -> None:
    """By delta, so that short and long expiries line up."""
    total_vol = quotes.implied_vol * np.sqrt(quotes.maturity)
    distance = np.log(moneyness_and_delta(quotes)[0]) / total_vol - total_vol / 2
    reach = max(float(np.quantile(abs(errors), 0.98)), 0.1)
    draw_map(axes, bar, distance, quotes.maturity, errors, reach)
    limits = axes.get_xlim()
    places = [-np.sign(delta) * NormalDist().inv_cdf(abs(delta)) for delta in _DELTAS]
    axes.set_xticks(places, list(_DELTAS.values()))
    axes.set_xlim(limits)
    axes.set_xlabel("Delta", fontsize=9)
    axes.set_title("Model less market, in vol points", loc="left", fontsize=10, fontweight="bold")


def draw_term_structure(axes: Axes, quotes: Quotes, model_vol: np.ndarray) -> None:
    """Interpolated at the forward, or else at the nearest strike."""
    moneyness, expiries = moneyness_and_delta(quotes)[0], np.unique(quotes.maturity)
    smiles = [smile[np.argsort(moneyness[smile])] for smile in groups(quotes.maturity)]
    market, model = (
        [100 * np.interp(1, moneyness[smile], vols[smile]) for smile in smiles]
        for vols in (quotes.implied_vol, model_vol)
    )
    axes.plot(365 * expiries, market, "o", color=MARKET, markersize=4)
    axes.plot(365 * expiries, model, color=MODEL, marker="_" if len(expiries) == 1 else "")
    if expiries[-1] > 20 * expiries[0]:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    at_least_a_point(axes)
    axes.set_xlabel("Days to expiry", fontsize=9)
    axes.set_title("Implied vol at the money (%)", loc="left", fontsize=10, fontweight="bold")
    axes.grid(color="#eeeeee")
    plain(axes)


def at_least_a_point(axes: Axes) -> None:
    """A flat smile or an exact fit must not magnify its rounding errors."""
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, (low + high) / 2 - 0.5), max(high, (low + high) / 2 + 0.5))
