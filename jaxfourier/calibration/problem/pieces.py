"""Fitting models with pieces: where their break points go, and what keeps their steps regular."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.arrays import Scalar
from ...models.base import Model, parameters
from ...runtime.layout import Layout, with_numbers
from ..solver import Quadratic
from .space import Fixed, entries_of

_MOST_VALUES = 48  # In all of a model's pieces. Each is a column of the Jacobian.
# A step by a factor of e costs as much as this many average quotes, out of at most so many:
# on a larger chain, neighbouring quotes err together.
_STEP_COST, _MOST_INDEPENDENT = 2.0, 500


def has_pieces(kind: type[Model]) -> bool:
    """Whether the class has break points."""
    return any(declared.ndim for declared in parameters(kind).values())


def break_points(kind: type[Model], maturity: np.ndarray) -> np.ndarray:
    """Every expiry but the last, or an even choice of them if that makes too many values."""
    arrays = sum(declared.holds == "pieces" for declared in parameters(kind).values())
    expiries = np.unique(maturity)
    count = min(len(expiries), _MOST_VALUES // arrays)
    return expiries[len(expiries) * np.arange(1, count) // count - 1]


def template(kind: type[Model], maturity: np.ndarray, fixed: Fixed) -> Model:
    """A model with break points, the caller's if it fixes them, and NaN for every other number."""
    given = fixed if isinstance(fixed, Mapping) else {}
    times = given["times"] if "times" in given else break_points(kind, maturity)
    typical = {name: np.mean(x.typical) for name, x in parameters(kind).items() if x.typical}
    build: Callable[..., Model] = kind
    model = build(times=times, **typical)
    values = [x.value if x.declared.holds == "break points" else np.nan for x in entries_of(model)]
    return with_numbers(model, np.array(values))


class Structure(NamedTuple):
    """Places among a model's numbers."""

    moving: np.ndarray  # All but the break points.
    followers: np.ndarray  # The pieces that come after another of the same field.


@functools.lru_cache(maxsize=64)
def structure(layout: Layout) -> Structure:
    """Which numbers are fitted, and which continue a field, in models with this layout."""
    entries = entries_of(layout.build(np.zeros(layout.size)))
    moves = [entry.declared.holds != "break points" for entry in entries]
    follows = [x.declared.holds == "pieces" and x.name[-3:] != "[0]" for x in entries]
    # JAX remembers an array's type from its first trace, so 64 bits would fail once x64 is off.
    return Structure(*(np.flatnonzero(flags).astype(np.int32) for flags in (moves, follows)))


def step_penalty(layout: Layout, point: Array, quotes: Scalar) -> tuple[Array, Array, Array]:
    """What multiplies the misfit, and half its gradient and Hessian.

    Steps between pieces multiply the misfit rather than add to it. So they count in proportion
    to the noise in the quotes, and an exact fit stays exact.
    """
    followers = structure(layout).followers
    differences = np.eye(layout.size)[followers] - np.eye(layout.size)[followers - 1]
    weight = _STEP_COST / jnp.minimum(quotes, _MOST_INDEPENDENT)
    curvature = weight * jnp.asarray(differences.T @ differences, float)
    slope = (curvature * point[None]).sum(axis=1)
    return 1 + (slope * point).sum(), slope, curvature


def regularised(layout: Layout, misfit: Quadratic, point: Array, quotes: Scalar) -> Quadratic:
    """The misfit times the step penalty. Its derivatives gain zeros for the break points."""
    moving = structure(layout).moving
    if len(moving) == layout.size:
        return misfit
    gradient = jnp.zeros(layout.size).at[moving].set(misfit.gradient)
    hessian = jnp.zeros((layout.size,) * 2).at[np.ix_(moving, moving)].set(misfit.hessian)
    factor, slope, curvature = step_penalty(layout, point, quotes)
    return Quadratic(
        factor * misfit.cost,
        factor * gradient + misfit.cost * slope,
        factor * hessian + misfit.cost * curvature,
    )
