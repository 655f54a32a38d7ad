"""Checks on the settings of the grid methods."""

import numbers

import numpy as np
from jax import Array

from ....core.arrays import namespace
from ....core.validation import POSITIVE, Numbers, is_traced

MOST_NODES = 2**22
"""About a gigabyte of working memory."""


def node_count(n: int, least: int) -> int:
    """`n` as an int, or a ValueError."""
    if is_traced(n):
        raise ValueError("n must be a plain integer, not traced: it decides what is compiled")
    if getattr(n, "shape", None) == ():
        n = np.asarray(n).item()
    if not (isinstance(n, numbers.Real) and least <= n <= MOST_NODES and n == int(n)):
        raise ValueError(
            f"n = {n!r:.60} is not valid: it must be a whole number from {least} to the "
            f"limit of {MOST_NODES:,} nodes"
        )
    return int(n)


def positive_number(name: str, value: Numbers) -> float:
    """One positive float, or a ValueError. A traced value is left to `screened`."""
    value = POSITIVE.convert(name, value)
    if shape := np.shape(value):
        raise ValueError(f"{name} has shape {shape}, but must be one number. For many, use vmap")
    return value


def screened(value: Array | float) -> Array:
    """The setting, or NaN if it is not positive and finite."""
    return namespace(value).where(POSITIVE.contains(value), value, np.nan)
