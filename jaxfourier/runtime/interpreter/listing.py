"""A jaxpr as plain data: numbered values, and the operations that make them."""

import enum
import functools
import hashlib
import itertools
import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

from ...kernels.linear import LINEAR_MAP

Value: TypeAlias = np.ndarray
"""An array, or one of NumPy's scalars, which has all that the rules ask of one."""

# Primitives that hand their operands on as they are.
_IDENTITIES = frozenset(
    {"copy", "device_put", "name", "optimization_barrier", "stop_gradient", "xla_metadata_value"}
)
# Primitives that only call a jaxpr, with the names that JAX's versions give that parameter.
_CALLS = frozenset(
    {"checkpoint", "closed_call", "custom_jvp_call", "custom_vjp_call", "custom_vmap_call"}
    | {"eval_jaxpr", "jit", "remat2", "xla_metadata_call"}
)
_CALLEES = ("jaxpr", "call_jaxpr", "call")
# Primitives that stand for JAX code, with the method that runs that code.
_COMPOSITES = {"call_hi_primitive": "to_lojax", LINEAR_MAP.name: "impl"}


class ArrayType(NamedTuple):
    """A value's shape and dtype."""

    shape: tuple[int, ...]
    dtype: np.dtype


@dataclass(frozen=True, eq=False)
class Foreign:
    """A parameter that is not plain data, such as a callback, by what can be said of it."""

    description: str


class Operation(NamedTuple):
    """One primitive, applied to numbered values."""

    primitive: str
    parameters: dict[str, object]
    operands: tuple[int, ...]
    results: tuple[int, ...]
    types: tuple[ArrayType, ...]  # Of the results.


@dataclass(frozen=True, eq=False)
class Listing:
    """A function. Its values are numbered from 0, and its arguments come first."""

    arguments: tuple[ArrayType, ...]
    constants: dict[int, Value]
    operations: tuple[Operation, ...]
    results: tuple[int, ...]

    def walk(self) -> Iterator[Operation]:
        """Every operation, those of its loops and branches included."""
        for operation in self.operations:
            yield operation
            for inner in _leaves(operation.parameters.values()):
                if isinstance(inner, Listing):
                    yield from inner.walk()

    @property
    def is_plain(self) -> bool:
        """Whether it says everything about the function, and so identifies it anywhere."""
        parameters = (x for step in self.walk() for x in _leaves(step.parameters.values()))
        return not any(isinstance(parameter, Foreign) for parameter in parameters)

    def __repr__(self) -> str:
        """A digest, which is the same for two listings only if they compute the same."""
        digest = hashlib.sha256(repr((self.arguments, self.operations, self.results)).encode())
        for number, value in self.constants.items():
            digest.update(f"{number} {value.shape} {value.dtype}".encode() + value.tobytes())
        return f"<Listing {digest.hexdigest()}>"


def transcribe(closed: ClosedJaxpr | Jaxpr) -> Listing:
    """With calls written out in place, and without the operations that nothing needs."""
    arguments = tuple(map(_type_of, getattr(closed, "jaxpr", closed).invars))
    scribe = _Scribe(len(arguments))
    results = scribe.write(closed, range(len(arguments)))
    needed, kept = set(results), []
    for operation, has_effects in reversed(scribe.operations):
        if has_effects or not needed.isdisjoint(operation.results):
            needed.update(operation.operands)
            kept.append(operation)
    constants = {number: x for number, x in scribe.constants.items() if number in needed}
    return Listing(arguments, constants, tuple(reversed(kept)), tuple(results))


class _Scribe:
    """Gathers the operations of a jaxpr, and of those that it calls."""

    def __init__(self, arguments: int) -> None:
        self.constants: dict[int, Value] = {}
        self.operations: list[tuple[Operation, bool]] = []  # With whether each has effects.
        self._numbers = itertools.count(arguments)
        self._known: dict[Hashable, Sequence[int]] = {}  # So that nothing is computed twice.

    def write(self, closed: ClosedJaxpr | Jaxpr, arguments: Sequence[int]) -> list[int]:
        """Apply the jaxpr to these values, and return its results."""
        jaxpr = getattr(closed, "jaxpr", closed)
        numbers = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, value in zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True):
            numbers[variable] = self._constant(value, variable)

        def read(atom: Var | Literal) -> int:
            return self._constant(atom.val, atom) if isinstance(atom, Literal) else numbers[atom]

        for equation in jaxpr.eqns:
            results = self._apply(equation, tuple(map(read, equation.invars)))
            numbers.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def _apply(self, equation: JaxprEqn, operands: tuple[int, ...]) -> Sequence[int]:
        name = equation.primitive.name
        if name in _IDENTITIES:
            return operands
        if (call := _as_call(equation, operands)) is not None:
            return self.write(*call)
        parameters, types = _parameters(equation), tuple(map(_type_of, equation.outvars))
        key = name, operands, *parameters.items()
        if key in self._known and not equation.effects:
            return self._known[key]
        self._known[key] = results = tuple(itertools.islice(self._numbers, len(types)))
        if name == "complex" and equation.invars[0].aval == equation.invars[1].aval:
            self._known |= {("real", results): operands[:1], ("imag", results): operands[1:]}
        operation = Operation(name, parameters, operands, results, types)
        self.operations.append((operation, bool(equation.effects)))
        return results

    def _constant(self, value: jax.typing.ArrayLike, atom: Var | Literal) -> int:
        if isinstance(dtype := _type_of(atom).dtype, np.dtype):
            array = np.array(value, dtype)
        else:
            array = np.array(jax.random.key_data(value))
        if (key := (array.shape, array.dtype, array.tobytes())) not in self._known:
            self.constants[number := next(self._numbers)] = array[()]
            self._known[key] = (number,)
        return self._known[key][0]


def _type_of(atom: Var | Literal) -> ArrayType:
    return ArrayType(getattr(atom.aval, "shape", ()), getattr(atom.aval, "dtype", np.dtype("V")))


def _as_call(
    equation: JaxprEqn, operands: tuple[int, ...]
) -> tuple[ClosedJaxpr | Jaxpr, tuple[int, ...]] | None:
    """The jaxpr that an equation amounts to, if there is one, and its arguments."""
    name, parameters = equation.primitive.name, equation.params
    if name in _CALLS:
        return next(((parameters[key], operands) for key in _CALLEES if key in parameters), None)
    if name == "custom_linear_solve":
        # Its operands are the constants of four functions, then the right-hand side.
        counts = parameters["const_lengths"]
        own = operands[counts.matvec + counts.vecmat :][: counts.solve]
        return parameters["jaxprs"].solve, own + operands[sum(counts) :]
    if name in _COMPOSITES:
        expand = functools.partial(getattr(equation.primitive, _COMPOSITES[name]), **parameters)
        return jax.make_jaxpr(expand)(*(atom.aval for atom in equation.invars)), operands
    return None


def _parameters(equation: JaxprEqn) -> dict[str, object]:
    """Those that are set."""
    given, name = dict(equation.params), equation.primitive.name
    if name == "scan" and "ft_in" in given:  # JAX 0.12 gives these counts as a tree.
        given["num_consts"], given["num_carry"], _ = map(len, given.pop("ft_in").unpack())
        del given["ft_out"]
    if name == "pure_callback":
        return {"callback": Foreign(_sample_of_callback(equation))}
    return {key: _plain(value) for key, value in given.items() if value is not None}


def _sample_of_callback(equation: JaxprEqn) -> str:
    """Python code cannot be listed, so a pure function is known by one of its values."""
    arguments = [np.full(shape, 0.75).astype(x) for shape, x in map(_type_of, equation.invars)]
    try:
        return repr([np.asarray(x).tobytes() for x in equation.params["callback"](*arguments)])
    except Exception as error:
        return type(error).__name__


def _plain(value: object) -> object:
    if isinstance(value, enum.Enum) or hasattr(type(value), "__members__"):
        return value.name  # type: ignore[attr-defined]
    if value is None or isinstance(value, int | float | complex | str | np.dtype | np.generic):
        return value
    if isinstance(value, tuple | list):
        return tuple(map(_plain, value))
    if isinstance(value, ClosedJaxpr | Jaxpr):
        return transcribe(value)
    # A function that is made anew in each trace has a new address.
    return Foreign(re.sub(r"0x[0-9a-f]+", "", repr(value)))


def _leaves(values: Iterable[object]) -> Iterator[object]:
    for value in values:
        if type(value) is tuple:
            yield from _leaves(value)
        else:
            yield value
