"""Runs engines for the verbs. It holds the fork between a direct call and a traced one.

A verb's work is written once, as a function that asks `run(engine, inputs)` for each result and
combines them. Under a transformation all of it is traced. In a direct call it runs in NumPy, and
each engine runs as a `Program`.
"""

import functools
import itertools
from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ..core.validation import Numbers
from .dispatch import signature, traced
from .layout import Layout
from .mappings import holds_programs
from .packing import Models

Inputs = TypeVar("Inputs")
Given = TypeVar("Given", contravariant=True)
Result = TypeVar("Result", covariant=True)
Answer = TypeVar("Answer")

_MOST_ROUTES = 512


class Engine(Protocol[Given, Result]):
    """A computation on a model and some inputs, in the two forms that the runner needs."""

    def trace(self, model: Numbers, inputs: Given, /) -> Result:
        """In JAX. Every number is a float in an array."""

    def prepare(self, model: Layout, inputs: Given, /) -> Callable[[Models, Given], Result]:
        """The function for direct calls, with any inputs of these classes and shapes."""


class Run(Protocol):
    """Gives an engine's result under the call's model."""

    def __call__(self, engine: Engine[Inputs, Answer], inputs: Inputs, /) -> Answer: ...


class _Route(NamedTuple):
    """What follows from a direct call's classes and shapes, and so is worked out once."""

    model: Layout
    prepared: dict[int, Callable]  # For the engines, in the order that they are asked.

    def runner(self, models: Models) -> Run:
        turns = itertools.count()

        def run(engine: Engine[Inputs, Answer], inputs: Inputs) -> Answer:
            if (ready := self.prepared.get(turn := next(turns))) is None:
                ready = self.prepared[turn] = engine.prepare(self.model, inputs)
            return ready(models, inputs)

        return run


class Runnable(Generic[Answer]):
    """Makes `function(run, *others)` a function of `(model, *others)`.

    Which engines it asks may depend on its arguments' classes and shapes, but not on their numbers.
    `check(model, *others)` is called whenever those are new.
    """

    def __init__(self, function: Callable[..., Answer], check: Callable[..., None]) -> None:
        @functools.wraps(function)
        def in_jax(model: object, *others: object) -> Answer:
            check(model, *others)
            return function(lambda engine, inputs: engine.trace(model, inputs), *others)

        self._function, self._check, self._traced = function, check, traced(in_jax)
        self._routes: dict[Hashable, _Route] = {}
        holds_programs(self._routes.clear)

    def __call__(self, *arguments: object) -> Answer:
        """In NumPy's arrays for a direct call, and otherwise in JAX's."""
        if (found := signature(arguments)) is None:
            return self._traced(*arguments)
        key, leaves, (model, *others) = found
        route = self._routes.get(key) or self._new_route(key, model, *others)
        return self._function(route.runner(leaves[: len(route.model.shapes)]), *others)

    def for_many(self, model: object, *others: object) -> Callable[[np.ndarray], Answer]:
        """A direct call for models like this one, as a function of their numbers, a row each."""
        self._check(model, *others)
        route = _Route(Layout.of(model), {})
        return lambda models: self._function(route.runner(models), *others)

    def _new_route(self, key: Hashable, model: object, *others: object) -> _Route:
        self._check(model, *others)
        if len(self._routes) >= _MOST_ROUTES:
            self._routes.clear()
        route = self._routes[key] = _Route(Layout.of(model), {})
        return route
