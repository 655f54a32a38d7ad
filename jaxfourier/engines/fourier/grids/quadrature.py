"""The trapezoid rule in frequency, which every grid method but COS uses."""

from typing import ClassVar

import equinox as eqx
import numpy as np
from jax import Array

from ....core.arrays import namespace
from ....core.validation import POSITIVE
from ....kernels.elementary import precision
from ....models.base import Model
from .base import GridMethod
from .settings import node_count, positive_number, screened


class Quadrature(GridMethod):
    """A method that integrates over `n` equally spaced frequencies from 0 to `limit`."""

    n: int = eqx.field(static=True)
    limit: float
    _range: ClassVar[str] = "limit"

    def __init__(self, n: int, limit: float) -> None:
        self.n = node_count(n, self._least_n)
        self.limit = positive_number("limit", limit)

    def _rule(self, t: Array) -> tuple[Array, Array, Array]:
        """The step, the nodes, and their weights over pi."""
        xp = namespace(t)
        step, index = screened(self.limit) / (self.n - 1), xp.arange(self.n, dtype=float)
        ends = (index == 0) | (index == self.n - 1)
        return step, step * index, xp.where(ends, 0.5, 1.0) * (step / np.pi)

    def _explain_nan(self, model: Model, maturities: Array) -> None:
        POSITIVE.check("limit", self.limit)


def off_zero(w: Array) -> Array:
    """The nodes with 0 moved to where Im phi(w) / w equals its limit, E[X], to rounding."""
    return namespace(w).where(w == 0, float(precision().eps) ** 0.5, w)


def over_iw(phi: Array, w: Array) -> Array:
    """phi / (i w) on the nodes `off_zero(w)`, without the pole at the first.

    Times exp(-i w k), that pole has the real part -k in the limit, which the caller adds.
    """
    xp = namespace(w)
    w = xp.broadcast_to(w, phi.shape)
    return (phi.imag - 1j * xp.where(w == 0, 0, phi.real)) * (1 / off_zero(w))
