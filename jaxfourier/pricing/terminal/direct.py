"""Hands a direct call's numbers to the stored program.

A grid goes as it is. Anything else is first sorted into smiles and cut into pages that fit.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from ...contracts import TerminalContract
from ...core.devices import on_accelerator
from ...engines.fourier.formulas import VALUE, greek_columns
from ...engines.fourier.method import Method
from ...engines.fourier.smile import Task
from ...market import Curve, Market, accruals, forward_rate, zero_rate
from ...runtime.fields import Address, grid_address
from ...runtime.grouping import find_runs, split_runs
from ...runtime.layout import Layout
from ...runtime.padding import joined
from ...runtime.program import LARGE, MOST_INTERPRETED
from ..results import result_shape
from . import program
from .program import Recipe, capacity

_MOST_ROWS = 64  # A grid with more is searched for repeated maturities.


def _recipe(
    layout: Layout, contract: TerminalContract, method: Method, with_greeks: bool
) -> Recipe:
    columns = greek_columns(layout.size, method._needs_carry) if with_greeks else VALUE
    task = Task(layout, Layout.of(method._scheme()), contract._payoff, columns, on_accelerator())
    fields = Layout.of(contract._in_general())
    return Recipe(task, fields._replace(shapes=((),) * len(fields.shapes)), method._needs_carry)


def prepare(
    layout: Layout, market: Market, contract: TerminalContract, method: Method, with_greeks: bool
) -> Callable[[list[Any]], np.ndarray]:
    """The function from the numeric leaves of such arguments to the flat rows of their result."""
    recipe, shape = _recipe(layout, contract, method, with_greeks), result_shape(market, contract)
    if 0 in shape:
        return lambda leaves: np.zeros((capacity(recipe).rows, 0))
    terms, count = jax.tree.structure((market, contract, method)), len(layout.shapes)

    def sort_and_run(leaves: list[Any]) -> np.ndarray:
        model = np.concatenate([(), *leaves[:count]], axis=None, dtype=float)
        return _batched(recipe, *jax.tree.unflatten(terms, leaves[count:]))(model[None])

    return _as_a_grid(recipe, market, contract, method, shape) or sort_and_run


def prepare_batch(
    layout: Layout,
    market: Market,
    contract: TerminalContract,
    method: Method,
    with_greeks: bool = False,
) -> Callable[[np.ndarray], np.ndarray]:
    """The function from models, one a row, to the rows of their results, end to end."""
    recipe = _recipe(layout, contract, method, with_greeks)
    if 0 in result_shape(market, contract):
        return lambda models: np.zeros((capacity(recipe).rows, 0))
    return _batched(recipe, market, contract, method)


def _as_a_grid(
    recipe: Recipe,
    market: Market,
    contract: TerminalContract,
    method: Method,
    shape: tuple[int, ...],
) -> Callable[[list[Any]], np.ndarray] | None:
    """One call on the leaves as they are, if they make one smile or a grid with smiles for rows."""
    (room, blocks, _, rows), count, runs = (
        capacity(recipe),
        math.prod(shape),
        np.size(contract.maturity),
    )
    rates: Any = market.rate, market.dividend
    if any(isinstance(rate, Curve) or (recipe.needs_carry and np.ndim(rate)) for rate in rates):
        return None
    # Terms that a contract's class implies, and static settings, go after the leaves.
    leaves = jax.tree.leaves((market, contract))
    implied = jax.tree.leaves((market, contract._in_general()))[len(leaves) :]
    movable = jax.tree.leaves(method)
    fixed = [] if movable else jax.tree.leaves(method._scheme())
    sizes = [np.size(leaf) for leaf in (*leaves, *movable, *implied, *fixed)]
    offsets = list(itertools.accumulate(sizes, initial=recipe.task.model.size))
    places = [*offsets[: len(leaves)], *offsets[len(leaves) + len(movable) :][: len(implied)]]
    addresses: Any = [
        grid_address(at, np.shape(x), shape, runs)
        for at, x in zip(places, leaves + implied, strict=True)
    ]
    is_rows = runs == 1 or (
        runs < count
        and runs <= _MOST_ROWS
        and np.shape(contract.maturity) == (runs, *[1] * (len(shape) - 1))
    )
    fits = (
        count <= room.entries
        and count // runs <= blocks.width * blocks.most
        and offsets[-1] <= room.numbers
    )
    if None in addresses or not (is_rows and fits):
        return None

    settings = Address(offsets[len(leaves)] if movable else offsets[-1] - len(fixed))
    addresses = [*addresses[:3], *addresses[1:3], *addresses[3:], settings]
    header = room.header(1, addresses, np.arange(0, count + 1, count // runs))
    tail, run = np.array([*implied, *fixed], float), program.run.bind(recipe, room.input_size)
    used = len(header) + offsets[-1]
    is_large = count >= LARGE or runs > MOST_INTERPRETED

    def price(leaves: list[Any]) -> np.ndarray:
        pack = functools.partial(joined, [header, *leaves, tail], used, room.input_size)
        return run(pack, is_large)[:rows, :count]

    return price


class _Sorted(NamedTuple):
    """Fields in the order of the smiles. Each is one number, or one a smile, or one a strike."""

    starts: np.ndarray
    fields: list[np.ndarray]
    kinds: list[Address]


_SHARED, _PER_SMILE, _PER_STRIKE = Address(0), Address(0, per_run=1), Address(0, 0, 1, 1)


def _sort(
    recipe: Recipe, market: Market, contract: TerminalContract, shape: tuple[int, ...]
) -> tuple[np.ndarray | None, _Sorted]:
    """The order that brings each smile's strikes together, if they are not, and the smiles."""

    def flat(values: Any) -> np.ndarray:
        return np.ravel(values if np.shape(values) == shape else np.broadcast_to(values, shape))

    maturity = np.asarray(contract.maturity, float)
    carry = [np.subtract(*accruals(market, maturity))] if recipe.needs_carry else []
    keys = [flat(key) for key in (maturity, *carry)]
    order, starts = find_runs(keys)
    times = keys[0][starts[:-1] if order is None else order[starts[:-1]]]

    def field(values: Any) -> tuple[np.ndarray, Address]:
        if np.size(values) == 1:
            return np.ravel(values), _SHARED
        return flat(values) if order is None else flat(values)[order], _PER_STRIKE

    def rates(rate: Any) -> list[tuple[np.ndarray, Address]]:
        if not isinstance(rate, Curve):
            return [field(rate), field(rate if recipe.task.columns != VALUE else 0.0)]
        return [(zero_rate(rate, times), _PER_SMILE), (forward_rate(rate, times), _PER_SMILE)]

    (rate, rate_ahead), (dividend, dividend_ahead) = rates(market.rate), rates(market.dividend)
    strike, _, *others = jax.tree.leaves(contract._in_general())
    found = [
        field(market.spot),
        rate,
        dividend,
        rate_ahead,
        dividend_ahead,
        field(strike),
        (times, _PER_SMILE),
        *map(field, others),
    ]
    return order, _Sorted(starts, *map(list, zip(*found, strict=True)))


def _pages(recipe: Recipe, smiles: _Sorted) -> Iterator[_Sorted]:
    room, blocks, models, _ = capacity(recipe)
    spare = (
        room.numbers
        - models * recipe.task.model.size
        - recipe.task.method.size
        - room.fields * room.runs
    )
    entries = min(room.entries, spare // max(smiles.kinds.count(_PER_STRIKE), 1))
    for starts in split_runs(
        smiles.starts, entries, room.runs, min(entries, blocks.width * blocks.most)
    ):
        parts: dict[Address, Any] = {
            _SHARED: slice(None),
            _PER_SMILE: smiles.starts.searchsorted(starts[:-1], "right") - 1,
            _PER_STRIKE: slice(starts[0], starts[-1]),
        }
        fields = [
            field[parts[kind]] for field, kind in zip(smiles.fields, smiles.kinds, strict=True)
        ]
        yield _Sorted(starts - starts[0], fields, smiles.kinds)


def _batched(
    recipe: Recipe, market: Market, contract: TerminalContract, method: Method
) -> Callable[[np.ndarray], np.ndarray]:
    (room, _, most_models, rows), settings = capacity(recipe), jax.tree.leaves(method._scheme())
    with np.errstate(all="ignore"):
        order, smiles = _sort(recipe, market, contract, result_shape(market, contract))
    executable, parts = program.run.bind(recipe, room.input_size), list(_pages(recipe, smiles))

    def price(run: Callable[..., np.ndarray], job: tuple[np.ndarray, _Sorted]) -> np.ndarray:
        numbers, (starts, fields, kinds) = job
        offsets = list(itertools.accumulate(map(len, fields), initial=numbers.size))
        addresses = [
            Address(at, *kind[1:]) for at, kind in zip(offsets, [*kinds, _SHARED], strict=True)
        ]
        header = room.header(len(numbers), addresses, starts)
        used = len(header) + offsets[-1] + len(settings)
        found = run(joined([header, numbers, *fields, settings], used, room.input_size))
        return found[:rows, : len(numbers) * starts[-1]]

    starts = parts[0].starts
    together = (
        1
        if parts[1:]
        else min(most_models, room.entries // starts[-1], room.runs // (len(starts) - 1))
    )
    rank = None if order is None else np.empty_like(order)
    if rank is not None:
        rank[order] = np.arange(len(rank))

    def price_all(models: np.ndarray) -> np.ndarray:
        firsts = range(0, len(models), together)
        jobs = [(models[at : at + together], part) for at in firsts for part in parts]
        prices, runs = (len(models) * x for x in (smiles.starts[-1], len(smiles.starts) - 1))
        first, *others = executable.map(price, jobs, prices >= LARGE or runs > MOST_INTERPRETED)
        found = np.hstack([first, *others]) if others else first
        if rank is None:
            return found
        return found.reshape(rows, len(models), -1).take(rank, axis=-1).reshape(rows, -1)

    return price_all
