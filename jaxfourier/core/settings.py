"""JAX's settings, as the library reads them and works under them."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import ParamSpec, TypeVar

import jax
import jax.experimental
import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_DOUBLE, _SINGLE = np.dtype(np.float64), np.dtype(np.float32)

# It moved between the oldest JAX that is supported and the newest.
enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64


def working_dtype() -> np.dtype:
    """float64 with x64 on, and float32 otherwise."""
    return _DOUBLE if jax.config.jax_enable_x64 else _SINGLE


@contextlib.contextmanager
def usual_settings() -> Iterator[None]:
    """Without the switches that users turn on to debug their own code.

    The kernels mix real and complex numbers freely, and keep NaN in the slots that they do not use.
    """
    with (
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


def is_debugging() -> bool:
    """Whether compiled code would raise at a NaN or an infinity."""
    return jax.config.jax_debug_nans or jax.config.jax_debug_infs


def as_in_this_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The function, for another thread, which a caller's `with` blocks do not reach."""
    x64, device = jax.config.jax_enable_x64, jax.config.jax_default_device

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with enable_x64(x64), jax.default_device(device):
            return function(*arguments, **keywords)

    return call
