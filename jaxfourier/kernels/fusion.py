"""Control over how XLA cuts a computation into kernels on a CPU."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.experimental import xla_metadata

Function = TypeVar("Function", bound=Callable[..., Any])


def one_kernel(function: Function) -> Function:
    """Compile a function of plain arithmetic and loops, with no FFT or sort, as one kernel.

    XLA otherwise schedules its dozens of tiny kernels on several threads, and waking them
    takes longer than the work. Where JAX cannot ask for this, the function is unchanged.
    """
    tag = getattr(xla_metadata, "xla_metadata_call", None)
    if tag is None or jax.default_backend() != "cpu":
        return function
    return tag(function, xla_cpu_small_call="true", inlineable="false")
