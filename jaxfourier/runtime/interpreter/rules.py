"""The table of rules. Each turns one primitive, with its parameters, into a NumPy function."""

from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np

from .listing import ArrayType, Operation, Value

Kernel: TypeAlias = Callable[..., Value | Sequence[Value]]
"""From an operation's operands to its result, or to a sequence if it has several."""
Rule = TypeVar("Rule", bound=Callable[..., Kernel])

RULES: dict[str, Callable[..., Kernel]] = {}

_DTYPES = frozenset(map(np.dtype, "?bBhHiIlLqQfdFD"))  # Not half precision, nor random keys.
# Parameters that do not change the values on a CPU. A rule must take every other by name.
_HINTS = frozenset(
    {"_split_transpose", "indices_are_sorted", "linear", "precision", "preferred_element_type"}
    | {"sharding", "unique_indices", "unroll", "weak_type"}
)


class Unsupported(Exception):
    """The function holds something that the interpreter does not know."""


def rule(*primitives: str) -> Callable[[Rule], Rule]:
    """Register `function(type of the first result, **parameters)` for these primitives."""

    def register(function: Rule) -> Rule:
        RULES.update(dict.fromkeys(primitives, function))
        return function

    return register


def kernel_for(operation: Operation, parameters: dict[str, object]) -> Kernel:
    """The NumPy function of an operation."""
    check_types(operation.types)
    if (found := RULES.get(operation.primitive)) is None:
        raise Unsupported(f"there is no rule for {operation.primitive}")
    try:
        return found(operation.types[0], **{k: x for k, x in parameters.items() if k not in _HINTS})
    except (TypeError, KeyError) as error:
        raise Unsupported(f"{operation.primitive} has unknown parameters: {error}") from error


def check_types(types: Sequence[ArrayType]) -> None:
    """Raise unless NumPy computes with these as XLA does."""
    if not types or not _DTYPES.issuperset(each.dtype for each in types):
        raise Unsupported(f"there are no rules for values of {types}")
