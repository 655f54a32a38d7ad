"""Tells one version of a user's formula from another, by what it computes.

JAX goes on running what it first traced for a class, though the class may since have been edited,
or may read a value that has changed. So each call traces the formula alone, which takes
milliseconds, and the result is part of what identifies a program.
"""

import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import jax
from jax import Array
from jax.tree_util import PyTreeDef

from ..core import patches
from ..core.settings import usual_settings, working_dtype
from .interpreter import transcribe

_PROBE_SIZE = 32
_KNOWN_CODE = (str(Path(jax.__file__).parent), str(Path(__file__).parents[1]))


class Formula(Protocol):
    """A pytree whose class users may write."""

    frozen_formula: bool

    def _behaviour(self, probe: Array) -> object:
        """Everything that programs ask of it, at points that it makes from this vector."""


class _Classes(NamedTuple):
    """The formulas in a pytree."""

    of_users: list[type[Formula]]
    our_code: patches.Watch | None  # None if there are none.


def is_built_in(kind: type) -> bool:
    """Whether a class is this package's own."""
    return kind.__module__.startswith("jaxfourier.")


def is_as_shipped(structure: PyTreeDef) -> bool:
    """Whether each formula in a pytree is ours and not patched, or is declared never to change."""
    of_users, our_code = _classes(structure)
    if of_users and not all(kind.frozen_formula for kind in of_users):
        return False
    return our_code is None or our_code.patch() is None


def fingerprint(
    structure: PyTreeDef, shapes: Sequence[tuple[int, ...]], join: Callable[[list[Array]], object]
) -> Hashable:
    """Of the pytree that `join` makes from numbers of these shapes. None if it needs none."""
    if is_as_shipped(structure):
        return None
    patch = (our_code := _classes(structure).our_code) and our_code.patch()

    def behaviour(probe: Array, numbers: list[Array]) -> list[object]:
        return [
            formula._behaviour(probe)
            for formula in _formulas(join(numbers))
            if patch or not (is_built_in(type(formula)) or formula.frozen_formula)
        ]

    probe, *numbers = (jax.ShapeDtypeStruct(x, working_dtype()) for x in [(_PROBE_SIZE,), *shapes])
    try:
        with usual_settings():
            jaxprs = [jax.make_jaxpr(behaviour)(probe, numbers)]
            if _has_own_derivative(jaxprs[0]):
                jaxprs += [jax.make_jaxpr(lambda *x: jax.jvp(behaviour, x, x))(probe, numbers)]
            return patch, repr(list(map(transcribe, jaxprs)))
    except Exception:
        return object()  # Equal to nothing, so the program is traced, and says what is wrong.


@functools.lru_cache(maxsize=256)
def _classes(structure: PyTreeDef) -> _Classes:
    formulas = [kind for kind in node_classes(structure) if hasattr(kind, "_behaviour")]
    modules = {base.__module__ for kind in formulas for base in kind.__mro__ if is_built_in(base)}
    our_code = patches.Watch(modules) if formulas else None
    return _Classes([kind for kind in formulas if not is_built_in(kind)], our_code)


def node_classes(structure: PyTreeDef) -> Iterator[type]:
    """The class of every container in a pytree."""
    if (node := structure.node_data()) is not None:
        yield node[0]
    for child in structure.children():
        yield from node_classes(child)


def _formulas(tree: object) -> Iterator[Formula]:
    """Those in a pytree, at any depth."""
    if hasattr(type(tree), "_behaviour"):
        yield tree  # type: ignore[misc]
    for child in jax.tree.leaves(tree, is_leaf=lambda node: node is not tree):
        if child is not tree:
            yield from _formulas(child)


def _has_own_derivative(node: object) -> bool:
    """Whether a jaxpr holds a user's `custom_jvp`, whose rule its values do not show."""
    if isinstance(node, tuple | list):
        return any(map(_has_own_derivative, node))
    for equation in getattr(node, "eqns", ()):
        if equation.primitive.name == "custom_jvp_call":
            called = equation.params["call_jaxpr"]
            source = getattr(called, "jaxpr", called).debug_info.func_filename or ""
            if not source.startswith(_KNOWN_CODE):
                return True
        if _has_own_derivative(list(equation.params.values())):
            return True
    return False
