"""What a method is: a way from a characteristic function to out-of-the-money prices."""

import abc
from typing import ClassVar, NamedTuple, Protocol

import equinox as eqx
from jax import Array

from ...models.base import Model
from .execution import Algorithm
from .smile import Blocks, Task


class Inversion(NamedTuple):
    """A method's answer for each contract, in units of S exp(-qT).

    That is the call where the strike is at or above the forward, and the put elsewhere.
    """

    columns: Array  # The payoff's value first, then the derivatives that were asked for.
    error: Array | None = None  # Of the value, if the method estimates one.
    missed: Array | None = None  # 1 where that error is beyond the absolute tolerance, and else 0.

    @classmethod
    def from_rows(cls, rows: Array, columns: int) -> "Inversion":
        """From the rows that an algorithm gives."""
        return cls(rows[:columns], *rows[columns:])


class Scheme(Protocol):
    """A method as compiled code sees it: a pytree whose numbers are data."""

    _estimates_error: ClassVar[bool]
    _in_one_kernel: ClassVar[bool]

    @property
    def rtol(self) -> Array | float | None:
        """The share of its price by which a result may be off, or None for no such limit."""

    def _block_width(self, usual: int) -> int:
        """How many strikes to take at a time."""

    def _algorithm(self, task: Task, blocks: Blocks) -> Algorithm:
        """The steps to the rows of an `Inversion`."""

    def _adjoint_algorithm(self, task: Task, blocks: Blocks, weights: Array) -> Algorithm:
        """The steps to the gradient of the weighted values by the model's numbers."""


class Method(eqx.Module):
    """Base class of the ways to invert a characteristic function."""

    __getattribute__ = object.__getattribute__  # Quicker than Equinox's: see `PlainRecord`.
    _needs_carry: ClassVar[bool] = False

    @abc.abstractmethod
    def _scheme(self) -> Scheme:
        """The method's settings and steps."""

    def _explain_nan(self, model: Model, maturities: Array) -> None:
        """Raise ValueError if this method's settings do not suit the concrete model."""
