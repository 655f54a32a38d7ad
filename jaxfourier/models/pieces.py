"""Parameters that are constant between break points in time."""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core.arrays import namespace
from ..core.validation import POSITIVE, Domain, Numbers, as_floats, is_traced
from .base import Model, Parameter, parameters


def break_points() -> Any:
    """Declare the field `times`."""
    return eqx.field(metadata={"parameter": Parameter(POSITIVE, None, "break points")})


def pieces(minimum: float, maximum: float = math.inf, *, typical: tuple[float, float]) -> Any:
    """Declare a field with a value before, between and after the break points."""
    return eqx.field(metadata={"parameter": Parameter(Domain(minimum, maximum), typical, "pieces")})


def set_fields(model: Model, **given: Numbers) -> None:
    """Fill in a new model, with arrays of the right lengths.

    One number stands for equal pieces. In a batch, one array stands for all the models.
    """
    title, declared = type(model).__name__, parameters(type(model))
    values = {name: as_floats(f"{title} {name}", value) for name, value in given.items()}
    times = values["times"] = namespace(values["times"]).atleast_1d(values["times"])
    count = times.shape[-1]
    if times.ndim == 1 and not is_traced(times):
        _check_order(title, np.asarray(times))
    batch = max((np.shape(x)[: np.ndim(x) - declared[k].ndim] for k, x in values.items()), key=len)
    for name, value in values.items():
        length = count + (declared[name].holds == "pieces")
        if declared[name].ndim and np.ndim(value) and value.shape[-1] != length:
            raise ValueError(
                f"{title} {name} has length {value.shape[-1]}, but must have length {length}: "
                f"one more value than the {count} break points in times"
            )
        if declared[name].ndim and np.ndim(value) <= 1:
            value = value + np.zeros((*batch, length), getattr(value, "dtype", float))
        setattr(model, name, value)


def _check_order(title: str, times: np.ndarray) -> None:
    POSITIVE.check(f"{title} times", times)
    for at in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise ValueError(
            f"{title} times[{at + 1}] = {times[at + 1]} is not valid: break points must be "
            f"strictly increasing, and it follows {times[at]}"
        )


def in_order(times: Numbers) -> dict[str, Numbers]:
    """The constraint on break points."""
    return {"strictly increasing times": times[..., 1:] - times[..., :-1]} if times.size > 1 else {}


def time_left(times: Numbers, t: Array) -> Array:
    """From the start of each piece until `t`, or 0.

    A maturity on a break point belongs to the piece before it, in derivatives too.
    """
    left = t - jnp.append(0.0, times)
    return jnp.where(left > 0, left, 0)
