"""Conversion and checking of the numbers that users pass in.

A concrete value that breaks a rule raises. A traced one cannot, so the same `Domain`
also gives the mask that turns its prices into NaN.
"""

import difflib
import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Numbers: TypeAlias = Any
"""A number, or a list, NumPy array, pandas column or JAX array of numbers."""


class AccuracyWarning(RuntimeWarning):
    """Some results are invalid or less accurate than was asked for."""


def is_traced(value: object) -> bool:
    """Whether the value is abstract, as inside jit, vmap or grad."""
    return isinstance(value, jax.core.Tracer)


def _as_array(name: str, value: Numbers, rule: str) -> np.ndarray | jax.Array:
    if isinstance(value, jax.Array):
        return value
    if isinstance(value, list | tuple):
        # NumPy would turn every entry into text, as wide as the longest.
        entries = jax.tree.leaves(value)
        if any(issubclass(kind, str | bytes) for kind in set(map(type, entries))):
            text = next(entry for entry in entries if isinstance(entry, str | bytes))
            raise ValueError(f"{name} = {text!r:.60} is not valid: it must be {rule}")
    try:
        return np.array(value)
    except jax.errors.TracerArrayConversionError:
        return jnp.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers") from None


def as_floats(name: str, value: Numbers) -> Numbers:
    """A float or an array of floats, left on the host if that is where it was."""
    if type(value) is float:
        return value
    array = _as_array(name, value, "real numbers")
    if isinstance(array, jax.Array) and jnp.issubdtype(array.dtype, jnp.floating):
        return array
    try:
        if value is None or array.dtype.kind not in "fiuO":
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise ValueError(f"{name} = {value!r:.60} is not valid: it must be real numbers") from None
    return float(array) if isinstance(array, np.ndarray) and array.ndim == 0 else array


def as_flags(name: str, value: Numbers) -> Numbers:
    """A bool or an array of bools. Anything but true, false, 1 and 0 is refused."""
    if type(value) is bool:
        return value
    array = _as_array(name, value, "True or False")
    if array.dtype != bool and not is_traced(array):
        stray = [item for item in np.ravel(array).tolist() if item not in (0, 1)]
        if stray:
            raise ValueError(f"{name} = {stray[0]!r} is not valid: it must be True or False")
    return array.astype(bool)


@dataclass(frozen=True)
class Domain:
    """An interval of finite numbers. `strict` excludes its ends."""

    minimum: float = -math.inf
    maximum: float = math.inf
    strict: bool = False

    def contains(self, value: Numbers) -> Numbers:
        """Elementwise membership; false for NaN and infinities."""
        open_below = self.strict or self.minimum == -math.inf
        open_above = self.strict or self.maximum == math.inf
        above = value > self.minimum if open_below else value >= self.minimum
        return above & (value < self.maximum if open_above else value <= self.maximum)

    def __str__(self) -> str:
        equal = "" if self.strict else "="
        limits = ((">", self.minimum), ("<", self.maximum))
        rules = [f"{sign}{equal} {end:g}" for sign, end in limits if math.isfinite(end)]
        return " and ".join(rules if len(rules) == 2 else ["finite", *rules])

    def check(self, name: str, value: Numbers) -> None:
        """Raise ValueError for the first concrete entry outside the interval."""
        if is_traced(value) or (isinstance(value, float) and self.contains(value)):
            return
        array = np.asarray(value)
        inside = self.contains(array)
        if not inside.all():
            index = np.unravel_index(np.argmin(inside), array.shape)
            place = f"[{', '.join(map(str, index))}]" if index else ""
            raise ValueError(f"{name}{place} = {array[index]} is not valid: it must be {self}")

    def convert(self, name: str, value: Numbers) -> Numbers:
        """`as_floats`, then `check`."""
        if type(value) is float and self.minimum < value < self.maximum:
            return value
        if type(value) is np.ndarray and value.dtype == np.float64 and value.ndim and value.size:
            # The quickest test of the commonest case. Either index finds a NaN.
            least, most = value.item(value.argmin()), value.item(value.argmax())
            if self.minimum < least and most < self.maximum:
                return value.copy()
        converted = as_floats(name, value)
        self.check(name, converted)
        return converted


FINITE = Domain()
NON_NEGATIVE = Domain(0.0)
POSITIVE = Domain(0.0, strict=True)


def broadcast_shape(**values: Numbers) -> tuple[int, ...]:
    """The common shape of the values, or a ValueError that lists their shapes."""
    shapes = {
        name: x.shape
        for name, x in values.items()
        if type(x) is not float and getattr(x, "ndim", None)
    }
    if (shape := _broadcast(*shapes.values())) is None:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"shapes do not broadcast: {listed}. For a grid, pass maturity[:, None]")
    return shape


@functools.lru_cache(maxsize=64)
def _broadcast(*shapes: tuple[int, ...]) -> tuple[int, ...] | None:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        return None


def unknown_name(kind: str, name: str, choices: Iterable[str]) -> str:
    """The message for a mistyped name: the nearest choice, then all of them."""
    listed = list(choices)
    near = difflib.get_close_matches(name, listed, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(listed)}"
