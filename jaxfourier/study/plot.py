"""Convergence plots. Import this only to draw one, since Matplotlib is slow to load."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .convergence import ErrorCurve

# Okabe and Ito's colours, with markers that tell the lines apart in grey too.
STYLES: dict[str, dict[str, Any]] = {
    "DPD": {"color": "#0072b2", "marker": "o"},
    "DPD-OPT": {"color": "#0072b2", "marker": "o"},
    "AT-OPT": {"color": "#e69f00", "marker": "s"},
    "FFT": {"color": "#555555", "marker": "x", "markersize": 7, "linestyle": "--"},
    "FFT-SA": {"color": "#56b4e9", "marker": "+", "markersize": 8, "linestyle": "--"},
    "CM-OPT": {"color": "#009e73", "marker": "^"},
    "COS-OPT": {"color": "#d55e00", "marker": "D"},
    "FRFT": {"color": "#cc79a7", "marker": "v", "linestyle": ":"},
}


def new_figure(
    rows: int, columns: int, inches: tuple[float, float], sharey: bool = False
) -> tuple[Figure, np.ndarray]:
    """A figure and its rows of panels, without pyplot and its global state."""
    figure = Figure(inches, dpi=150, layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False, sharey=sharey)
    for panel in panels.flat:
        panel.grid(color="#e6e6e6", linewidth=0.6)
        panel.spines[["top", "right"]].set_visible(False)
        panel.set_axisbelow(True)
    return figure, panels


def draw_errors(
    panel: Axes, curve: Mapping[int, float] | Mapping[float, float], floor: float, **style: Any
) -> None:
    """One line on a log scale. Errors below `floor` are drawn at it; missing ones are gaps."""
    errors = np.maximum(list(curve.values()), floor)
    errors[np.isinf(errors)] = np.nan
    panel.plot(list(curve), errors, **{"linewidth": 1.3, "markersize": 4, **style})


def finish_error_axis(panel: Axes, tol: float, floor: float, ceiling: float) -> None:
    """Scale the axis, and rule the tolerance across it."""
    panel.axhline(tol, color="black", linewidth=0.7, linestyle=(0, (5, 3)), zorder=1.5)
    panel.set(yscale="log", ylim=(floor / 3, ceiling))
    panel.minorticks_off()


def draw_convergence(
    panel: Axes,
    curves: Mapping[str, ErrorCurve],
    tol: float,
    notes: Mapping[str, str] | None = None,
    floor: float | None = None,
) -> None:
    """Error against nodes for each method. `notes` follow the labels in the legend."""
    errors = [error for curve in curves.values() for error in curve.values() if error < np.inf]
    if floor is None:
        floor = max(min([*errors, tol / 10]), tol * 1e-6)
    for label, curve in curves.items():
        doublings = [place for place, n in enumerate(curve) if n.bit_count() == 1]
        name = f"{label}, {notes[label]}" if notes else label
        draw_errors(panel, curve, floor, label=name, markevery=doublings, **STYLES.get(label, {}))
    panel.set_xscale("log", base=2)
    # A grid that is far too coarse gives errors without bound, which would flatten the rest.
    first = [min(list(curve.values())[:1] or [np.inf]) for curve in curves.values()]
    typical = np.median([error for error in first if error < np.inf] or [tol])
    finish_error_axis(panel, tol, floor, 10 * max(typical, 10 * tol))
