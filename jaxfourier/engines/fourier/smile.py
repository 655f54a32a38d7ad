"""What a method works on: the strikes of one maturity, under one model."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...kernels.fusion import keep
from ...models.base import is_built_in, is_valid
from ...runtime.layout import Layout
from .checks import CheckedModel, Checks, Law, check_formula
from .columns import MATURITY, Column, shifted

Tree = TypeVar("Tree")


class Payoff(NamedTuple):
    """The operator D^cash (D - 1)^asset, for D = d/dk, applied to the vanilla price."""

    cash: int = 0
    asset: int = 0


class Task(NamedTuple):
    """Everything that decides what is compiled."""

    model: Layout
    method: Layout
    payoff: Payoff
    columns: tuple[Column, ...]
    side_by_side: bool  # Whether maturities run together, as on an accelerator, or in turn.


class Span(NamedTuple):
    """Where a smile's strikes lie in a flat chain. With a leading axis, a table of smiles."""

    maturity: Array
    carry: Array  # ln(forward / spot), for the methods that ask for it.
    model: Array  # A row of `Smiles.models`.
    start: Array
    size: Array


class Smiles(NamedTuple):
    """All the work of one call. Counts are data, so that one program serves every chain."""

    models: Array  # One row of numbers for each.
    settings: Array  # The method's numbers.
    spans: Span
    used: Array | int  # How many spans count, in the order of their starts.
    log_strike: Array  # ln(strike / forward), with a block to spare at the end.


class Blocks(NamedTuple):
    """Strikes go `width` at a time, and a smile has at most `most` such blocks."""

    width: int
    most: int


class Inspection(NamedTuple):
    """What is known of the model before a smile's work begins."""

    nan_if_invalid: Array  # 0 for a valid model. Adding it marks an invalid one's results.
    checks: Checks | None  # None for a built-in model.


def inspect(task: Task, smiles: Smiles, span: Span) -> Inspection:
    """Check the model's rules and, unless it is built in, its formula."""
    model = task.model.build(smiles.models[span.model])
    checks = None if is_built_in(model) else check_formula(model, span.maturity)
    valid = is_valid(model) & (True if checks is None else checks.passed | ~(span.maturity > 0))
    return Inspection(jnp.where(valid, 0.0, jnp.nan), checks)


@dataclass(frozen=True)
class Smile:
    """The strikes of one maturity. Their state has shape (blocks, rows, strikes)."""

    task: Task
    smiles: Smiles
    blocks: Blocks
    span: Span
    inspection: Inspection

    @property
    def scheme(self) -> Any:
        """The method's scheme, with its settings."""
        return self.task.method.build(self.smiles.settings)

    @property
    def numbers(self) -> Array:
        """The model's numbers, end to end."""
        return self.smiles.models[self.span.model]

    @property
    def maturity(self) -> Array:
        """In years. NaN if there is nothing to price, which ends every loop at once."""
        maturity = jnp.where(self.span.maturity > 0, self.span.maturity, jnp.nan)
        return maturity + self.inspection.nan_if_invalid

    def model(self, shifts: dict[int, Array] | None = None) -> tuple[Law, Array]:
        """The model and the maturity, with any variables shifted."""
        shifts = shifts or {}
        t = self.maturity + shifts[MATURITY] if MATURITY in shifts else self.maturity
        return self.model_of(shifted(self.task.model, self.numbers, shifts), bool(shifts)), t

    def model_of(self, leaves: list[Array], is_moving: bool) -> Law:
        """The model with these leaves. `is_moving` says that they carry derivatives."""
        if (checks := self.inspection.checks) is None:
            return self.task.model.join(leaves)
        return CheckedModel(self.task.model, leaves, checks, is_moving)

    def cut(self, values: Array, block: Array | int, beyond: Array | float) -> Array:
        """One block of a flat chain's values, with `beyond` past the smile's last strike."""
        width, offset = self.blocks.width, block * self.blocks.width
        found = lax.dynamic_slice_in_dim(
            values, self.span.start + offset, width, allow_negative_indices=False
        )
        return jnp.where(jnp.arange(width) < self.span.size - offset, found, beyond)

    def log_strike(self, block: Array | int) -> Array:
        """One block of strikes, filled up with copies of the first."""
        chain = self.smiles.log_strike
        return self.cut(chain, block, chain[self.span.start])

    def fold(self, step: Callable[[Array | int, Tree], Tree], initial: Tree) -> Tree:
        """Apply `step(block, carried)` to each block."""
        if self.blocks.most == 1:
            return step(0, initial)
        return lax.fori_loop(0, (self.span.size - 1) // self.blocks.width + 1, step, initial)

    def update(self, change: Callable[[Array | int, Tree], Tree], state: Tree) -> Tree:
        """Replace each block's state by `change(block, state)`."""

        def step(block: Array | int, state: Tree) -> Tree:
            # All reading ends before any writing, or XLA copies the whole state to be safe.
            return with_block(state, block, keep(change(block, block_of(state, block))))

        return self.fold(step, state)


def block_of(state: Tree, block: Array | int) -> Tree:
    """Entry `block` on the first axis of each array."""
    read = functools.partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    return jax.tree.map(lambda rows: read(rows, block), state)


def with_block(state: Tree, block: Array | int, new: Tree) -> Tree:
    """The arrays with that entry replaced."""
    write = functools.partial(lax.dynamic_update_index_in_dim, allow_negative_indices=False)
    return jax.tree.map(lambda rows, part: write(rows, part, block, 0), state, new)


def choose(condition: Array, chosen: Tree, otherwise: Tree) -> Tree:
    """`jnp.where` over pytrees."""
    return jax.tree.map(lambda yes, no: jnp.where(condition, yes, no), chosen, otherwise)
