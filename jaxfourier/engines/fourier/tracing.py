"""Says what to change in a formula that JAX cannot trace."""

import contextlib
import traceback
from collections.abc import Iterator
from pathlib import Path

import jax

from ...runtime.layout import Layout


class UntraceableModel(ValueError, TypeError):
    """A formula that needs the values of its arguments while it is being compiled."""


@contextlib.contextmanager
def explaining_tracer_errors(layout: Layout) -> Iterator[None]:
    """Turn JAX's complaint about a user's formula into what to change."""
    errors = jax.errors
    try:
        yield
    except (errors.JAXTypeError, errors.JAXIndexError) as error:
        if isinstance(error, errors.TracerArrayConversionError):
            cure = "calls NumPy or SciPy. Use jax.numpy and jax.scipy, as in jnp.exp for np.exp"
        elif isinstance(
            error, errors.TracerBoolConversionError | errors.NonConcreteBooleanIndexError
        ):
            cure = (
                "branches on a number, with if, while, min, max or a mask. Use "
                "jnp.where(condition, a, b) and jnp.maximum, or declare a field that only "
                "switches formulas with equinox.field(static=True)"
            )
        else:
            cure = (
                "needs a plain Python number, as math, cmath, float and range do. Use jax.numpy, "
                "and declare a count with equinox.field(static=True)"
            )
        stack = traceback.extract_tb(error.__traceback__)
        place = ""
        if own := [frame for frame in stack if not _is_library(frame.filename)]:
            place = f" It happens in {own[-1].name}, at line {own[-1].lineno}: {own[-1].line}"
        name = layout.structure.node_data()[0].__name__
        raise UntraceableModel(
            f"{name} cannot be compiled: its log_cf or another of its methods {cure}.{place}"
        ) from error


def _is_library(filename: str) -> bool:
    path = Path(filename)
    return (
        path.name == "contextlib.py"
        or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
        or path.is_relative_to(Path(__file__).parents[2])
    )
