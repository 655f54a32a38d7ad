"""A book's value, and its sensitivity to each of the quoted vols that its model was fitted to."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from ..models.base import Model
from ..runtime.layout import ravel
from .book import Book
from .valuation import BookValues

_VOL_POINTS = 100  # In a vol of 1.


class BookRisk(NamedTuple):
    """In money, for the quantities held."""

    value: float
    vegas: np.ndarray  # The change in value for one vol point on each quote.
    notes: tuple[str, ...]


def value_and_vegas(
    book: Book,
    held: np.ndarray,
    values: BookValues,
    refit: Callable[[jax.Array], Model],
    quoted_vols: np.ndarray,
) -> BookRisk:
    """By the chain rule: `values` has the derivatives by the model, and `refit` gives the model."""
    assert values.by_parameter is not None, "the values need their Greeks"
    for row in np.flatnonzero(np.isnan(values.by_parameter).any(axis=0) & (held != 0)):
        raise book.error(int(row), "its derivative by the model does not exist or is unsure")
    gradient = np.nan_to_num(values.by_parameter) @ held
    vegas = jax.grad(lambda vols: ravel(jax.tree.leaves(refit(vols))) @ gradient)(quoted_vols)
    notes = dict.fromkeys(
        f"A {group.booking.name} counts as {group.booking.price_is} times its quantity."
        for group in book.groups
        if group.booking.price_is
    )
    return BookRisk(float(values.price @ held), np.asarray(vegas) / _VOL_POINTS, tuple(notes))
