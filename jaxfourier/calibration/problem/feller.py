"""Feller's condition, 2 kappa theta >= sigma^2, which keeps a square-root process off 0."""

from typing import NamedTuple, TypeAlias

import numpy as np

from ...core.keywords import keyword
from ...core.validation import Numbers
from ...models.base import Model, parts
from ...models.cir_clock import CIRClock
from ...models.volatility.heston import Heston
from ...models.volatility.piecewise_heston import PiecewiseHeston
from ...models.volatility.svcj import SVCJ
from ...runtime.layout import Layout
from .space import Space

RULE = "2 kappa theta >= sigma^2"
_MARGIN = 1.1  # By how much a start that had to be moved meets it.
_SquareRootModel: TypeAlias = Heston | PiecewiseHeston | SVCJ | CIRClock


class Sides(NamedTuple):
    """The two sides of the condition."""

    reversion: Numbers  # 2 kappa theta
    diffusion: Numbers  # sigma^2


def sides(model: Model) -> list[Sides]:
    """For each square-root process in the model."""
    return [Sides(2 * part.kappa * part.theta, part.sigma**2) for part in _processes(model)]


def _processes(model: Model) -> list[_SquareRootModel]:
    return [part for part in parts(model) if isinstance(part, _SquareRootModel)]


def move_inside(layout: Layout, space: Space, point: np.ndarray) -> np.ndarray:
    """A start that meets it: with a lower sigma, or else a higher kappa, or else theta."""
    # A model whose numbers are their own positions shows where each field lies in the point.
    box, numbered = space.box, layout.build(np.arange(float(layout.size)))
    if not (processes := _processes(numbered)):
        raise ValueError(
            f"{keyword('feller').rstrip('=')} needs a square-root variance, as Heston's, and "
            f"{type(numbered).__name__} has none. A model of your own can declare constraints()"
        )
    kappa, theta, sigma = (
        np.hstack([getattr(part, name) for part in processes]).astype(int)
        for name in ("kappa", "theta", "sigma")
    )
    values = box.on_host(point)

    def is_broken() -> np.ndarray:
        return 2 * values[kappa] * values[theta] <= values[sigma] ** 2

    def move(places: np.ndarray, wanted: np.ndarray) -> None:
        allowed = np.clip(wanted, box.lower[places], box.upper[places])
        values[places] = np.where(is_broken(), allowed, values[places])

    move(sigma, np.sqrt(2 * values[kappa] * values[theta] / _MARGIN))
    for places, other in ((kappa, theta), (theta, kappa)):
        move(places, _MARGIN * values[sigma] ** 2 / (2 * values[other] + 1e-300) + 1e-6)
    for at in np.flatnonzero(is_broken())[:1]:
        nearest = (f"{space.names[x[at]]} = {values[x[at]]:g}" for x in (kappa, theta, sigma))
        raise ValueError(
            f"Feller's condition, {RULE}, leaves no room within the fixed values and bounds. "
            f"The nearest is {', '.join(nearest)}"
        )
    return box.coordinates(values)
