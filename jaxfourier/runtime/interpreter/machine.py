"""Runs a listing: its operations in order, and its loops and branches."""

import contextvars
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from . import algebra, arithmetic, indexing  # noqa: F401  They fill the table of rules.
from .listing import ArrayType, Listing, Value
from .rules import Kernel, Unsupported, kernel_for, rule

_on_each_turn: contextvars.ContextVar[Callable[[], None]] = contextvars.ContextVar("on_each_turn")
# These give a sequence even if it has one entry.
_SEQUENCES = frozenset({"cond", "scan", "sort", "split", "svd", "unstack", "while"})


# A kernel, the slots of up to two operands, and its result's. Most operations are of that kind,
# and unpacking lists would double their cost. Any other is a function of all the slots.
_Step: TypeAlias = tuple[Callable, int | None, int | None, int]


class _Code(NamedTuple):
    """A listing whose values are in reusable slots, so that each is freed when it is done with."""

    slots: list[Value | None]  # Before a run: the constants, in their places.
    steps: list[_Step]
    results: list[int]


class Machine:
    """A listing as a function of NumPy arrays. Branches that are never taken cost nothing."""

    def __init__(self, listing: Listing) -> None:
        self.listing = listing

    def run(
        self, *arguments: Value, on_each_turn: Callable[[], None] = lambda: None
    ) -> list[Value]:
        """The results. `on_each_turn` is called in every loop, and may raise to end the run."""
        token = _on_each_turn.set(on_each_turn)
        try:
            with np.errstate(all="ignore"):
                return self(*arguments)
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            raise Unsupported(f"a rule did not expect its operands: {error}") from error
        finally:
            _on_each_turn.reset(token)

    def __call__(self, *arguments: Value) -> list[Value]:
        constants, steps, results = self._code
        slots: list = constants.copy()
        slots[: len(arguments)] = arguments
        for kernel, first, second, target in steps:
            if first is None:
                kernel(slots)
            elif second is None:
                slots[target] = kernel(slots[first])
            else:
                slots[target] = kernel(slots[first], slots[second])
        return [slots[place] for place in results]

    @functools.cached_property
    def _code(self) -> _Code:
        return _assemble(self.listing)


def _assemble(listing: Listing) -> _Code:
    """Find each operation's kernel, and run at once those whose operands are constants."""
    constants, pending = dict(listing.constants), []
    for operation in listing.operations:
        kernel = kernel_for(operation, {k: _runnable(x) for k, x in operation.parameters.items()})
        is_single = len(operation.results) == 1 and operation.primitive not in _SEQUENCES
        if is_single and all(number in constants for number in operation.operands):
            found = kernel(*map(constants.get, operation.operands))
            constants[operation.results[0]] = cast(Value, found)
        else:
            pending.append((kernel, operation, is_single))

    last_use = {x: at for at, (_, operation, _) in enumerate(pending) for x in operation.operands}
    last_use |= dict.fromkeys(listing.results, len(pending))
    constants = {number: value for number, value in constants.items() if number in last_use}
    slots: list[Value | None] = [*[None] * len(listing.arguments), *constants.values()]
    slot_of = {x: at for at, x in enumerate([*range(len(listing.arguments)), *constants])}
    code, free = _Code(slots, [], []), []
    for at, (kernel, operation, is_single) in enumerate(pending):
        sources = tuple(slot_of[number] for number in operation.operands)
        free += [slot_of[number] for number in set(operation.operands) if last_use[number] == at]
        for number in operation.results:
            if not free:
                free.append(len(slots))
                slots.append(None)
            slot_of[number] = free.pop()
        targets = tuple(slot_of[number] for number in operation.results)
        code.steps.append(_step(kernel, sources, targets, is_single))
    return code._replace(results=[slot_of[number] for number in listing.results])


def _step(
    kernel: Kernel, sources: tuple[int, ...], targets: tuple[int, ...], is_single: bool
) -> _Step:
    if is_single and len(sources) in (1, 2):
        return kernel, sources[0], sources[1] if sources[1:] else None, targets[0]

    def apply(slots: list) -> None:
        found = kernel(*[slots[source] for source in sources])
        if is_single:
            slots[targets[0]] = found
        else:
            for place, value in zip(targets, found, strict=True):
                slots[place] = value

    return apply, None, None, targets[0]


def _runnable(parameter: object) -> object:
    if isinstance(parameter, Listing):
        return Machine(parameter)
    return tuple(map(_runnable, parameter)) if type(parameter) is tuple else parameter


@rule("cond")
def _cond(_: ArrayType, branches: Sequence[Machine], branches_platforms: object = None) -> Kernel:
    return lambda index, *operands: branches[min(max(index, 0), len(branches) - 1)](*operands)


@rule("platform_index")
def _platform_index(result: ArrayType, platforms: Sequence[Sequence[str] | None]) -> Kernel:
    index = next(at for at, names in enumerate(platforms) if names is None or "cpu" in names)
    return lambda: result.dtype.type(index)


@rule("while")
def _while(
    _: ArrayType, cond_jaxpr: Machine, cond_nconsts: int, body_jaxpr: Machine, body_nconsts: int
) -> Kernel:
    def run(*operands: Value) -> Sequence[Value]:
        for_test, rest = operands[:cond_nconsts], operands[cond_nconsts:]
        for_body, on_each_turn = rest[:body_nconsts], _on_each_turn.get()
        state: Sequence[Value] = rest[body_nconsts:]
        while True:
            (goes_on,) = cond_jaxpr(*for_test, *state)
            if not (goes_on.any() if goes_on.ndim else goes_on):
                return state
            on_each_turn()
            new = body_jaxpr(*for_body, *state)
            if goes_on.ndim:  # Under vmap, the lanes that have finished keep their state.
                new = [np.where(goes_on.T, x.T, old.T).T for x, old in zip(new, state, strict=True)]
            state = new

    return run


@rule("scan")
def _scan(
    _: ArrayType, jaxpr: Machine, length: int, reverse: bool, num_consts: int, num_carry: int
) -> Kernel:
    if length == 0:
        raise Unsupported("a scan of no turns does not show the shapes of its results")

    def run(*operands: Value) -> Sequence[Value]:
        constants, inputs = operands[:num_consts], operands[num_consts + num_carry :]
        state: Sequence[Value] = operands[num_consts:][:num_carry]
        outputs, on_each_turn = [], _on_each_turn.get()
        for turn in reversed(range(length)) if reverse else range(length):
            on_each_turn()
            found = jaxpr(*constants, *state, *[x[turn] for x in inputs])
            state = found[:num_carry]
            outputs.append(found[num_carry:])
        return [*state, *map(np.array, zip(*outputs[:: -1 if reverse else 1], strict=True))]

    return run
