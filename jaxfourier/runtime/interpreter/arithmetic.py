"""Rules for elementwise primitives, and for reductions."""

import functools
import importlib
import operator

import numpy as np

from ...kernels import elementary, primitive  # noqa: F401  The first defines the primitives.
from .listing import ArrayType, Value
from .rules import RULES, Kernel, Unsupported, rule

# Python's operators are several times as quick as NumPy's functions on single numbers.
_OPERATORS = "abs add eq ge gt le lt mul ne neg sub xor"
_FUNCTIONS = """
    acos acosh asin asinh atan atan2 atanh cbrt ceil cos cosh exp exp2 expm1 floor log log2
    nextafter sign sin sinh sqrt square tan tanh
"""
_AS_IN_NUMPY: dict[str, Kernel] = {
    **{name: getattr(operator, name) for name in _OPERATORS.split()},
    **{name: getattr(np, name) for name in _FUNCTIONS.split()},
    "add_any": operator.add,
    "and": operator.and_,
    "clamp": lambda low, x, high: np.minimum(np.maximum(x, low), high),
    "imag": operator.attrgetter("imag"),
    "is_finite": np.isfinite,
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "max": np.maximum,
    "min": np.minimum,
    "not": operator.invert,
    "or": operator.or_,
    "pow": lambda x, y: np.power(x, y, dtype=x.dtype),
    "real": operator.attrgetter("real"),
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "shift_left": operator.lshift,
}
_AS_IN_SCIPY = {"digamma": "psi", "erf": "erf", "erfc": "erfc", "lgamma": "gammaln"}
_REDUCTIONS = {
    "and": np.bitwise_and,
    "max": np.maximum,
    "min": np.minimum,
    "or": np.bitwise_or,
    "prod": np.multiply,
    "sum": np.add,
}


def _elementwise(kernel: Kernel, _: ArrayType) -> Kernel:
    return kernel


def _special(name: str, _: ArrayType) -> Kernel:
    # SciPy takes longer to import than a price to interpret, and few programs need it.
    return getattr(importlib.import_module("scipy.special"), name)


def _reduce(function: np.ufunc, result: ArrayType, axes: tuple[int, ...]) -> Kernel:
    return functools.partial(function.reduce, axis=axes, dtype=result.dtype)


def _accumulate(function: np.ufunc, result: ArrayType, axis: int, reverse: bool) -> Kernel:
    order = (*[slice(None)] * axis, slice(None, None, -1 if reverse else 1))
    return lambda x: function.accumulate(x[order], axis, result.dtype)[order]


RULES |= {name: functools.partial(_elementwise, x) for name, x in _AS_IN_NUMPY.items()}
RULES |= {name: functools.partial(_elementwise, x) for name, x in primitive.IN_NUMPY.items()}
RULES |= {name: functools.partial(_special, x) for name, x in _AS_IN_SCIPY.items()}
RULES |= {f"reduce_{name}": functools.partial(_reduce, x) for name, x in _REDUCTIONS.items()}
RULES |= {
    f"cum{name}": functools.partial(_accumulate, _REDUCTIONS[name])
    for name in ("max", "min", "prod", "sum")
}


@rule("argmax")
def _argmax(result: ArrayType, axes: tuple[int], index_dtype: np.dtype) -> Kernel:
    return lambda x: x.argmax(*axes).astype(index_dtype)


@rule("argmin")
def _argmin(result: ArrayType, axes: tuple[int], index_dtype: np.dtype) -> Kernel:
    return lambda x: x.argmin(*axes).astype(index_dtype)


@rule("div")
def _div(result: ArrayType) -> Kernel:
    """Integers round towards 0, and a division by 0 sets every bit."""
    if result.dtype.kind in "fc":
        return operator.truediv
    return lambda x, y: np.where(y == 0, ~result.dtype.type(0), (x - np.fmod(x, y)) // y)


@rule("rem")
def _rem(result: ArrayType) -> Kernel:
    """With the sign of the dividend, which an integer division by 0 leaves whole."""
    return np.fmod if result.dtype.kind == "f" else lambda x, y: np.where(y == 0, x, np.fmod(x, y))


@rule("integer_pow")
def _integer_pow(_: ArrayType, y: int) -> Kernel:
    """By repeated squaring: NumPy would go through a logarithm for a high complex power."""

    def power(x: Value, exponent: int) -> Value:
        if exponent == 1:
            return x
        half = power(x, exponent // 2)
        return half * half * x if exponent % 2 else half * half

    if y == 0:
        return np.ones_like
    return (lambda x: power(x, y)) if y > 0 else lambda x: 1 / power(x, -y)


@rule("log1p")
def _log1p(result: ArrayType) -> Kernel:
    """NumPy's own loses the digits of a small complex number."""
    return _special("log1p", result) if result.dtype.kind == "c" else np.log1p


@rule("round")
def _round(_: ArrayType, rounding_method: str) -> Kernel:
    def away_from_zero(x: np.ndarray) -> Value:
        whole = np.trunc(x)
        return np.where(abs(x - whole) >= 0.5, whole + np.sign(x), whole)

    ways: dict[str, Kernel] = {"TO_NEAREST_EVEN": np.rint, "AWAY_FROM_ZERO": away_from_zero}
    return ways[rounding_method]


@rule("shift_right_arithmetic")
def _shift_right(result: ArrayType) -> Kernel:
    if result.dtype.kind != "i":
        raise Unsupported("NumPy shifts unsigned integers without their top bit")
    return operator.rshift


@rule("shift_right_logical")
def _shift_in_zeros(result: ArrayType) -> Kernel:
    unsigned = f"u{result.dtype.itemsize}"
    return lambda x, y: (x.astype(unsigned) >> y.astype(unsigned)).astype(result.dtype)


@rule("complex")
def _complex(result: ArrayType) -> Kernel:
    def join(real: Value, imaginary: Value) -> Value:
        # Not real + 1j * imaginary, in which an infinite part would spoil the other.
        joined = np.empty(result.shape, result.dtype)
        joined.real, joined.imag = real, imaginary
        return joined

    return join


@rule("conj")
def _conj(result: ArrayType, input_dtype: np.dtype) -> Kernel:
    return lambda x: np.conj(x, dtype=result.dtype)


@rule("select_n")
def _select(_: ArrayType) -> Kernel:
    def select(which: np.ndarray, *cases: Value) -> Value:
        if not which.ndim:
            return cases[min(max(int(which), 0), len(cases) - 1)]
        if which.dtype == bool:
            return np.where(which, cases[-1], cases[0])
        return np.choose(which, cases, mode="clip")

    return select


@rule("convert_element_type")
def _convert(_: ArrayType, new_dtype: np.dtype) -> Kernel:
    def to_integer(x: np.ndarray) -> Value:
        """A float that is out of range goes to the nearest integer, and NaN to 0."""
        if x.dtype.kind not in "fc":
            return x.astype(new_dtype)
        x, limits = x.real, np.iinfo(new_dtype)
        within = np.where(x == x, np.maximum(x, limits.min), 0).astype(new_dtype)
        return np.where(x >= limits.max, new_dtype.type(limits.max), within)[()]

    if new_dtype.kind in "iu":
        return to_integer
    if new_dtype.kind == "f":
        return lambda x: x.real.astype(new_dtype, copy=False)
    return lambda x: x.astype(new_dtype, copy=False)


@rule("bitcast_convert_type")
def _bitcast(result: ArrayType, new_dtype: np.dtype) -> Kernel:
    return lambda x: np.ascontiguousarray(x).view(new_dtype).reshape(result.shape)
