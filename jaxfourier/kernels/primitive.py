"""An elementwise routine of many steps as one JAX primitive.

It is then traced in one step, and interpreted by one NumPy function. The compiler still sees all
of its arithmetic, and fuses that with what is around it.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from .fusion import keep

Unary = Callable[[Array], Array]

IN_NUMPY: dict[str, Callable[[np.ndarray], np.ndarray]] = {}
"""Each primitive's equivalent, by the primitive's name."""


def complex_primitive(
    in_numpy: Callable[[np.ndarray], np.ndarray],
    differential: Callable[[Array, Array, Array], Array],
    keeps_value: bool = True,
) -> Callable[[Unary], Unary]:
    """Decorates a function f with complex values, whose change is `differential(z, f(z), dz)`."""

    def define(function: Unary) -> Unary:
        primitive = Primitive(f"jaxfourier_{function.__name__}")
        primitive.def_impl(function)
        primitive.def_abstract_eval(_complex_like)
        batching.defvectorized(primitive)
        mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=False))
        IN_NUMPY[primitive.name] = in_numpy
        bound = jax.custom_jvp(functools.wraps(function)(lambda z: primitive.bind(jnp.asarray(z))))

        @bound.defjvp
        def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
            value = keep(bound(*primals)) if keeps_value else bound(*primals)
            return value, differential(*primals, value, *tangents)

        return bound

    return define


def _complex_like(operand: jax.core.ShapedArray) -> jax.core.ShapedArray:
    return operand.update(dtype=np.result_type(operand.dtype, np.complex64), weak_type=False)
